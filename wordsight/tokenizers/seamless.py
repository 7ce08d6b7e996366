"""Tokenizers whose networks see across the borders of their squares, so that no seams show."""

import math
from collections.abc import Callable
from functools import partial

import torch
from einops import rearrange

from wordsight.tokenizers.base import Tokenizer

_REGION_PIXELS = 2**19  # over all frames of a window, which bounds the memory that a large picture takes


class SeamlessTokenizer(Tokenizer):
    """Codes are still stored square by square. A subclass maps whole regions of squares, and back."""

    tiled = True
    reach: int  # pixels beyond a square's edge that bear on its codes, or on its decoded pixels

    def region_to_codes(self, pixels: torch.Tensor, tokens: int) -> torch.Tensor:
        """(batch, frames, 3, height, width) to (batch, rows, columns, steps, tokens)."""
        raise NotImplementedError

    def region_to_pixels(self, codes: torch.Tensor) -> torch.Tensor:
        raise NotImplementedError

    def encoder_for(self, tokens: int) -> Callable[[torch.Tensor], torch.Tensor]:
        return lambda pixels: self.region_to_codes(pixels, tokens)[:, 0, 0]

    def clip_to_codes(self, pixels: torch.Tensor) -> torch.Tensor:
        return self.encoder_for(self.tokens)(pixels)

    def clip_to_pixels(self, codes: torch.Tensor) -> torch.Tensor:
        return self.region_to_pixels(codes[:, None, None])

    def to_codes(self, pixels: torch.Tensor) -> torch.Tensor:
        return self.clip_to_codes(pixels[:, None])[:, 0]

    def to_pixels(self, codes: torch.Tensor) -> torch.Tensor:
        return self.clip_to_pixels(codes[:, None])[:, 0]

    def round_trip(self, pixels: torch.Tensor, tokens: int) -> tuple[torch.Tensor, torch.Tensor]:
        codes = self.region_to_codes(pixels, tokens)
        return codes.flatten(0, 2), self.region_to_pixels(self._on_device(codes))

    def _encode_tiles(self, pixels: torch.Tensor, tokens: int, size: tuple[int, int]) -> torch.Tensor:
        return self._in_regions(partial(self._encode, tokens=tokens), pixels, size)

    def _decode_tiles(self, codes: torch.Tensor, size: tuple[int, int]) -> torch.Tensor:
        return self._in_regions(self._decode, codes, size)

    def _encode(self, squares: torch.Tensor, tokens: int) -> torch.Tensor:
        return self.region_to_codes(rearrange(squares, "r k t c h w -> 1 t c (r h) (k w)"), tokens)[0]

    def _decode(self, codes: torch.Tensor) -> torch.Tensor:
        pixels = self.region_to_pixels(codes[None])
        return rearrange(pixels, "1 t c (r h) (k w) -> r k t c h w", h=self.side, w=self.side)

    @torch.no_grad()
    def _in_regions(
        self, network: Callable[[torch.Tensor], torch.Tensor], squares: torch.Tensor, size: tuple[int, int]
    ) -> torch.Tensor:
        """Each region runs with a margin of `reach` that is then dropped, so it matches the whole picture.

        BSQ's corrections reach a little further than that, so a rare code of theirs may differ.
        """
        columns, rows = self.tiling(size)
        grid, margin = squares.unflatten(0, (rows, columns)), math.ceil(self.reach / self.side)
        span = max(2 * margin, math.isqrt(_REGION_PIXELS // self.window) // self.side)

        def region(top: int, left: int) -> torch.Tensor:
            above, before = min(top, margin), min(left, margin)
            made = network(
                self._on_device(grid[top - above : top + span + margin, left - before : left + span + margin])
            )
            return made[above : above + span, before : before + span].cpu()

        bands = [torch.cat([region(top, left) for left in range(0, columns, span)], 1) for top in range(0, rows, span)]
        return torch.cat(bands).flatten(0, 1)


def as_squares(cells: torch.Tensor, across: int) -> torch.Tensor:
    """(batch, steps, height, width, ...) to (batch, rows, columns, steps, across², ...)."""
    return rearrange(cells, "b t (r h) (k w) ... -> b r k t (h w) ...", h=across, w=across)


def as_grid(squares: torch.Tensor) -> torch.Tensor:
    """The way back from `as_squares`."""
    return rearrange(squares, "b r k t (h w) ... -> b t (r h) (k w) ...", h=math.isqrt(squares.shape[4]))
