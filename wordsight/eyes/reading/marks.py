"""A chart's bars, slices and lines, for the values that no label states."""

from collections.abc import Iterator, Sequence

import numpy as np
from PIL import Image
from scipy import ndimage

from wordsight.eyes.reading.pieces import Piece, rows_of, usual_height
from wordsight.eyes.reading.scattered import DIFFERENT, colour_name, commonest, distance

_PIXELS = 1_000_000  # a larger chart is reduced
_SOLID = 7  # pixels; a line is thinner
_MOST_AREAS, _MOST_LINES = 30, 8
_LEAST_AREA = 0.0008  # of the picture; a legend's key is smaller
_HUE = 8  # of 256; a line's pixels are this close to its own


def marks(pieces: Sequence[Piece], pixels: np.ndarray) -> Iterator[str]:
    step = int(np.ceil((pixels.size / 3 / _PIXELS) ** 0.5))
    small, is_text = pixels[::step, ::step], np.zeros(pixels.shape[:2], bool)
    tallest = 3 * usual_height(pieces)  # a pie's slice may be read as a huge D
    for piece in (piece for piece in pieces if piece.height < tallest):
        edges = (piece.y - piece.height / 2, piece.y + piece.height / 2, piece.left, piece.right)
        top, bottom, left, right = (max(0, round(edge)) for edge in edges)
        is_text[top:bottom, left:right] = True
    is_inked = distance(small, commonest(small[::4, ::4])[0]) > DIFFERENT
    is_solid = ndimage.maximum_filter(ndimage.minimum_filter(is_inked, _SOLID), _SOLID)
    is_free = ~is_text[::step, ::step]
    ticks = [piece.x / step for piece in max(rows_of(pieces)[::-1], key=len, default=[])]
    if len(areas := list(_areas(small, is_solid & is_free))) <= _MOST_AREAS:
        yield from areas
    yield from _lines(small, is_inked & is_free & ~ndimage.maximum_filter(is_solid, 5), ticks)


def _areas(pixels: np.ndarray, is_solid: np.ndarray) -> Iterator[str]:
    """Regions of one colour."""
    steps = [distance(pixels, np.roll(pixels, 1, axis)) for axis in (0, 1)]
    is_even = np.maximum.reduce([*steps, *(np.roll(own, -1, axis) for axis, own in enumerate(steps))]) < DIFFERENT / 3
    regions, (height, width) = ndimage.label(is_solid & is_even)[0], is_solid.shape
    for number, (down, across) in enumerate(ndimage.find_objects(regions), 1):
        if (inside := regions[down, across] == number).sum() > _LEAST_AREA * regions.size:
            xs, ys = (
                f"{100 * (s.start - 1) / n:.1f} to {100 * (s.stop + 1) / n:.1f}"
                for s, n in ((across, width), (down, height))
            )
            yield f"{colour_name(np.median(pixels[down, across][inside], axis=0))} area: x {xs}, y {ys}"


def _lines(pixels: np.ndarray, is_thin: np.ndarray, ticks: Sequence[float]) -> Iterator[str]:
    """Each coloured one's height at the labels of the longest row, which is taken for the axis."""
    (height, width), hues = is_thin.shape, np.asarray(Image.fromarray(pixels).convert("HSV"))[..., 0].astype(int)
    strength = distance(pixels, np.roll(pixels, 1, -1))  # between its own channels
    left = is_thin & (strength > DIFFERENT / 2)
    for _ in range(_MOST_LINES):
        if left.sum() < width / 12:
            return
        is_own = left & (np.abs((hues - np.bincount(hues[left]).argmax() + 128) % 256 - 128) <= _HUE)
        left &= ~is_own
        parts = ndimage.label(ndimage.maximum_filter(is_own, _SOLID))[0]
        spans = np.array([0, *(across.stop - across.start for _, across in ndimage.find_objects(parts))])
        ys, xs = np.nonzero(is_own & (spans[parts] > width / 12))
        if not len(xs):
            continue
        points, reach = [], np.clip(ticks, xs.min(), xs.max())
        for x in reach[np.abs(reach - ticks) < width / 40]:
            near = ys[np.abs(xs - x) <= 1]
            crossings = np.split(near, np.flatnonzero(np.diff(near) > 3) + 1) if len(near) else []
            points += [f"{100 * x / width:.0f},{100 * own.mean() / height:.1f}" for own in crossings[:3]]
        if len(points) > 1:
            purest = pixels[ys, xs][np.argsort(strength[ys, xs], kind="stable")[-1 - len(xs) // 10 :]]
            yield f"{colour_name(np.median(purest, axis=0))} line through {' '.join(points)}"
