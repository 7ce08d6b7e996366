"""BSQ-ViT: a vision transformer for pictures and clips, with binary spherical quantization."""

from typing import Literal, Self

import numpy as np
import torch
from einops import rearrange
from pydantic import Field, PositiveFloat, PositiveInt, model_validator
from torch import nn

from wordsight.settings import Settings
from wordsight.tokenizers.layers.autoencoder import Autoencoder
from wordsight.tokenizers.layers.blocks import Transformer, causal_mask, grid_places
from wordsight.tokenizers.layers.quantizers import MAX_BITS, BinaryQuantizer, Quantized, VectorQuantizer, to_bits


class BsqConfig(Settings):
    side: int = Field(32, ge=1, le=1024)
    patch: PositiveInt = 4
    frames: int = Field(1, ge=1, le=64)  # longer clips are cut into windows of this many
    width: PositiveInt = 96
    depth: int = Field(2, ge=1, le=64)  # of the encoder, and of the decoder
    heads: PositiveInt = 3
    bits: int = Field(18, ge=1, le=MAX_BITS)
    quantizer: Literal["bsq", "lfq", "vq"] = "bsq"
    sharpness: PositiveFloat = 10  # of the soft assignment in the entropy loss
    entropy_group: int = Field(1, ge=1, le=12)
    reference_bits: bool = False  # for imported checkpoints

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.side % self.patch or self.width % self.heads or self.bits % self.entropy_group:
            raise ValueError("side, width and bits must be multiples of patch, heads and entropy_group")
        if self.quantizer == "vq" and self.bits > 18:
            raise ValueError("a vq codebook can have at most 18 bits")
        return self


class _CausalVit(nn.Module):
    """On (batch, frames, patches, width). A frame sees itself and earlier frames."""

    def __init__(self, config: BsqConfig) -> None:
        super().__init__()
        self.space = nn.Parameter(0.1 * grid_places(config.side // config.patch, config.width))
        self.time = nn.Parameter(torch.zeros(config.frames, 1, config.width))
        self.norm = nn.LayerNorm(config.width)
        self.transformer = Transformer(config.width, config.depth, config.heads)

    def forward(self, tokens: torch.Tensor) -> torch.Tensor:
        _, frames, patches, _ = tokens.shape
        tokens = self.norm(tokens + self.space + self.time[:frames])
        mask = causal_mask(frames, patches, tokens.device) if frames > 1 else None
        return self.transformer(tokens.flatten(1, 2), mask).unflatten(1, (frames, patches))


class BsqVit(Autoencoder):
    kind = "bsq-vit"
    config_type = BsqConfig
    config: BsqConfig

    def __init__(self, config: BsqConfig) -> None:
        super().__init__(config)
        self.side, self.window, self.codebook_size = config.side, config.frames, 2**config.bits
        self.grid = config.side // config.patch
        self.layer_ends = (self.grid**2,)
        if config.quantizer == "vq":
            self.quantizer, latent = VectorQuantizer(self.codebook_size, 8), 8
        else:
            is_spherical, latent = config.quantizer == "bsq", config.bits
            self.quantizer = BinaryQuantizer(
                config.bits, is_spherical, config.sharpness, config.entropy_group, config.reference_bits
            )
        width, patch_values = config.width, 3 * config.patch**2
        self.from_patches = nn.Linear(patch_values, width, bias=False)
        self.encoder, self.decoder = _CausalVit(config), _CausalVit(config)
        self.to_latent, self.from_latent = nn.Linear(width, latent), nn.Linear(latent, width)
        self.to_patches = nn.Sequential(nn.Linear(width, 4 * width), nn.Tanh(), nn.Linear(4 * width, patch_values))

    def quantize(self, pixels: torch.Tensor) -> Quantized:
        patches = rearrange(pixels, "b t c (h y) (w x) -> b t (h w) (c y x)", h=self.grid, w=self.grid)
        return self.quantizer(self.to_latent(self.encoder(self.from_patches(patches))))

    def render(self, vectors: torch.Tensor) -> torch.Tensor:
        patches = self.to_patches(self.decoder(self.from_latent(vectors)))
        return rearrange(patches, "b t (h w) (c y x) -> b t c (h y) (w x)", h=self.grid, c=3, y=self.config.patch)

    def clip_to_codes(self, pixels: torch.Tensor) -> torch.Tensor:
        return self.quantize(pixels).codes

    def clip_to_pixels(self, codes: torch.Tensor) -> torch.Tensor:
        return self.render(self.quantizer.lookup(codes))

    def usage(self, codes: np.ndarray) -> dict[str, float]:
        if self.config.quantizer == "vq":
            return super().usage(codes)
        return bit_usage(codes, self.config.bits)


def bit_usage(codes: np.ndarray, bits: int) -> dict[str, float]:
    ones = 100 * to_bits(torch.from_numpy(codes), bits).float().mean((0, 1))
    return {"rarest bit %": float(ones.min()), "commonest bit %": float(ones.max())}
