"""The grid of cells behind enlarged pixel art."""

import math
from collections.abc import Sequence

import numpy as np
from PIL import Image

from wordsight.tokenizers.plain.palette import MOST_COLOURS

Size = tuple[int, int]  # across and down

ART_SIDE = 64  # cells; pixel art has no more
_SMALLEST_ROUGH_CELL = 4  # pixels
_ON_BORDERS = 0.9  # of the edges


def grids_of(pictures: Sequence[Image.Image], hidden: np.ndarray | None = None) -> list[Size]:
    """Each RGBA picture's cells across and down. `hidden` marks pixels of the last one that say nothing.

    A picture of large blocks would seem to have fewer cells than it has, so all take one cell size if they can.
    """
    cells = list(map(_cell_size, pictures, [*[None] * (len(pictures) - 1), hidden]))
    common = math.gcd(*map(int, cells)) if all(cell % 1 == 0 for cell in cells) else 0
    if all(max(picture.size) <= ART_SIDE * common for picture in pictures):
        cells = [common] * len(cells)
    return [(round(own.width / cell), round(own.height / cell)) for own, cell in zip(pictures, cells, strict=True)]


def cells_of(picture: Image.Image, grid: Size) -> np.ndarray:
    """(rows, columns, 4): the pixel in the middle of each cell."""
    return np.asarray(picture.resize(grid, Image.Resampling.NEAREST))


def is_exactly(picture: Image.Image, grid: Size) -> bool:
    """Whether its cells, enlarged, give it back."""
    rebuilt = picture.resize(grid, Image.Resampling.NEAREST).resize(picture.size, Image.Resampling.NEAREST)
    return rebuilt.convert("RGBa").tobytes() == picture.convert("RGBa").tobytes()


def within(grid: Size, cells: int) -> Size:
    """Of the same shape, with at most so many cells."""
    scale = min(1, math.sqrt(cells / math.prod(grid)))
    columns, rows = (max(1, math.floor(side * scale + 1e-9)) for side in grid)
    return min(columns, cells), min(rows, cells)


def _cell_size(picture: Image.Image, hidden: np.ndarray | None) -> float:
    """The largest that leaves the edges on borders between cells. In JPEG, or at an uneven scale, most of them."""
    edges = _edges(picture, hidden)
    exact = int(np.gcd.reduce(np.concatenate([picture.size, *(np.flatnonzero(own) + 1 for own in edges)])))
    if exact > 1 and max(picture.size) <= ART_SIDE * exact:
        return exact
    is_crisp = picture.convert("RGBa").getcolors(MOST_COLOURS + 1) is not None  # then no pixel may be lost
    if is_crisp and max(picture.size) <= ART_SIDE:
        return 1
    for columns in range(2, min(ART_SIDE, picture.width // _SMALLEST_ROUGH_CELL) + 1):
        cell = picture.width / columns
        rows = round(picture.height / cell)
        if not 0 < rows <= ART_SIDE or abs(rows * cell - picture.height) > 1:
            continue
        offsets = [np.abs((np.arange(1, len(own) + 1) + cell / 2) % cell - cell / 2) for own in edges]
        on_borders = sum(own[offset < 0.75].sum() for own, offset in zip(edges, offsets, strict=True))
        is_aligned = on_borders >= _ON_BORDERS * sum(map(np.sum, edges))
        if is_aligned and (not is_crisp or hidden is not None or is_exactly(picture, (columns, rows))):
            return cell
    return exact


def _edges(picture: Image.Image, hidden: np.ndarray | None) -> list[np.ndarray]:
    """How strong they are between each two columns, and each two rows. The cube plays JPEG's ripples down."""
    pixels, edges = np.asarray(picture.convert("RGBa")), []  # in this mode all see-through pixels are equal
    for axis in (1, 0):
        own = np.moveaxis(pixels, axis, 0)
        steps = (np.maximum(own[1:], own[:-1]) - np.minimum(own[1:], own[:-1])).max(-1)
        if hidden is not None:
            is_shown = ~np.moveaxis(hidden, axis, 0)
            steps *= is_shown[1:] & is_shown[:-1]
        edges.append(np.power(steps, 3, dtype=np.float32).sum(1))
    return edges
