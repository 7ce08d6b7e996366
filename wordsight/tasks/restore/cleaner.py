"""Removing noise and blur at the picture's own size, with their strength estimated from the picture."""

import math
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from einops import rearrange
from pydantic import Field, PositiveInt
from torch import nn

from wordsight.fitted import constants
from wordsight.settings import Settings
from wordsight.stored_model import StoredModel
from wordsight.tasks.restore.unet import UNet, in_tiles

PATCH = 64  # the side of the squares in which strength is estimated
ROUNDING = 1 / 255 / math.sqrt(12)  # the noise that every 8-bit picture has
_WINDOW = 16
_MOST_PATCHES = 400


class CleanerConfig(Settings):
    widths: tuple[PositiveInt, ...] = Field((48, 64, 96), min_length=1, max_length=5)
    estimator_width: PositiveInt = 96
    # A photo's power at frequency f is about this over f squared.
    brightness_power: float = Field(2e-4, gt=0)
    colour_power: float = Field(1e-5, gt=0)


@dataclass(frozen=True)
class Strength:
    noise: float  # standard deviation, as a share of the range from black to white
    blur: float  # standard deviation in pixels


class Cleaner(StoredModel):
    """Wiener deconvolution, then a U-Net that sees its result, the input and the strength."""

    kind = "cleaner"
    config_type = CleanerConfig
    config: CleanerConfig

    def __init__(self, config: CleanerConfig) -> None:
        super().__init__(config)
        self.network = UNet(8, config.widths)
        self.estimator = StrengthEstimator(config.estimator_width)

    @torch.no_grad()
    def measure(self, pixels: torch.Tensor) -> Strength:
        """For one (1, 3, height, width) picture."""
        return pooled(*self.patch_strengths(pixels), **constants("cleaner", "restore"))

    @torch.no_grad()
    def patch_strengths(self, pixels: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """(patches, 2) noise and blur, and a weight for each by how sure it is."""
        while min(pixels.shape[2:]) < PATCH:
            axis = 2 if pixels.shape[2] < PATCH else 3
            pixels = torch.cat([pixels, pixels.flip(axis)], axis)
        stride = max(PATCH // 2, math.ceil(math.sqrt(pixels[0, 0].numel() / _MOST_PATCHES)))
        patches = rearrange(pixels[0].unfold(1, PATCH, stride).unfold(2, PATCH, stride), "c y x h w -> (y x) c h w")
        estimates, spreads = self.estimator(patches.to(self.device))
        # A flat patch, such as a burnt-out sky or a margin, says nothing about the rest.
        has_content = patches.std((2, 3)).amax(1, keepdim=True).to(self.device) > 4 * ROUNDING
        return from_scale(estimates) * has_content, has_content / spreads

    @torch.no_grad()
    def clean(self, pixels: torch.Tensor, strength: Strength) -> torch.Tensor:
        strengths = torch.tensor([[strength.noise, strength.blur]], device=self.device).expand(len(pixels), -1)
        is_grey = torch.equal(pixels[:, 0], pixels[:, 1]) and torch.equal(pixels[:, 0], pixels[:, 2])

        def clean_tile(tile: torch.Tensor) -> torch.Tensor:
            cleaned = self(tile.to(self.device), strengths).cpu()
            return cleaned.mean(1, keepdim=True) if is_grey else cleaned

        return in_tiles(clean_tile, pixels)

    def forward(self, pixels: torch.Tensor, strengths: torch.Tensor) -> torch.Tensor:
        """`strengths` is (batch, 2): noise and blur. Where both are zero, the pixels come back as they are."""
        noise, blur = strengths.T[:, :, None, None, None]
        sharpened = self.deconvolve(pixels, noise, blur)
        # The network works in units of the damage, so that slight and heavy damage look alike to it.
        unit = 2 * noise + blur.clamp(max=2) / 20
        detail = (sharpened - _local_mean(sharpened)) / (unit + 0.02) / 2
        levels = to_scale(strengths)[:, :, None, None].expand(-1, -1, *pixels.shape[2:])
        return sharpened + unit * self.network(torch.cat([detail, 2 * pixels, levels], 1))

    def deconvolve(self, pixels: torch.Tensor, noise: torch.Tensor, blur: torch.Tensor) -> torch.Tensor:
        if not blur.any():
            return pixels
        height, width = pixels.shape[2:]
        mirrored = torch.cat([pixels, pixels.flip(2)], 2)  # so that opposite edges don't ring against each other
        spectrum = torch.fft.rfft2(torch.cat([mirrored, mirrored.flip(3)], 3))
        squared = _frequencies(2 * height, 2 * width, pixels.device) ** 2
        transfer = torch.exp(-2 * math.pi**2 * blur**2 * squared)

        def gain(power: float) -> torch.Tensor:
            damping = (noise**2 + 4 * ROUNDING**2) * squared / power
            return (transfer + damping) / (transfer**2 + damping)

        brightness, colour_gain = spectrum.mean(1, keepdim=True), gain(self.config.colour_power)
        spectrum = spectrum * colour_gain + brightness * (gain(self.config.brightness_power) - colour_gain)
        return torch.fft.irfft2(spectrum, (2 * height, 2 * width))[:, :, :height, :width]


class StrengthEstimator(nn.Module):
    """Reads noise and blur from the power spectra of a patch and of small windows in it."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.local = nn.Sequential(nn.Linear(2 * _rings(_WINDOW) + 1, width), nn.SiLU(), nn.Linear(width, width))
        self.head = nn.Sequential(
            nn.Linear(2 * width + 2 * _rings(PATCH), 2 * width),
            nn.SiLU(),
            nn.Linear(2 * width, width),
            nn.SiLU(),
            nn.Linear(width, 4),
        )

    def forward(self, patches: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """(batch, 2) estimates in the units of `to_scale`, and their expected absolute errors."""
        with torch.autocast(patches.device.type, enabled=False):
            windows = patches.unfold(2, _WINDOW, _WINDOW).unfold(3, _WINDOW, _WINDOW)
            windows = rearrange(windows, "b c y x h w -> b (y x) c h w")
            local = self.local(torch.cat([_log_spectra(windows), windows.mean((2, 3, 4))[..., None]], -1))
            estimates, spreads = self.head(torch.cat([local.mean(1), local.amax(1), _log_spectra(patches)], 1)).chunk(
                2, 1
            )
        return estimates, F.softplus(spreads) + 0.02


def pooled(strengths: torch.Tensor, weights: torch.Tensor, quantile: float, texture: float) -> Strength:
    """The patches' median blur, and a `quantile` of their noise.

    Fine texture passes for noise. It is seldom everywhere, and in a sharp picture the usual amount is taken off.
    """
    ordered, order = strengths.sort(0)
    sums = weights.gather(0, order).cumsum(0)
    ranks = (sums < sums[-1] * sums.new_tensor([quantile, 0.5])).sum(0, keepdim=True)
    noise, blur = ordered.gather(0, ranks)[0].tolist()
    return Strength(math.sqrt(max(0, noise**2 - max(0, 1 - blur) * texture**2)), blur)


def to_scale(strengths: torch.Tensor) -> torch.Tensor:
    """(batch, 2) noise and blur on scales from 0 to about 2, on which errors matter about equally everywhere."""
    return torch.stack([torch.log1p(255 * strengths[:, 0]) / 2, strengths[:, 1] / 2], 1)


def from_scale(scaled: torch.Tensor) -> torch.Tensor:
    return torch.stack([torch.expm1(2 * scaled[:, 0]) / 255, 2 * scaled[:, 1]], 1).clamp(min=0)


def _local_mean(pixels: torch.Tensor) -> torch.Tensor:
    return F.avg_pool2d(F.avg_pool2d(F.pad(pixels, (2, 2, 2, 2), mode="replicate"), (5, 1), 1), (1, 5), 1)


def _frequencies(height: int, width: int, device: torch.device) -> torch.Tensor:
    return torch.hypot(torch.fft.fftfreq(height, device=device)[:, None], torch.fft.rfftfreq(width, device=device))


def _rings(side: int) -> int:
    return round(side / math.sqrt(2)) + 1


def _log_spectra(squares: torch.Tensor) -> torch.Tensor:
    """(..., 3, side, side) to (..., 2 * rings): the power of brightness, then of colour, at each frequency."""
    side, brightness = squares.shape[-1], squares.mean(-3)
    planes = torch.stack([brightness, squares[..., 0, :, :] - squares[..., 2, :, :]], -3)
    taper = torch.hann_window(side, device=squares.device)
    spectra = torch.fft.rfft2((planes - planes.mean((-2, -1), keepdim=True)) * taper * taper[:, None], norm="ortho")
    rings = F.one_hot((side * _frequencies(side, side, squares.device)).round().long().flatten()).float()
    power = (spectra.real**2 + spectra.imag**2).flatten(-2) @ (rings / rings.sum(0))
    return torch.log(power + ROUNDING**2 / 10).flatten(-2) / 4 + 2
