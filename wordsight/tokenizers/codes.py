"""What a tokenizer makes of a picture or a clip."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

MAGIC = "wordsight-codes"  # opens a file of them
MAX_FRAMES = 10_000
LATENT_DECIMALS = 3


@dataclass(frozen=True, eq=False)
class Codes:
    values: np.ndarray = field(repr=False)  # (rows, tiles, tokens) integers; continuous tokens have a further axis
    size: tuple[int, int]  # width and height of the original
    model: str  # the identity of the weights that can decode it
    vocabulary: Sequence[str] = field(default=(), repr=False)
    frames: int = 1
    fps: float | None = None  # None for a still picture

    @property
    def words(self) -> list[str]:
        """The codes in order: as words if the tokenizer has a vocabulary, else as numbers."""
        if self.values.ndim == 4:
            return [",".join(map(str, token)) for token in self.values.reshape(len(self), -1).tolist()]
        return [self.vocabulary[code] if self.vocabulary else str(code) for code in self.values.flat]

    def __len__(self) -> int:
        return math.prod(self.values.shape[:3])

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Codes):
            return NotImplemented
        return (self.size, self.model) == (other.size, other.model) and np.array_equal(self.values, other.values)
