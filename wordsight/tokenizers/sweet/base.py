"""What all SweetTokenizers share. A window is a row of appearance codes, then the rows that its motion codes fill."""

from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
import torch
import torch.nn.functional as F
from pydantic import Field, NonNegativeInt, PositiveInt, model_validator
from torch import nn

from wordsight.errors import WordsightError
from wordsight.media.clips import DEFAULT_FPS
from wordsight.settings import Settings
from wordsight.tokenizers.base import Tokenizer
from wordsight.tokenizers.codes import Codes
from wordsight.tokenizers.layers.quantizers import Quantized, nearest, straight_through
from wordsight.tokenizers.sweet.codebooks import LanguageCodebook, LearnedCodebook, standardised

_MOVING = 0.08  # a patch whose pixels change this much is fully in motion


class BaseSweetConfig(Settings):
    side: int = Field(64, ge=1, le=512)
    frames: int = Field(17, ge=2, le=65)  # in a window
    patch: PositiveInt = 4
    patch_frames: PositiveInt = 4
    shrink: PositiveInt = 2  # one appearance token for each square of this many patches a side
    latent: int = Field(6, ge=1, le=1024)
    codebook: Literal["language", "learned"] = "language"
    embedding: PositiveInt = 32  # principal components of the LLM's embeddings
    projector: PositiveInt = 32  # the graph convolution's hidden width
    # Training fills in the rest, from the captions.
    appearance_words: tuple[str, ...] = ()
    motion_words: tuple[str, ...] = ()
    edges: NonNegativeInt = 0

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        if self.side % (self.patch * self.shrink) or (self.frames - 1) % self.patch_frames:
            raise ValueError("side and frames - 1 must be multiples of patch x shrink and patch_frames")
        if self.side // self.patch > 64:
            raise ValueError("side can be at most 64 patches")
        return self


@dataclass(frozen=True)
class Looks:
    """One window's codes, and the cross-attention behind them."""

    codes: torch.Tensor
    appearance: torch.Tensor  # (tokens, patches)
    motion: torch.Tensor  # (patches, steps): a motion token reads one patch through time


class BaseSweet(Tokenizer):
    tiled = True
    codebook: nn.Module

    def __init__(self, config: Any) -> None:
        super().__init__(config)
        self.side, self.window, self.grid = config.side, config.frames, config.side // config.patch
        self.vocabulary = (*config.appearance_words, *config.motion_words)
        self.codebook_size, self.first_motion_code = len(self.vocabulary), len(config.appearance_words)
        self.layer_ends = ((self.grid // config.shrink) ** 2,)
        self.steps_in_time = (config.frames - 1) // config.patch_frames

    def books(self) -> list[torch.Tensor]:
        """The vectors of the appearance words, and those of the motion words."""
        raise NotImplementedError

    def motion(self, residuals: torch.Tensor, book: torch.Tensor) -> Quantized:
        raise NotImplementedError

    def looks(self, pixels: torch.Tensor) -> Looks:
        """For one (frames, 3, side, side) window."""
        raise NotImplementedError

    def new_codebook(self) -> nn.Module:
        config = self.config
        if config.codebook == "learned":
            return LearnedCodebook(self.codebook_size, config.latent)
        return LanguageCodebook(self.codebook_size, config.edges, config.embedding, config.projector, config.latent)

    def word_vectors(self) -> list[torch.Tensor]:
        with torch.autocast(self.device.type, enabled=False):
            return list(map(standardised, self.codebook().tensor_split([self.first_motion_code])))

    def residuals(self, pixels: torch.Tensor, decoded_first: torch.Tensor | None = None) -> torch.Tensor:
        """Each later frame less the first. A short window is filled with its last frame."""
        residuals = pixels[:, torch.arange(1, self.window).clamp(max=pixels.shape[1] - 1)] - pixels[:, :1]
        if decoded_first is None:
            return residuals
        # Where things move, the change is measured from the decoded frame, which is what it will be added to.
        # Otherwise a limb that is missing from the decoded frame would be subtracted from it, and leave a ghost.
        moving = (F.avg_pool2d(residuals.square().mean((1, 2))[:, None], self.config.patch) / _MOVING**2).clamp(max=1)
        return residuals + F.interpolate(moving, pixels.shape[-2:])[:, None] * (pixels[:, :1] - decoded_first.detach())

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


def quantized(latents: torch.Tensor, book: torch.Tensor, first_code: int) -> Quantized:
    with torch.autocast(latents.device.type, enabled=False):
        codes = nearest(latents.float(), book)
        return straight_through(latents.float(), F.embedding(codes, book), codes + first_code)
