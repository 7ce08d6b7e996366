"""Which examples go into a prompt, and in what order."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import TypeVar

import numpy as np

T = TypeVar("T")


def nearest_first(similarities: np.ndarray, count: int | None = None) -> list[int]:
    return np.argsort(-similarities, kind="stable")[:count].tolist()


def in_turns(groups: Iterable[Sequence[T]]) -> list[T]:
    """One from each group, then another from each, so that no label dominates any stretch of the prompt."""
    return [item for turn in zip_longest(*groups) for item in turn if item is not None]
