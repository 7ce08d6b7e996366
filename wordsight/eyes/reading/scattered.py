"""Text that is strewn over a chart or an app, with the place and the colours that give it its meaning."""

import colorsys
import json
from collections.abc import Iterator, Sequence

import numpy as np

from wordsight.eyes.reading.pieces import Piece, rows_of

_HUES = {"red": 14, "orange": 42, "yellow": 68, "green": 160, "teal": 190, "blue": 255, "purple": 300, "pink": 345}
DIFFERENT = 24  # levels, in any channel
_LONG = 30  # characters of a line of running text


def is_scattered(pieces: Sequence[Piece]) -> bool:
    return 2 * sum(len(piece.text) for piece in pieces if len(piece.text) >= _LONG) < sum(len(p.text) for p in pieces)


def placed(pieces: Sequence[Piece], pixels: np.ndarray) -> Iterator[str]:
    """A line for each row. The pixels are those in which the places are measured."""
    ground, (height, width) = commonest(pixels[::4, ::4])[0], pixels.shape[:2]
    for row in rows_of(pieces):
        notes = ([f"{100 * p.x / width:.0f},{100 * p.y / height:.0f}", *_colours(p, pixels, ground)] for p in row)
        yield "; ".join(
            f"{json.dumps(piece.text, ensure_ascii=False)} ({', '.join(own)})"
            for piece, own in zip(row, notes, strict=True)
        )


def commonest(pixels: np.ndarray) -> tuple[np.ndarray, float]:
    """The commonest colour, and the share of the pixels that are near it."""
    flat = pixels.reshape(-1, 3).astype(int)
    bins = (flat // 16) @ (256, 16, 1)
    colour = np.median(flat[bins == np.bincount(bins).argmax()], axis=0)
    return colour, float(np.mean(distance(flat, colour) < DIFFERENT))


def colour_name(colour: np.ndarray) -> str:
    hue, lightness, saturation = colorsys.rgb_to_hls(*(colour / 255))
    if np.ptp(colour) < 22:
        return ("black", "dark gray", "gray", "light gray", "white")[np.searchsorted((0.16, 0.4, 0.7, 0.94), lightness)]
    name = next((name for name, end in _HUES.items() if 360 * hue < end), "red")
    name = "brown" if name in ("orange", "yellow") and lightness < 0.36 else name
    return (
        ("dark " if lightness < 0.3 else "light " if lightness > 0.68 else "")
        + "grayish " * bool(saturation < 0.3)
        + name
    )


def _colours(piece: Piece, pixels: np.ndarray, ground: np.ndarray) -> Iterator[str]:
    half = piece.height / 2 if len(piece.centres) else (piece.right - piece.left) / 2
    inside = _part(pixels, piece.left, piece.y - half, piece.right, piece.y + half).reshape(-1, 3)
    if not len(inside):
        return
    behind = commonest(inside)[0]
    ink = np.median(inside[np.argsort(-distance(inside, behind), kind="stable")[: 1 + len(inside) // 25]], axis=0)
    if np.ptp(ink) > 2 * DIFFERENT + np.ptp(behind):
        yield colour_name(ink)
    if distance(behind, ground) > DIFFERENT:
        yield f"on {colour_name(behind)}"
    elif mark := next(_marks_beside(piece, pixels, behind), ""):
        yield mark


def _marks_beside(piece: Piece, pixels: np.ndarray, ground: np.ndarray) -> Iterator[str]:
    """A legend's key or a bar next to the text. Letters and grid lines are too thin to count."""
    x, y, size = piece.x, piece.y, piece.height
    start = max(piece.left, piece.centres[0] - size / 2) if len(piece.centres) else piece.left  # a box may hold its key
    for side, box in (
        ("right of", (start - 1.5 * size, y - size / 5, start, y + size / 5)),
        ("above", (x - size / 3, y + size / 2, x + size / 3, y + 1.6 * size)),
        ("left of", (piece.right, y - size / 5, piece.right + 1.2 * size, y + size / 5)),
    ):
        near = _part(pixels, *box).astype(int)
        if min(near.shape[:2]) >= 3:
            around = np.lib.stride_tricks.sliding_window_view(near, (3, 3), (0, 1))
            solid = near[1:-1, 1:-1][np.ptp(around, axis=(3, 4)).max(-1) < DIFFERENT]
            if len(solid := solid[distance(solid, ground) > DIFFERENT]) >= size / 4:
                yield f"{side} {colour_name(commonest(solid)[0])}"


def _part(pixels: np.ndarray, *box: float) -> np.ndarray:
    left, top, right, bottom = (max(0, round(edge)) for edge in box)
    return pixels[top : bottom + 1, left : right + 1]


def distance(colours: np.ndarray, colour: np.ndarray) -> np.ndarray:
    apart = np.abs(colours.astype(np.int16) - colour.astype(np.int16))
    return np.asarray(np.maximum(np.maximum(apart[..., 0], apart[..., 1]), apart[..., 2]))  # far quicker than max(-1)
