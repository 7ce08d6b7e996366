"""A QG-VAE whose feature maps run across a whole picture. Each token still sums up one map of one square."""

import torch
from einops import rearrange
from einops.layers.torch import Rearrange
from pydantic import Field, PositiveInt
from torch import nn

from wordsight.tokenizers.layers.local import local_decoder, local_encoder
from wordsight.tokenizers.layers.quantizers import Quantized
from wordsight.tokenizers.qgvae.model import QgConfig, QgVae
from wordsight.tokenizers.seamless import SeamlessTokenizer


class SeamlessQgConfig(QgConfig):
    patch: int = Field(4, ge=2, multiple_of=2)
    width: PositiveInt = 64
    levels: int = Field(0, ge=0, le=0)  # plain stacks stand in for the U-Nets
    blocks: int = Field(3, ge=1, le=64)


class SeamlessQgVae(SeamlessTokenizer, QgVae):
    kind = "seamless-qg-vae"
    config_type = SeamlessQgConfig

    def __init__(self, config: SeamlessQgConfig) -> None:
        super().__init__(config)
        self.reach = (config.blocks + 2) * config.patch

    def networks(self) -> tuple[nn.Module, nn.Module]:
        sizes = (self.config.patch, self.config.width, self.config.blocks, self.config.tokens)
        return (
            nn.Sequential(local_encoder(*sizes), Rearrange("b h w token -> b token h w")),
            nn.Sequential(Rearrange("b token h w -> b h w token"), local_decoder(*sizes)),
        )

    def quantize(self, pixels: torch.Tensor) -> Quantized:
        """(batch, 3, height, width), to codes of (batch, rows, columns, tokens)."""
        maps = rearrange(self.encoder(pixels), "b token (r h) (k w) -> b r k token h w", h=self.grid, w=self.grid)
        made, squares = self.summarise(maps.flatten(0, 2)), maps.shape[:3]
        return Quantized(made.vectors.unflatten(0, squares), made.codes.unflatten(0, squares), made.losses)

    def render(self, vectors: torch.Tensor) -> torch.Tensor:
        maps = self.maps_of(vectors.flatten(0, 2)).unflatten(0, vectors.shape[:3])
        return self.decoder(rearrange(maps, "b r k token h w -> b token (r h) (k w)"))

    def region_to_codes(self, pixels: torch.Tensor, tokens: int) -> torch.Tensor:
        return self.quantize(pixels[:, 0]).codes[:, :, :, None, :tokens]

    def region_to_pixels(self, codes: torch.Tensor) -> torch.Tensor:
        return self.render(self.code_vectors(codes.flatten(0, 3)).unflatten(0, codes.shape[:3]))[:, None]
