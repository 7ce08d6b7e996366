"""Networks that see only nearby cells, and so work alike at any size. Features are (batch, rows, columns, width)."""

from collections.abc import Callable

import torch
import torch.nn.functional as F
from einops import rearrange
from torch import nn


def convolved(layer: Callable[[torch.Tensor], torch.Tensor], features: torch.Tensor) -> torch.Tensor:
    return layer(features.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)


class GatedBlock(nn.Module):
    """Mixes each cell with its eight neighbours, then passes it through a gated MLP. It starts as the identity.

    It normalises each cell alone, since statistics of a whole picture would tie its codes to its size.
    Without biases, zero stays zero.
    """

    def __init__(self, width: int, bias: bool = True) -> None:
        super().__init__()
        self.mix = nn.Conv2d(width, width, 3, padding=1, groups=width, bias=bias)
        self.gates, self.values = nn.Linear(width, 2 * width, bias=False), nn.Linear(width, 2 * width, bias=False)
        self.narrow = nn.Linear(2 * width, width, bias=False)
        nn.init.zeros_(self.narrow.weight)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        mixed = F.layer_norm(features + convolved(self.mix, features), features.shape[-1:], eps=1e-2)
        return features + self.narrow(F.silu(self.gates(mixed)) * self.values(mixed))


def gated_blocks(width: int, count: int, bias: bool = True) -> nn.Sequential:
    return nn.Sequential(*(GatedBlock(width, bias) for _ in range(count)))


class Neighbourhood(nn.Conv2d):
    """A linear map of each cell and its eight neighbours."""

    def __init__(self, before: int, after: int, bias: bool = True) -> None:
        super().__init__(before, after, 3, padding=1, bias=bias)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        return convolved(super().forward, features)


class FromPixels(nn.Conv2d):
    """A cell for each patch of (batch, channels, height, width), which sees half a patch beyond its own edge."""

    def __init__(self, patch: int, width: int, channels: int = 3, bias: bool = True) -> None:
        super().__init__(channels * patch**2, width, 2, bias=bias)
        self.patch = patch

    def forward(self, pixels: torch.Tensor) -> torch.Tensor:
        padded = F.pad(2 * pixels, [self.patch // 2] * 4)
        return convolved(
            super().forward, rearrange(padded, "b c (h y) (w x) -> b h w (c y x)", y=self.patch, x=self.patch)
        )


class ToPixels(nn.Conv2d):
    """The way back. Each cell paints half a patch beyond its own edge, so that patches blend.

    This is a transposed convolution, in a form that is several times faster on a CPU.
    """

    def __init__(self, patch: int, width: int, channels: int = 3, bias: bool = True) -> None:
        super().__init__(width, channels * patch**2, 2, padding=1, bias=bias)
        self.patch = patch

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        patches, half = convolved(super().forward, features), self.patch // 2
        pixels = rearrange(patches, "b h w (c y x) -> b c (h y) (w x)", y=self.patch, x=self.patch)
        return pixels[..., half:-half, half:-half].float() / 4


def local_encoder(patch: int, width: int, blocks: int, latent: int) -> nn.Sequential:
    """Its output depends on `blocks + 2` cells to each side, as does the decoder's."""
    return nn.Sequential(FromPixels(patch, width), gated_blocks(width, blocks), Neighbourhood(width, latent))


def local_decoder(patch: int, width: int, blocks: int, latent: int) -> nn.Sequential:
    return nn.Sequential(Neighbourhood(latent, width), gated_blocks(width, blocks), ToPixels(patch, width))
