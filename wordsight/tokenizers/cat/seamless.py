"""The nested VAE from local blocks, which codes a picture of any size in one piece. It has no shortcut."""

import math
from itertools import pairwise
from typing import Self

import numpy as np
import torch
from einops.layers.torch import Rearrange
from pydantic import Field, PositiveInt, model_validator
from torch import nn

from wordsight.tokenizers.cat.budgets import LEVELS, ScoredConfig
from wordsight.tokenizers.codes import LATENT_DECIMALS
from wordsight.tokenizers.layers.local import FromPixels, Neighbourhood, ToPixels, gated_blocks
from wordsight.tokenizers.seamless import SeamlessTokenizer, as_grid, as_squares


class SeamlessCatConfig(ScoredConfig):
    side: int = Field(64, ge=8, le=2048)
    patch: int = Field(4, ge=2, multiple_of=2)  # the finest ratio
    channels: tuple[PositiveInt, PositiveInt, PositiveInt] = (64, 128, 192)  # at each ratio, fine to coarse
    layers: int = Field(2, ge=1, le=32)  # at each ratio
    middle: PositiveInt = 96  # the width of the block that all ratios share
    latent: PositiveInt = 8

    @property
    def ratios(self) -> tuple[int, ...]:
        """Pixels a side for each token, coarse to fine."""
        return tuple(self.patch * 2**halvings for halvings in reversed(range(LEVELS)))

    @model_validator(mode="after")
    def _check_side(self) -> Self:
        if self.side % self.ratios[0]:
            raise ValueError(f"side must be a multiple of {self.ratios[0]}")
        return self


class SeamlessCat(SeamlessTokenizer):
    """A level is 0 for the fewest tokens and 2 for the most."""

    kind = "seamless-cat"
    config_type = SeamlessCatConfig
    config: SeamlessCatConfig

    def __init__(self, config: SeamlessCatConfig) -> None:
        super().__init__(config)
        self.side, self.channels = config.side, config.latent
        self.layer_ends = tuple((config.side // ratio) ** 2 for ratio in config.ratios)
        self.reach = config.layers * sum(config.ratios) + 2 * config.ratios[0] + config.patch
        widths, middle = config.channels, config.middle
        halvings = [
            nn.Sequential(Rearrange("b (h y) (w x) d -> b h w (y x d)", y=2, x=2), nn.Linear(4 * fine, coarse))
            for fine, coarse in pairwise(widths)
        ]
        doublings = [
            nn.Sequential(nn.Linear(coarse, 4 * fine), Rearrange("b h w (y x d) -> b (h y) (w x) d", y=2, x=2))
            for fine, coarse in pairwise(widths)
        ]
        entries, exits = (
            [FromPixels(config.patch, widths[0]), *halvings],
            [ToPixels(config.patch, widths[0]), *doublings],
        )
        # Both run from fine to coarse.
        self.down = nn.ModuleList(
            nn.Sequential(entry, gated_blocks(width, config.layers))
            for entry, width in zip(entries, widths, strict=True)
        )
        self.up = nn.ModuleList(
            nn.Sequential(gated_blocks(width, config.layers), last) for last, width in zip(exits, widths, strict=True)
        )
        self.to_middle = nn.ModuleList(nn.Linear(width, middle) for width in widths)
        self.from_middle = nn.ModuleList(nn.Linear(middle, width) for width in widths)
        self.to_moments = nn.Sequential(gated_blocks(middle, 1), Neighbourhood(middle, 2 * config.latent))
        self.from_latent = nn.Sequential(Neighbourhood(config.latent, middle), gated_blocks(middle, 1))

    def moments(self, pixels: torch.Tensor, level: int) -> tuple[torch.Tensor, torch.Tensor]:
        """The mean and the log-variance of the latents, each (batch, rows, columns, channels)."""
        depth, features = LEVELS - 1 - level, pixels
        for stage in self.down[: depth + 1]:
            features = stage(features)
        mean, spread = self.to_moments(self.to_middle[depth](features)).chunk(2, -1)
        return mean, (spread - 8).clamp(-30, 20)  # little noise at the start, when the means are still small

    def render(self, latents: torch.Tensor, level: int) -> torch.Tensor:
        depth = LEVELS - 1 - level
        features = self.from_middle[depth](self.from_latent(latents))
        for stage in reversed(self.up[: depth + 1]):
            features = stage(features)
        return features

    def region_to_codes(self, pixels: torch.Tensor, tokens: int) -> torch.Tensor:
        mean, _ = self.moments(pixels[:, 0], self.layer_ends.index(tokens))
        # Rounded as a code file writes them.
        return as_squares(mean[:, None], math.isqrt(tokens)).cpu().double().round(decimals=LATENT_DECIMALS)

    def region_to_pixels(self, codes: torch.Tensor) -> torch.Tensor:
        return self.render(as_grid(codes)[:, 0], self.layer_ends.index(codes.shape[4]))[:, None]

    def usage(self, codes: np.ndarray) -> dict[str, float]:
        return {}
