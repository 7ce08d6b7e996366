"""QG-VAE: each token summarises one whole feature map, so it describes the whole picture and not a patch."""

from typing import ClassVar, Self

import numpy as np
import torch
import torch.nn.functional as F
from einops import einsum, rearrange
from pydantic import Field, PositiveInt, model_validator
from torch import nn

from wordsight.settings import Settings
from wordsight.tokenizers.layers.autoencoder import Autoencoder
from wordsight.tokenizers.layers.blocks import patches_in, patches_out, residuals
from wordsight.tokenizers.layers.quantizers import Quantized, TokenCodebooks


class QgConfig(Settings):
    side: int = Field(32, ge=4, le=1024)
    patch: PositiveInt = 2  # the U-Nets work on maps this many times smaller than the picture
    width: PositiveInt = 32
    levels: int = Field(1, ge=0, le=8)  # halvings in each U-Net
    blocks: int = Field(1, ge=1, le=16)
    tokens: PositiveInt = 64
    heads: PositiveInt = 64
    latent: PositiveInt = 5
    codebook_size: int = Field(512, ge=2)

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.side % (self.patch * 2**self.levels) or self.tokens % self.heads:
            raise ValueError("side must be a multiple of patch * 2^levels, and tokens of heads")
        return self


class UNet(nn.Module):
    def __init__(self, width: int, levels: int, blocks: int) -> None:
        super().__init__()
        self.down = residuals(width, blocks)
        self.inner = UNet(width, levels - 1, blocks) if levels else None
        if self.inner:
            self.merge, self.up = nn.Conv2d(width, width, 1), residuals(width, blocks)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        features = self.down(features)
        if not self.inner:
            return features
        coarse = self.merge(self.inner(F.avg_pool2d(features, 2)))
        return self.up(features + F.interpolate(coarse, scale_factor=2))


class _Standardise(nn.Module):
    """Keeps each latent where its codebook is, by batch renormalisation.

    A latent occurs once in a picture, so one batch's statistics would add more noise than quantizing does.
    """

    mean: torch.Tensor
    deviation: torch.Tensor

    def __init__(self, features: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(features))
        self.register_buffer("deviation", torch.ones(features))

    def forward(self, latents: torch.Tensor) -> torch.Tensor:
        latents = latents.float()
        if not self.training or len(latents) < 2:
            return (latents - self.mean) / self.deviation
        mean, deviation = latents.mean(0), (latents.var(0) + 1e-6).sqrt()
        with torch.no_grad():
            self.mean.lerp_(mean, 0.05)
            self.deviation.lerp_(deviation, 0.05)
            stretch, offset = deviation / self.deviation, (mean - self.mean) / self.deviation
        return (latents - mean) / deviation * stretch.clamp(1 / 3, 3) + offset.clamp(-1, 1)


class QgVae(Autoencoder):
    kind = "qg-vae"
    config_type: ClassVar[type[Settings]] = QgConfig
    config: QgConfig

    def __init__(self, config: QgConfig) -> None:
        super().__init__(config)
        self.side = config.side
        self.codebook_size = config.codebook_size
        self.grid = config.side // config.patch
        self.layer_ends = (*(4**n for n in range(12) if 4**n < config.tokens), config.tokens)
        cells = self.grid**2
        self.encoder, self.decoder = self.networks()
        # Each head has one affine map from a whole feature map to a latent, and one back.
        waves = _waves(self.grid, config.heads * config.latent).view(config.latent, config.heads, cells).transpose(0, 1)
        self.squeeze = nn.Parameter(waves.contiguous())
        self.spread = nn.Parameter(waves.contiguous() / torch.arange(1, config.latent + 1)[:, None] / 2)
        self.backdrop = nn.Parameter(torch.zeros(config.heads, 1, cells))
        self.standardise = _Standardise(config.tokens * config.latent)
        self.quantizer = TokenCodebooks(config.tokens, config.codebook_size, config.latent)

    def networks(self) -> tuple[nn.Module, nn.Module]:
        """From pixels to a feature map for each token, and back."""
        config, width = self.config, self.config.width
        return (
            nn.Sequential(
                patches_in(config.patch, width),
                UNet(width, config.levels, config.blocks),
                nn.Conv2d(width, config.tokens, 1),
            ),
            nn.Sequential(
                nn.Conv2d(config.tokens, width, 1),
                UNet(width, config.levels, config.blocks),
                patches_out(config.patch, width),
            ),
        )

    def quantize(self, pixels: torch.Tensor) -> Quantized:
        return self.summarise(self.encoder(pixels))

    def render(self, vectors: torch.Tensor) -> torch.Tensor:
        return self.decoder(self.maps_of(vectors))

    def summarise(self, maps: torch.Tensor) -> Quantized:
        """A token for each of (batch, tokens, rows, columns) maps."""
        maps = rearrange(maps, "b (head t) h w -> b head t (h w)", head=self.config.heads)
        latents = einsum(maps, self.squeeze, "b head t cell, head d cell -> b head t d")
        return self.quantizer(self.standardise(latents.flatten(1)).view(len(maps), self.tokens, -1))

    def maps_of(self, vectors: torch.Tensor) -> torch.Tensor:
        """From the first tokens' (batch, tokens, latent) vectors; the rest count as zero."""
        vectors = F.pad(vectors, (0, 0, 0, self.tokens - vectors.shape[1])).unflatten(1, (self.config.heads, -1))
        maps = einsum(vectors, self.spread, "b head t d, head d cell -> b head t cell") + self.backdrop
        return rearrange(maps, "b head t (h w) -> b (head t) h w", h=self.grid)

    def decodes_from(self, tokens: int) -> bool:
        return 1 <= tokens <= self.tokens

    def usage(self, codes: np.ndarray) -> dict[str, float]:
        return {
            "codes used %": 100 * float(np.mean([len(np.unique(column)) for column in codes.T])) / self.codebook_size
        }


def _waves(grid: int, count: int) -> torch.Tensor:
    """(count, cells) cosine patterns. Starting from these, and not from noise, saves most of a short run."""
    cosines = torch.cos(torch.pi * torch.arange(grid)[:, None] * (torch.arange(grid) + 0.5) / grid)
    patterns = F.normalize(torch.kron(cosines, cosines)) * grid
    lowest_first = (
        torch.arange(grid)
        .square()
        .repeat(grid)
        .add(torch.arange(grid).square().repeat_interleave(grid))
        .argsort(stable=True)
    )
    # Low frequencies come more often, since they carry colour as well as brightness.
    ranks = (torch.linspace(0, 1, count) ** 1.3 * (min(count, grid**2) - 1)).round().long()
    return patterns[lowest_first[ranks]] + 0.02 * torch.randn(count, grid**2)
