"""The tokenizer. A window of frames is a row of appearance codes, then as many rows as its motion codes fill."""

from typing import Literal, Self

import numpy as np
import torch
import torch.nn.functional as F
from einops import rearrange, repeat
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt, model_validator
from torch import nn

from wordsight.errors import WordsightError
from wordsight.media.clips import DEFAULT_FPS
from wordsight.settings import Settings
from wordsight.tokenizers.base import Codes, Tokenizer
from wordsight.tokenizers.blocks import grid_places
from wordsight.tokenizers.bsq import BsqConfig, BsqVit
from wordsight.tokenizers.quantizers import Quantized, nearest, straight_through
from wordsight.tokenizers.sweet.codebooks import LanguageCodebook, LearnedCodebook, standardised
from wordsight.tokenizers.sweet.querying import QueryStack

_MOTION_VARIANCE = 0.4  # most places are still, and the few that move should not overshoot the codebook


class SweetConfig(Settings):
    side: int = Field(64, ge=1, le=512)
    frames: int = Field(17, ge=2, le=65)  # in a window
    patch: PositiveInt = 4
    patch_frames: PositiveInt = 4
    shrink: PositiveInt = 2  # one appearance token for each square of this many patches a side
    width: PositiveInt = 64
    heads: int = Field(4, ge=1, le=32)
    spatial_depth: int = Field(2, ge=1, le=64)
    temporal_depth: int = Field(1, ge=1, le=64)
    locality: NonNegativeFloat = 2
    latent: PositiveInt = 6
    codebook: Literal["language", "learned"] = "language"
    embedding: PositiveInt = 32  # principal components of the LLM's embeddings
    projector: PositiveInt = 32  # the graph convolution's hidden width
    # Training fills in the rest, from the captions and the proxy tokenizer.
    appearance_words: tuple[str, ...] = ()
    motion_words: tuple[str, ...] = ()
    edges: NonNegativeInt = 0
    proxy: BsqConfig = BsqConfig()

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.side % (self.patch * self.shrink) or (self.frames - 1) % self.patch_frames or self.width % self.heads:
            raise ValueError("side, frames - 1 and width must be multiples of patch x shrink, patch_frames and heads")
        if self.side % self.proxy.side or self.patch % self.proxy.patch:
            raise ValueError("side and patch must be multiples of the proxy tokenizer's")
        if self.side // self.patch > 64:
            raise ValueError("side can be at most 64 patches")
        return self


