"""The nested VAE. A picture leaves the encoder, and enters the decoder, at the depth that its ratio calls for."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, Self

import numpy as np
import torch
import torch.nn.functional as F
from diffusers.models.resnet import ResnetBlock2D
from diffusers.models.unets.unet_2d_blocks import DownEncoderBlock2D, UNetMidBlock2D, UpDecoderBlock2D
from einops import rearrange
from pydantic import Field, PositiveInt, model_validator
from torch import nn

from wordsight.tokenizers.base import Tokenizer
from wordsight.tokenizers.cat.budgets import LEVELS, ScoredConfig
from wordsight.tokenizers.codes import LATENT_DECIMALS
from wordsight.tokenizers.layers.blocks import cosine_filters

_SHORTCUT_GAIN = 2


class CatConfig(ScoredConfig):
    side: int = Field(64, ge=1, le=2048)
    patch: PositiveInt = 2  # pixels are folded into channels first; the paper has 1
    channels: tuple[PositiveInt, ...] = Field((16, 32, 48, 48), min_length=LEVELS + 1, max_length=10)
    layers: int = Field(1, ge=1, le=8)  # in each block
    middle_layers: int = Field(1, ge=1, le=32)
    groups: PositiveInt = 4
    latent: PositiveInt = 8
    shortcuts: bool = True  # a fixed cosine transform beside each half, so that a short run learns only the rest
    match_coarsest: bool = True  # the coarsest ratio gets channel-matching blocks too, though its widths already fit

    @property
    def ratios(self) -> tuple[int, ...]:
        """Pixels a side for each token, coarse to fine."""
        return tuple(self.patch * 2 ** (len(self.channels) - 1 - level) for level in range(LEVELS))

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.side % self.ratios[0] or any(width % self.groups for width in self.channels):
            raise ValueError(f"side must be a multiple of {self.ratios[0]}, and all channels of groups")
        if self.shortcuts and self.latent > self.ratios[-1] ** 2:
            raise ValueError("with shortcuts, latent can be at most the square of the finest ratio")
        return self


class _Unchanged(nn.Module):
    def forward(self, features: torch.Tensor, time_embedding: None) -> torch.Tensor:
        return features


class CatTokenizer(Tokenizer):
    """A level is 0 for the fewest tokens and 2 for the most."""

    kind = "cat"
    config_type = CatConfig
    config: CatConfig
    tiled = True

    def __init__(self, config: CatConfig) -> None:
        super().__init__(config)
        self.side, self.channels = config.side, config.latent
        self.layer_ends = tuple((config.side // ratio) ** 2 for ratio in config.ratios)
        widths, top, groups, folded = config.channels, config.channels[-1], config.groups, 3 * config.patch**2

        def blocks(kind: Any, sizes: tuple[int, ...], layers: int, resize: str) -> nn.ModuleList:
            return nn.ModuleList(
                kind(before, after, num_layers=layers, resnet_groups=groups, **{resize: number < len(sizes)})
                for number, (before, after) in enumerate(pairwise((sizes[0], *sizes)), 1)
            )

        def matching(level: int, before: int, after: int) -> nn.Module:
            if level == 0 and not config.match_coarsest:
                return _Unchanged()
            return ResnetBlock2D(in_channels=before, out_channels=after, temb_channels=None, groups=groups)

        def middle() -> nn.Module:
            return UNetMidBlock2D(
                top, None, num_layers=config.middle_layers, resnet_groups=groups, attention_head_dim=top
            )

        def head(before: int, after: int) -> nn.Module:
            last = nn.Conv2d(before, after, 3, padding=1)
            if config.shortcuts:
                last.weight.data.mul_(0.03)
                nn.init.zeros_(last.bias)  # type: ignore[arg-type]
            return nn.Sequential(nn.GroupNorm(groups, before), nn.SiLU(), last)

        self.from_pixels = nn.Conv2d(folded, widths[0], 3, padding=1)
        self.down = blocks(DownEncoderBlock2D, widths, config.layers, "add_downsample")
        self.to_middle = nn.ModuleList(matching(level, widths[self._depth(level) - 1], top) for level in range(LEVELS))
        self.encoder_middle, self.to_moments = middle(), head(top, 2 * config.latent)
        self.from_latent, self.decoder_middle = nn.Conv2d(config.latent, top, 3, padding=1), middle()
        self.from_middle = nn.ModuleList(
            matching(level, top, width) for level, width in enumerate((top, top, widths[-2]))
        )
        self.up = blocks(UpDecoderBlock2D, widths[::-1], config.layers + 1, "add_upsample")
        self.to_image = head(widths[0], folded)
        for level, ratio in enumerate(config.ratios if config.shortcuts else ()):
            self.register_buffer(f"waves_{level}", cosine_filters(ratio, config.latent), persistent=False)

    def moments(self, pixels: torch.Tensor, level: int) -> tuple[torch.Tensor, torch.Tensor]:
        """The mean and the log-variance of the latents, each (batch, channels, rows, columns)."""
        features = self.from_pixels(F.pixel_unshuffle(pixels, self.config.patch))
        for block in self.down[: self._depth(level)]:
            features = block(features)
        mean, spread = self.to_moments(self.encoder_middle(self.to_middle[level](features, None))).chunk(2, 1)
        if self.config.shortcuts:
            ratio = self.config.ratios[level]
            mean = mean + _SHORTCUT_GAIN / ratio**2 * F.conv2d(pixels, self.get_buffer(f"waves_{level}"), stride=ratio)
        return mean, (spread - 8).clamp(-30, 20)  # little noise at the start, when the means are still small

    def render(self, latents: torch.Tensor, level: int) -> torch.Tensor:
        features = self.from_middle[level](self.decoder_middle(self.from_latent(latents)), None)
        for block in self.up[level:]:
            features = block(features)
        pixels = F.pixel_shuffle(self.to_image(features), self.config.patch)
        if self.config.shortcuts:
            waves = self.get_buffer(f"waves_{level}")
            pixels = pixels + F.conv_transpose2d(latents / _SHORTCUT_GAIN, waves, stride=self.config.ratios[level])
        return pixels

    def encoder_for(self, tokens: int) -> Callable[[torch.Tensor], torch.Tensor]:
        def encode(pixels: torch.Tensor) -> torch.Tensor:
            mean, _ = self.moments(pixels[:, 0], self.layer_ends.index(tokens))
            # Rounded as a code file writes them.
            return rearrange(mean, "b c h w -> b 1 (h w) c").cpu().double().round(decimals=LATENT_DECIMALS)

        return encode

    def to_pixels(self, codes: torch.Tensor) -> torch.Tensor:
        latents = rearrange(codes, "b (h w) c -> b c h w", h=round(codes.shape[1] ** 0.5))
        return self.render(latents, self.layer_ends.index(codes.shape[1]))

    def usage(self, codes: np.ndarray) -> dict[str, float]:
        return {}

    def _depth(self, level: int) -> int:
        """The encoder's blocks that a level passes. The last block keeps the size, so only the coarsest needs it."""
        return len(self.config.channels) - (level + 1 if level else 0)
