"""BSQ with convolutions that cross the borders of its squares, and attention inside each."""

from typing import Self

import numpy as np
import torch
import torch.nn.functional as F
from einops import rearrange
from pydantic import Field, PositiveFloat, PositiveInt, model_validator
from torch import nn

from wordsight.settings import Settings
from wordsight.tokenizers.bsq.model import bit_usage
from wordsight.tokenizers.layers.autoencoder import Autoencoder
from wordsight.tokenizers.layers.blocks import causal_mask, grid_places
from wordsight.tokenizers.layers.local import local_decoder, local_encoder
from wordsight.tokenizers.layers.quantizers import MAX_BITS, BinaryQuantizer, Quantized
from wordsight.tokenizers.seamless import SeamlessTokenizer, as_grid, as_squares

_FEEDBACK = 0.5  # of the error in each round; all of it overshoots


class SeamlessBsqConfig(Settings):
    side: int = Field(32, ge=2, le=1024)
    patch: int = Field(4, ge=2, multiple_of=2)
    frames: int = Field(1, ge=1, le=64)  # longer clips are cut into windows of this many
    width: PositiveInt = 96
    encoder_blocks: int = Field(3, ge=1, le=64)
    decoder_blocks: int = Field(4, ge=1, le=64)
    heads: int = Field(2, ge=0)  # of the one attention layer in each half; 0 for none
    bits: int = Field(18, ge=1, le=MAX_BITS)
    sharpness: PositiveFloat = 10  # of the soft assignment in the entropy loss
    corrections: int = Field(0, ge=0, le=8)  # rounds of error feedback when encoding

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.side % self.patch or self.width % (self.heads or 1):
            raise ValueError("side and width must be multiples of patch and heads")
        return self


class _CausalAttention(nn.Module):
    """Within each square, a frame's cells see their own frame and earlier ones."""

    def __init__(self, config: SeamlessBsqConfig) -> None:
        super().__init__()
        self.heads, self.grid = config.heads, config.side // config.patch
        self.space = nn.Parameter(grid_places(self.grid, config.width))
        self.time = nn.Parameter(torch.zeros(config.frames, 1, config.width))
        self.project, self.out = nn.Linear(config.width, 3 * config.width), nn.Linear(config.width, config.width)
        nn.init.zeros_(self.out.weight)

    def forward(self, features: torch.Tensor, frames: int) -> torch.Tensor:
        squares = as_squares(features.unflatten(0, (-1, frames)), self.grid)
        placed = F.layer_norm(squares, squares.shape[-1:]) + self.space + self.time[:frames]
        queries, keys, values = rearrange(
            self.project(placed), "b r k t n (part h d) -> part (b r k) h (t n) d", part=3, h=self.heads
        )
        # Written out, since the fused kernel's backward pass is slow on a CPU.
        scores = (queries * queries.shape[-1] ** -0.5) @ keys.mT
        if frames > 1:
            scores = scores.masked_fill(causal_mask(frames, self.grid**2, features.device), -torch.inf)
        mixed = (scores.softmax(-1) @ values).transpose(1, 2).reshape(squares.shape)
        return features + as_grid(self.out(mixed)).flatten(0, 1)


class SeamlessBsq(SeamlessTokenizer, Autoencoder):
    kind = "seamless-bsq"
    config_type = SeamlessBsqConfig
    config: SeamlessBsqConfig

    def __init__(self, config: SeamlessBsqConfig) -> None:
        super().__init__(config)
        self.side, self.window, self.codebook_size = config.side, config.frames, 2**config.bits
        self.grid = config.side // config.patch
        self.layer_ends = (self.grid**2,)
        self.reach = (max(config.encoder_blocks, config.decoder_blocks) + 2) * config.patch
        self.reach += config.side if config.heads else 0
        self.reach *= 2 if config.corrections else 1  # a round trip's; the later rounds reach further, but faintly
        self.quantizer = BinaryQuantizer(config.bits, sharpness=config.sharpness)
        self.encoder = local_encoder(config.patch, config.width, config.encoder_blocks, config.bits)
        self.decoder = local_decoder(config.patch, config.width, config.decoder_blocks, config.bits)
        self.attention = nn.ModuleList(_CausalAttention(config) for _ in range(2 if config.heads else 0))

    def quantize(self, pixels: torch.Tensor) -> Quantized:
        """(batch, frames, 3, height, width), to a code for each of (batch, frames, rows, columns)."""
        frames, features = pixels.shape[1], self.encoder[:-1](pixels.flatten(0, 1))
        features = self.attention[0](features, frames) if self.attention else features
        return self.quantizer(self.encoder[-1](features).unflatten(0, (-1, frames)))

    def render(self, vectors: torch.Tensor) -> torch.Tensor:
        frames, features = vectors.shape[1], self.decoder[0](vectors.flatten(0, 1) / self.quantizer.step)
        features = self.attention[1](features, frames) if self.attention else features
        return self.decoder[1:](features).unflatten(0, (-1, frames))

    def region_to_codes(self, pixels: torch.Tensor, tokens: int) -> torch.Tensor:
        """A plain area's codes are all alike, and so miss its colour alike. Feeding that error back evens it out."""
        given, span = pixels, min(self.side, 2 * self.config.patch)
        for _ in range(self.config.corrections):
            error = (pixels - self.render(self.quantize(given).vectors)).flatten(0, 1)
            smooth = F.interpolate(F.avg_pool2d(error, span), error.shape[-2:], mode="bilinear")
            given = given + _FEEDBACK * smooth.view_as(pixels)
        return as_squares(self.quantize(given).codes, self.grid)

    def region_to_pixels(self, codes: torch.Tensor) -> torch.Tensor:
        return self.render(self.quantizer.lookup(as_grid(codes)))

    def usage(self, codes: np.ndarray) -> dict[str, float]:
        return bit_usage(codes, self.config.bits)
