"""A run of text with its place, as OCR and a PDF both give it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Piece:
    text: str
    left: float
    right: float
    y: float  # of its middle
    height: float
    centres: np.ndarray  # the x of each character; empty if the text doesn't run across

    @property
    def x(self) -> float:
        return (self.left + self.right) / 2


def usual_height(pieces: Sequence[Piece]) -> float:
    return float(np.median(np.repeat([piece.height for piece in pieces], [len(piece.text) for piece in pieces])))


def rows_of(pieces: Sequence[Piece]) -> list[list[Piece]]:
    """From top to bottom, and each from left to right."""
    rows: list[list[Piece]] = []
    for piece in sorted(pieces, key=lambda piece: piece.y):
        if rows and _joins(piece, rows[-1]):
            rows[-1].append(piece)
        else:
            rows.append([piece])
    return [sorted(row, key=lambda piece: piece.left) for row in rows]


def _joins(piece: Piece, row: Sequence[Piece]) -> bool:
    height = min(piece.height, float(np.median([other.height for other in row])))
    is_level = piece.y - sum(other.y for other in row) / len(row) < 0.5 * height
    return is_level and all(min(piece.right, other.right) - max(piece.left, other.left) < height for other in row)
