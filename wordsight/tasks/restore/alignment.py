"""Finding the shift or the turn that a picture has been through, and undoing it."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
import torch
from PIL import Image
from scipy import ndimage

from wordsight.media.pictures import resized
from wordsight.tokenizers.tensors import to_tensor

_TOLERANCE = 10  # levels from black or white, which leaves room for JPEG's ringing
_WORKING_SIDE = 1024  # a turn is measured at this size at most


@dataclass(frozen=True)
class Move:
    """What undoes the damage."""

    x: int = 0
    y: int = 0
    degrees: float = 0

    def apply(self, picture: Image.Image) -> Image.Image:
        resample = Image.Resampling.BICUBIC if self.degrees else Image.Resampling.NEAREST
        return picture.rotate(self.degrees, resample, translate=(self.x, self.y))

    def reversed(self) -> "Move":
        return Move(-self.x, -self.y, -self.degrees)

    def uncovered(self, size: tuple[int, int]) -> np.ndarray:
        """(height, width): where the moved picture has no content, or content that a turn mixed with the margin."""
        missing = np.asarray(self.apply(Image.new("L", size, 255))) < 255
        if not self.degrees:
            return missing
        return np.asarray(ndimage.maximum_filter(missing, 3, mode="constant", cval=True))


def is_on_plain_ground(picture: Image.Image) -> bool:
    """Whether its edge is blank nearly all round, as a digit's is. Then no margin shows how it was moved."""
    return bool(
        (_edge(_levels(picture)) <= _TOLERANCE).mean() > 0.85
    )  # a turn of 45 degrees leaves up to three quarters blank


def shift_from_margins(picture: Image.Image) -> Move:
    levels = _levels(picture)
    return Move(_offset(levels), _offset(levels.T))


def turn_from_corners(picture: Image.Image) -> Move:
    """The angle at which the edges of the blank corners line up best (a Hough transform), if it explains them."""
    scale = min(1, _WORKING_SIDE / max(picture.size))
    levels = _levels(resized(picture, (max(1, round(picture.width * scale)), max(1, round(picture.height * scale)))))
    blank = levels <= _TOLERANCE
    parts = ndimage.label(blank)[0]
    corners = blank & np.isin(parts, _edge(parts))
    y, x = np.nonzero(ndimage.binary_dilation(corners, iterations=4) & ~ndimage.binary_erosion(corners, border_value=1))
    steepness = ndimage.gaussian_gradient_magnitude(levels.astype(np.float32), 0.7)[y, x]
    if not len(x):
        return Move()

    def sharpness(degrees: float) -> float:
        cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
        offsets = np.concatenate([x * cos - y * sin, x * sin + y * cos + 4 * _WORKING_SIDE]) + 2 * _WORKING_SIDE
        lines = np.bincount((4 * offsets).astype(int), np.tile(steepness, 2))
        return float(np.square(ndimage.gaussian_filter1d(lines, 3)).sum())

    coarse = max(np.arange(-45, 45.1, 0.25), key=sharpness)
    best = round(float(max(coarse + np.arange(-0.25, 0.26, 0.02), key=sharpness)), 2)
    # Edges fix the angle only up to a quarter turn, which matters near 45 degrees.
    margins = {
        degrees: np.asarray(Image.new("L", blank.shape[::-1], 255).rotate(degrees)) == 0
        for degrees in (best, best - math.copysign(90, best))
    }
    degrees = min(margins, key=lambda own: ((margins[own] != corners).sum(), abs(own)))
    inner = ndimage.binary_erosion(margins[degrees], border_value=1)
    is_explained = inner.any() and blank[inner].mean() > 0.9
    return Move(degrees=-degrees) if is_explained else Move()


def move_from_examples(picture: Image.Image, pool: torch.Tensor, turning: bool) -> Move:
    """The move after which the picture is nearest to one of the (examples, 3, side, side), smallest first."""
    side = pool.shape[-1]
    if turning:
        moves = [Move(degrees=degrees) for degrees in sorted(range(-45, 46), key=abs)]
    else:
        steps = [np.unique(np.linspace(-(n // 4), n // 4, side // 2 + 1).round()).astype(int) for n in picture.size]
        moves = sorted((Move(int(x), int(y)) for x, y in product(*steps)), key=lambda move: move.x**2 + move.y**2)
    ground = picture.getpixel((0, 0))
    scale = min(1, 2 * side / max(picture.size))
    small = resized(picture, (max(1, round(picture.width * scale)), max(1, round(picture.height * scale))))
    moved = [
        small.rotate(
            move.degrees,
            Image.Resampling.BICUBIC,
            translate=(round(move.x * scale), round(move.y * scale)),
            fillcolor=ground,
        )
        for move in moves
    ]
    candidates = to_tensor(moved, side).mean(1).flatten(1)
    return moves[int(torch.cdist(candidates, pool[:4096].mean(1).flatten(1)).amin(1).argmin())]


def _levels(picture: Image.Image) -> np.ndarray:
    """How far each pixel's brightness is from black, or from white if more of the edge is that."""
    grey = np.asarray(picture.convert("L"))
    return max(grey, 255 - grey, key=lambda levels: (_edge(levels) <= _TOLERANCE).sum())


def _edge(plane: np.ndarray) -> np.ndarray:
    return np.concatenate([plane[0], plane[-1], plane[:, 0], plane[:, -1]])


def _offset(levels: np.ndarray) -> int:
    """Blank columns on the right, less those on the left. A margin has a sharp edge; a dark sky has none."""
    rows, widths = levels[levels.max(1) > 3 * _TOLERANCE], []
    if not len(rows):
        return 0
    for means in (rows.mean(0), rows.mean(0)[::-1]):
        width = int(np.argmax(means > _TOLERANCE / 2))
        widths.append(width if width and means[width] > 3 * means[width - 1] else 0)
    return widths[1] - widths[0]
