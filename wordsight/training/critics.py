"""Networks that tell real pictures from reconstructions."""

from collections.abc import Callable
from itertools import pairwise

import torch
import torch.nn.functional as F
from torch import nn


def _patch_critic(width: int) -> nn.Module:
    layers: list[nn.Module] = [nn.Conv2d(3, width, 4, 2, 1), nn.LeakyReLU(0.2)]
    for before, after in pairwise((width, 2 * width, 4 * width)):
        layers += [nn.Conv2d(before, after, 4, 2, 1), nn.GroupNorm(1, after), nn.LeakyReLU(0.2)]
    return nn.Sequential(*layers, nn.Conv2d(4 * width, 1, 3, padding=1))


class _Halving(nn.Module):
    def __init__(self, before: int, after: int) -> None:
        super().__init__()
        self.skip = nn.Conv2d(before, after, 1, bias=False)
        self.body = nn.Sequential(
            nn.Conv2d(before, before, 3, 1, 1), nn.LeakyReLU(0.2), nn.Conv2d(before, after, 3, 2, 1), nn.LeakyReLU(0.2)
        )

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        return (self.body(features) + self.skip(F.avg_pool2d(features, 2, ceil_mode=True))) / 2**0.5


def _residual_critic(width: int) -> nn.Module:
    """In StyleGAN's manner: residual halvings, and one verdict for the whole picture."""
    halvings = [_Halving(before * width, after * width) for before, after in pairwise((1, 2, 4, 8, 8, 8))]
    return nn.Sequential(
        nn.Conv2d(3, width, 1), *halvings, nn.AdaptiveAvgPool2d(4), nn.Flatten(), nn.Linear(128 * width, 1)
    )


CRITICS: dict[str, Callable[[int], nn.Module]] = {"patch": _patch_critic, "stylegan": _residual_critic}
