"""Filling holes with the shapes and colours that surround them."""

import torch
import torch.nn.functional as F
from pydantic import Field, PositiveInt
from scipy import ndimage

from wordsight.settings import Settings
from wordsight.stored_model import StoredModel
from wordsight.tasks.restore.unet import UNet, in_tiles

_RIM = 3  # pixels


class FillerConfig(Settings):
    widths: tuple[PositiveInt, ...] = Field((32, 48, 64, 96), min_length=1, max_length=5)
    reach: int = Field(12, ge=4)  # in pixels from the nearest known one; a deeper hole is filled at a smaller scale


class Filler(StoredModel):
    """A smooth fill, and a U-Net that carries edges on through it."""

    kind = "filler"
    config_type = FillerConfig
    config: FillerConfig

    def __init__(self, config: FillerConfig) -> None:
        super().__init__(config)
        self.network = UNet(7, config.widths)

    def forward(self, pixels: torch.Tensor, missing: torch.Tensor) -> torch.Tensor:
        """`missing` is (batch, 1, height, width), and 1 in the holes."""
        smooth = smooth_fill(pixels, 1 - missing)
        surround = F.avg_pool2d(F.pad(smooth, (4, 4, 4, 4), mode="replicate"), (9, 1), 1)
        detail = smooth - F.avg_pool2d(surround, (1, 9), 1)
        return smooth + missing * self.network(torch.cat([smooth, 6 * detail, missing], 1)) / 4

    @torch.no_grad()
    def fill(self, pixels: torch.Tensor, missing: torch.Tensor) -> torch.Tensor:
        """In place. The middle of a deep hole comes from the picture at half the size, and its rim from this size."""
        pixels *= 1 - missing
        if missing.all():
            return pixels
        if _eroded(missing, self.config.reach).any():
            share = F.avg_pool2d(1 - missing, 2, ceil_mode=True)
            halved = F.avg_pool2d(pixels, 2, ceil_mode=True).div_(share.clamp(min=1e-6))
            coarse, middle = self.fill(halved, (share == 0).float()), _eroded(missing, _RIM)
            for plane, small in zip(pixels.split(1, 1), coarse.split(1, 1), strict=True):
                enlarged = F.interpolate(small, scale_factor=2, mode="bicubic")
                plane.addcmul_(enlarged[:, :, : plane.shape[2], : plane.shape[3]], middle)
            missing = middle.neg_().add_(missing)
        return in_tiles(self._fill_tile, pixels, missing, out=pixels)  # a tile reads only pixels that none writes

    def _fill_tile(self, pixels: torch.Tensor, missing: torch.Tensor) -> torch.Tensor:
        return self(pixels.to(self.device), missing.to(self.device)).cpu() if missing.any() else pixels


def _eroded(missing: torch.Tensor, radius: int) -> torch.Tensor:
    return torch.from_numpy(ndimage.minimum_filter(missing.numpy(), 2 * radius + 1, axes=(2, 3)))


def smooth_fill(values: torch.Tensor, known: torch.Tensor) -> torch.Tensor:
    """Pull-push interpolation: what is not `known` (0 to 1) comes from the same picture at half the size."""
    if max(values.shape[2:]) == 1:
        return values * (known > 0)
    share = F.avg_pool2d(known, 2, ceil_mode=True)
    halved = F.avg_pool2d(values * known, 2, ceil_mode=True) / share.clamp(min=1e-6)
    coarse = F.interpolate(smooth_fill(halved, (2 * share).clamp(max=1)), scale_factor=2, mode="bilinear")
    return torch.lerp(coarse[:, :, : values.shape[2], : values.shape[3]], values, known)
