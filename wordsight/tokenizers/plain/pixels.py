"""`pixels`: a line for each row of cells, with a colour word for each cell."""

import math
from collections.abc import Sequence

import numpy as np
from PIL import Image

from wordsight.errors import UsageError, WordsightError
from wordsight.tokenizers.plain.base import PlainCodes, PlainTokenizer
from wordsight.tokenizers.plain.cells import ART_SIDE, Size, cells_of, grids_of, is_exactly, within
from wordsight.tokenizers.plain.palette import (
    COMMON,
    MOST_COLOURS,
    UNKNOWN,
    Palette,
    distinct,
    nearest_colours,
    palette_of,
    picture_of,
)

REDUCED_CELLS = 32 * 32
_MOST_EXACT_CELLS = 512 * 512


class Pixels(PlainTokenizer):
    identity = "pixels"

    def encode_together(
        self, pictures: Sequence[Image.Image], tokens: int | None = None, hidden: np.ndarray | None = None
    ) -> list[PlainCodes]:
        cells, is_exact = [], True
        for picture, grid in zip(pictures, grids_of(pictures, hidden), strict=True):
            own = cells_of(picture, grid)
            if math.prod(grid) > (tokens or _most_cells(own)):
                own = np.asarray(picture.resize(within(grid, tokens or REDUCED_CELLS), Image.Resampling.BOX))
                is_exact = False
            elif hidden is None or picture is not pictures[-1]:  # JPEG's ripples are no colours of their own
                is_exact &= is_exactly(picture, grid)
            cells.append(own)
        is_unknown = _covered(hidden, cells[-1].shape[:2])
        known = [*(own.reshape(-1, 4) for own in cells[:-1]), cells[-1][~is_unknown]]
        palette = palette_of(np.concatenate(known), is_exact) or {"black": COMMON["black"]}
        values = [nearest_colours(own, palette) for own in cells]
        values[-1][is_unknown] = len(palette)
        vocabulary = (*palette, UNKNOWN) if is_unknown.any() else tuple(palette)
        return [
            PlainCodes(own[None], picture.size, self.identity, vocabulary, palette=palette)
            for own, picture in zip(values, pictures, strict=True)
        ]

    def parse(self, text: str, size: Size | None = None, palette: Palette | None = None) -> PlainCodes:
        """Codes from rows of colour words.

        Args:
            text: A line for each row.
            size: The picture's width and height. By default a cell is one pixel.
            palette: The RGBA colours of words that are not CSS's, or differ from them.
        """
        rows, palette = [line.split() for line in text.lower().splitlines() if line.strip()], palette or {}
        if not rows:
            raise WordsightError("There are no rows of colour words.")
        for number, row in enumerate(rows, 1):
            if len(row) != len(rows[0]):
                raise WordsightError(f"Row {number} has {len(row)} words, and the first has {len(rows[0])}.")
            for word in row:
                if word not in palette and word not in COMMON:
                    raise WordsightError(f"Row {number}: {word!r:.40} is no colour word.")
        vocabulary, values = np.unique(rows, return_inverse=True)
        grid = len(rows[0]), len(rows)
        values = values.reshape(1, *grid[::-1])
        return PlainCodes(values, size or grid, self.identity, tuple(vocabulary.tolist()), palette=palette)

    def _paint(self, codes: PlainCodes, size: Size, tokens: int | None) -> Image.Image:
        if tokens is not None:
            raise UsageError("Cells are not ordered from coarse to fine. Choose their number when you encode.")
        colours = {**COMMON, UNKNOWN: COMMON["air"], **codes.palette}
        cells = np.array([colours[word] for word in codes.vocabulary], np.uint8)[codes.values[0]]
        return picture_of(cells).resize(size, Image.Resampling.NEAREST)


def grid_of(codes: PlainCodes) -> Size:
    return codes.values.shape[2], codes.values.shape[1]


def _most_cells(cells: np.ndarray) -> int:
    """Pixel art keeps its own cells, and so does any picture that can be written exactly."""
    if max(cells.shape[:2]) <= ART_SIDE:
        return ART_SIDE**2
    is_exact = cells[..., 0].size <= _MOST_EXACT_CELLS and distinct(cells)[0][:, 3].astype(bool).sum() <= MOST_COLOURS
    return _MOST_EXACT_CELLS if is_exact else REDUCED_CELLS


def _covered(hidden: np.ndarray | None, shape: tuple[int, ...]) -> np.ndarray:
    if hidden is None:
        return np.zeros(shape, bool)
    return np.asarray(Image.fromarray(hidden.astype(np.float32)).resize((shape[1], shape[0]), Image.Resampling.BOX)) > 0