class SweetTokenizer(Tokenizer):
    kind = "sweet"
    config_type = SweetConfig
    config: SweetConfig
    tiled = True

    def __init__(self, config: SweetConfig) -> None:
        super().__init__(config)
        self.side, self.window, self.grid = config.side, config.frames, config.side // config.patch
        self.vocabulary = (*config.appearance_words, *config.motion_words)
        self.codebook_size, self.first_motion_code = len(self.vocabulary), len(config.appearance_words)
        width, patch, coarse = config.width, config.patch, self.grid // config.shrink
        self.layer_ends, tubes = (coarse**2,), (config.frames - 1) // config.patch_frames

        def stack(source: tuple[int, ...], target: tuple[int, ...], depth: int) -> QueryStack:
            return QueryStack(source, target, width, depth, config.heads, config.locality)

        def learned(*shape: int) -> nn.Parameter:
            return nn.Parameter(0.1 * torch.randn(*shape, width))

        self.first_patches = nn.Conv2d(3, width, patch, patch)
        self.later_patches = nn.Conv2d(3 * config.patch_frames, width, patch, patch, bias=False)
        self.patch_places = nn.Parameter(0.02 * grid_places(self.grid, width))
        self.appearance_queries = nn.Parameter(0.02 * grid_places(coarse, width))
        self.tube_places, self.motion_query = learned(tubes), learned(1)
        self.appearance_encoder = stack((self.grid,) * 2, (coarse,) * 2, config.spatial_depth)
        self.motion_encoder = stack((tubes,), (1,), config.temporal_depth)
        self.to_appearance, self.to_motion = nn.Linear(width, config.latent), nn.Linear(width, config.latent)
        self.codebook: nn.Module = (
            LanguageCodebook(self.codebook_size, config.edges, config.embedding, config.projector, config.latent)
            if config.codebook == "language"
            else LearnedCodebook(self.codebook_size, config.latent)
        )
        self.from_appearance, self.from_motion = nn.Linear(config.latent, width), nn.Linear(config.latent, width)
        self.masks, self.step_places = learned(config.shrink, config.shrink), learned(1 + tubes)
        self.appearance_decoder = stack((coarse,) * 2, (self.grid,) * 2, config.spatial_depth)
        self.motion_decoder = stack((1,), (1 + tubes,), config.temporal_depth)
        self.proxy = BsqVit(config.proxy)
        # Only its pixel decoder is needed.
        del self.proxy.from_patches, self.proxy.encoder, self.proxy.to_latent
        per_patch = self.proxy.from_latent.in_features * (patch // config.proxy.patch) ** 2
        self.to_first, self.to_later = nn.Linear(width, per_patch), nn.Linear(width, config.patch_frames * per_patch)
        nn.init.zeros_(self.to_later.weight)

    def quantize(self, pixels: torch.Tensor, books: list[torch.Tensor] | None = None) -> list[Quantized]:
        """From (batch, frames, 3, side, side): the appearance, and for more than one frame the motion."""
        books = books or self.books()
        quantized = []
        for latents, book, offset in zip(self._latents(pixels), books, (0, self.first_motion_code), strict=False):
            with torch.autocast(latents.device.type, enabled=False):
                latents = latents.float()
                codes = nearest(latents, book)
                quantized.append(straight_through(latents, F.embedding(codes, book), codes + offset))
                quantized[-1].losses["spread"] = _narrowness(latents, _MOTION_VARIANCE if offset else 1)
        return quantized

    def books(self) -> list[torch.Tensor]:
        """The vectors of the appearance words, and those of the motion words."""
        with torch.autocast(self.device.type, enabled=False):
            return [standardised(part) for part in self.codebook().tensor_split([self.first_motion_code])]

    def proxy_logits(self, appearance: torch.Tensor, motion: torch.Tensor | None = None) -> torch.Tensor:
        """(batch, frames, proxy tiles, proxy tokens, latent): the proxy codes that these vectors stand for."""
        across = self.grid // self.config.shrink
        canvas = repeat(self.masks, "y x d -> b (h y w x) d", b=len(appearance), h=across, w=across)
        canvas = self.appearance_decoder(self.from_appearance(appearance), canvas + self.patch_places)
        logits = self.to_first(canvas)[:, None]
        if motion is not None:
            steps = canvas.flatten(0, 1)[:, None] + self.step_places
            steps = self.motion_decoder(self.from_motion(motion).flatten(0, 1)[:, None], steps)[:, 1:]
            changes = rearrange(
                self.to_later(steps), "(b n) s (t d) -> b (s t) n d", b=len(motion), t=self.config.patch_frames
            )
            logits = torch.cat([logits, logits + changes], 1)
        finer, tiles = self.config.patch // self.config.proxy.patch, self.side // self.config.proxy.side
        logits = rearrange(logits, "b t (h w) (y x d) -> b t (h y) (w x) d", h=self.grid, y=finer, x=finer)
        return rearrange(logits, "b t (r h) (c w) d -> b t (r c) (h w) d", r=tiles, c=tiles)

    def paint(self, logits: torch.Tensor) -> torch.Tensor:
        """The pixel decoder, on the soft codes of one frame at a time."""
        tiles = self.proxy.render(self.proxy.quantizer.soften(logits).flatten(0, 2)[:, None])
        count = self.side // self.config.proxy.side
        return rearrange(tiles, "(b t r c) 1 k h w -> b t k (r h) (c w)", b=len(logits), r=count, c=count)

    def attention(self, pixels: torch.Tensor) -> list[torch.Tensor]:
        """The encoders' last cross-attention: (batch, token, patch) for appearance, (batch, patch, tube) for motion."""
        seen: list[list[torch.Tensor]] = [[], []]
        self._latents(pixels, seen)
        return [layers[-1].view(len(pixels), -1, layers[-1].shape[-1]) for layers in seen if layers]

    def clip_to_codes(self, pixels: torch.Tensor) -> torch.Tensor:
        return torch.cat([part.codes for part in self.quantize(pixels)], 1).view(len(pixels), -1, self.tokens)

    def clip_to_pixels(self, codes: torch.Tensor) -> torch.Tensor:
        vectors = self.code_vectors(codes.flatten(1)).tensor_split([self.tokens], 1)
        return self.paint(self.proxy_logits(*vectors[: codes.shape[1]]))

    def code_vectors(self, codes: torch.Tensor) -> torch.Tensor:
        return F.embedding(codes, torch.cat(self.books()))

    def nearest_codes(self, vectors: torch.Tensor) -> torch.Tensor:
        return nearest(vectors, self.books()[0])

    def steps(self, frames: int) -> int:
        rows = 1 + self.config.shrink**2
        windows, rest = divmod(frames, self.window)
        return windows * rows + (rest if rest < 2 else rows)

    def square_codes(self, values: np.ndarray) -> Codes:
        if len(values) != self.tokens + self.grid**2:
            return super().square_codes(values)
        rows = values.reshape(-1, 1, self.tokens)
        return Codes(rows, (self.side, self.side), self.identity, self.vocabulary, self.window, DEFAULT_FPS)

    def check(self, codes: Codes) -> None:
        super().check(codes)
        for number, row in enumerate(codes.values):
            is_motion = number % self.steps(self.window) > 0
            if (misplaced := row[(row >= self.first_motion_code) != is_motion]).size:
                kind = "a motion" if is_motion else "an appearance"
                raise WordsightError(f"'{self.vocabulary[misplaced[0]]}' stands where {kind} word belongs.")

    def _latents(self, pixels: torch.Tensor, seen: list[list[torch.Tensor]] | None = None) -> list[torch.Tensor]:
        batch, frames = pixels.shape[:2]
        patches = self.first_patches(2 * pixels[:, 0]).flatten(2).mT + self.patch_places
        queries = self.appearance_queries.expand(batch, -1, -1)
        latents = [self.to_appearance(self.appearance_encoder(patches, queries, seen and seen[0]))]
        if frames > 1:
            # A short window is filled with its last frame. Residuals are small, hence the factor.
            residuals = 4 * (pixels[:, torch.arange(1, self.window).clamp(max=frames - 1)] - pixels[:, :1])
            tubes = self.later_patches(
                rearrange(residuals, "b (s t) c h w -> (b s) (t c) h w", t=self.config.patch_frames)
            )
            tubes = rearrange(tubes, "(b s) d h w -> (b h w) s d", b=batch) + self.tube_places
            motion = self.motion_encoder(tubes, self.motion_query.expand(len(tubes), -1, -1), seen and seen[1])
            latents.append(self.to_motion(motion).view(batch, self.grid**2, -1))
        return latents


def _narrowness(latents: torch.Tensor, variance: float) -> torch.Tensor:
    """How far latents are from filling the codebook's space. Without this loss, a few dozen words get used."""
    flat = latents.flatten(0, -2)
    wanted = variance * torch.eye(flat.shape[1], device=flat.device)
    return (flat.T @ flat / len(flat) - wanted).square().sum() / flat.shape[1] + flat.mean(0).square().mean()
