"""A semantic pyramid for pictures of any size: the eye's words on top, and below them words that add detail."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np
import torch
import torch.nn.functional as F
from einops import rearrange
from PIL import Image
from pydantic import Field, PositiveInt, model_validator
from torch import nn

from wordsight.eyes.models.base import BaseEye
from wordsight.eyes.models.catalog import load_eye
from wordsight.media.pictures import resized
from wordsight.settings import Settings
from wordsight.tokenizers.base import Tokenizer
from wordsight.tokenizers.layers.blocks import patches_out, residuals
from wordsight.tokenizers.layers.quantizers import nearest
from wordsight.tokenizers.tensors import to_pictures, to_tensor

PATCH = 4  # each detail layer has a word for this many pixels square, at its own scale
SKETCH = 8  # the side of the picture that the upper layers paint


class ScalableConfig(Settings):
    side: int = Field(64, ge=8, le=1024)  # of the squares that draw, restore and transform work on
    max_pixels: int = Field(1024 * 1024, ge=64, le=2**24)  # a larger picture is shrunk to this
    eye: str = "embedded:scene-words"
    semantic_layers: tuple[PositiveInt, ...] = Field((1, 4, 16), min_length=1)  # words in each
    widths: tuple[PositiveInt, ...] = Field((64, 64, 64), min_length=1, max_length=6)  # one for each detail layer
    blocks: int = Field(2, ge=1, le=64)
    latent: PositiveInt = 8
    embedding: PositiveInt = 128  # principal components kept of each word's embedding
    words: tuple[str, ...] = ()  # training takes them from the eye's lexicon and the LLM's vocabulary

    @property
    def stride(self) -> int:
        """Pixels across a word of the coarsest detail layer."""
        return int(PATCH * 2 ** (len(self.widths) - 1))

    @model_validator(mode="after")
    def _check_side(self) -> Self:
        if self.side % self.stride:
            raise ValueError(f"side must be a multiple of {self.stride}")
        return self


class ScalablePyramid(Tokenizer):
    """The upper layers paint a sketch. Each detail layer doubles its size, and says how the picture differs from it."""

    kind = "scalable-pyramid"
    config_type = ScalableConfig
    config: ScalableConfig
    embeddings: torch.Tensor
    usual_scores: torch.Tensor
    layers: Any  # a DetailLayer for each width

    def __init__(self, config: ScalableConfig) -> None:
        super().__init__(config)
        self.side, self.vocabulary, self.codebook_size = config.side, config.words, len(config.words)
        self.semantic_tokens = sum(config.semantic_layers)
        self.layer_ends = self.layer_ends_at((config.side, config.side))
        self.register_buffer("embeddings", torch.zeros(self.codebook_size, config.embedding))
        self.register_buffer("usual_scores", torch.ones(self.codebook_size))  # the eye's mean over the training photos
        self.project = nn.Linear(config.embedding, config.latent, bias=False)
        self.painter = nn.Sequential(
            nn.Dropout(0.1), nn.Linear(config.embedding, 128), nn.SiLU(), nn.Linear(128, 3 * SKETCH**2)
        )
        self.layers = nn.ModuleList(DetailLayer(width, config.blocks, config.latent) for width in config.widths)

    @cached_property
    def eye(self) -> BaseEye:
        return load_eye(self.config.eye)

    @property
    def reading_side(self) -> int:
        return self.eye.side

    def codebook(self) -> torch.Tensor:
        return F.normalize(F.linear(self.embeddings, self.project.weight).float(), dim=-1)

    def word_scores(self, features: np.ndarray) -> torch.Tensor:
        """(pictures, codebook) from the eye's features. Words that it can't say score zero."""
        places = {word: code for code, word in enumerate(self.vocabulary)}
        codes = torch.tensor([places.get(as_word(name), self.codebook_size) for name in self.eye.lexicon])
        scores = torch.from_numpy(self.eye.score(features)).float()
        return scores.new_zeros(len(scores), self.codebook_size + 1).index_add(1, codes, scores)[:, :-1]

    def best_words(self, scores: torch.Tensor) -> torch.Tensor:
        """Best first, by how much each tells this picture from the usual one, so that no word is in every picture."""
        telling = scores * torch.log((scores + 1e-9) / (self.usual_scores.cpu() + 1 / self.codebook_size))
        return telling.masked_fill(scores == 0, -torch.inf).topk(self.semantic_tokens).indices

    def sketch(self, codes: torch.Tensor) -> torch.Tensor:
        """(batch, 3, SKETCH, SKETCH) from any number of the first words. Later ones count for less."""
        weights = torch.arange(1, codes.shape[1] + 1, device=codes.device) ** -0.5
        meaning = (weights / weights.norm()) @ self.embeddings[codes]
        return self.painter(meaning).float().view(-1, 3, SKETCH, SKETCH) / 4

    def layer_ends_at(self, size: tuple[int, int]) -> tuple[int, ...]:
        cells = math.prod(self._grid(size))
        details = (cells * 4**layer for layer in range(len(self.config.widths)))
        return tuple(accumulate((*self.config.semantic_layers, *details)))

    def to_codes(self, pixels: torch.Tensor) -> torch.Tensor:
        return self._encode(to_pictures(pixels), (self.side, self.side))

    def to_pixels(self, codes: torch.Tensor) -> torch.Tensor:
        return self._decode(codes, (self.side, self.side))

    @torch.no_grad()
    def encode_stream(self, frames: Iterable[Image.Image], tokens: int | None = None) -> Iterator[np.ndarray]:
        for frame in frames:
            yield (
                self._encode([frame], frame.size)[:, : self.tokens_at(frame.size, tokens or self.tokens)].cpu().numpy()
            )

    @torch.no_grad()
    def decode_stream(self, rows: Iterable[np.ndarray], size: tuple[int, int]) -> Iterator[Image.Image]:
        for row in rows:
            yield resized(to_pictures(self._decode(torch.tensor(row, device=self.device), size))[0], size)

    def code_vectors(self, codes: torch.Tensor) -> torch.Tensor:
        return F.embedding(codes, self.codebook())

    def nearest_codes(self, vectors: torch.Tensor) -> torch.Tensor:
        return nearest(vectors, self.codebook())

    def _encode(self, pictures: list[Image.Image], size: tuple[int, int]) -> torch.Tensor:
        side, (width, height) = self.eye.side, self._coded_size(size)
        features = self.eye.embed([resized(picture, (side, side)) for picture in pictures])
        codes = [self.best_words(self.word_scores(features)).to(self.device)]
        pixels = to_tensor([resized(picture, (width, height)) for picture in pictures]).to(self.device)
        pixels = F.pad(pixels, (0, -width % self.config.stride, 0, -height % self.config.stride), mode="replicate")
        made, codebook = self.sketch(codes[0]), self.codebook()
        for layer, wanted in zip(self.layers, self.scales(pixels), strict=True):
            prior = enlarged(made, wanted.shape[2:])
            chosen = nearest(layer.encode(wanted, prior), codebook)
            made = layer.decode(codebook[chosen], prior)
            codes.append(chosen.flatten(1))
        return torch.cat(codes, 1)

    def _decode(self, codes: torch.Tensor, size: tuple[int, int]) -> torch.Tensor:
        (columns, rows), (width, height) = self._grid(size), self._coded_size(size)
        made, codebook = self.sketch(codes[:, : self.semantic_tokens]), self.codebook()
        spans = pairwise(end for end in self.layer_ends_at(size) if self.semantic_tokens <= end <= codes.shape[1])
        for depth, (layer, (start, end)) in enumerate(zip(self.layers, spans, strict=False)):
            grid = (rows * 2**depth, columns * 2**depth)
            prior = enlarged(made, (PATCH * grid[0], PATCH * grid[1]))
            made = layer.decode(codebook[codes[:, start:end]].unflatten(1, grid), prior)
        return enlarged(made, (rows * self.config.stride, columns * self.config.stride))[:, :, :height, :width]

    def scales(self, pixels: torch.Tensor) -> list[torch.Tensor]:
        """The picture that each detail layer should arrive at."""
        return [F.avg_pool2d(pixels, 2**halvings) for halvings in reversed(range(len(self.layers)))]

    def _coded_size(self, size: tuple[int, int]) -> tuple[int, int]:
        scale = min(1, math.sqrt(self.config.max_pixels / math.prod(size)))
        return max(1, round(size[0] * scale)), max(1, round(size[1] * scale))

    def _grid(self, size: tuple[int, int]) -> list[int]:
        return [math.ceil(length / self.config.stride) for length in self._coded_size(size)]


class DetailLayer(nn.Module):
    """`prior` is the picture so far, enlarged to this layer's size. Vectors are (batch, rows, columns, latent)."""

    def __init__(self, width: int, blocks: int, latent: int) -> None:
        super().__init__()
        self.encoder = nn.Sequential(
            nn.Conv2d(6, width, 2 * PATCH, PATCH, PATCH // 2),
            residuals(width, max(1, blocks - 1)),
            nn.Conv2d(width, latent, 1),
            nn.BatchNorm2d(latent, affine=False),  # spreads the latents over the codebook from the first step
        )
        self.from_words, self.from_prior = nn.Conv2d(latent, width, 3, padding=1), nn.Conv2d(3, width, PATCH, PATCH)
        self.decoder = nn.Sequential(residuals(width, blocks), patches_out(PATCH, width))

    def encode(self, wanted: torch.Tensor, prior: torch.Tensor) -> torch.Tensor:
        inputs = torch.cat([8 * (wanted - prior), prior], 1).contiguous(memory_format=torch.channels_last)
        return F.normalize(rearrange(self.encoder(inputs).float(), "b d h w -> b h w d"), dim=-1)

    def decode(self, vectors: torch.Tensor, prior: torch.Tensor) -> torch.Tensor:
        features = self.from_words(3 * rearrange(vectors, "b h w d -> b d h w")) + self.from_prior(prior)
        return prior + self.decoder(features).float() / 4


def enlarged(pixels: torch.Tensor, size: Iterable[int]) -> torch.Tensor:
    return F.interpolate(pixels, tuple(size), mode="bicubic")


def as_word(name: str) -> str:
    """A name from the eye's lexicon as one word, since a file of codes is split at spaces."""
    return "_".join(name.lower().split())
