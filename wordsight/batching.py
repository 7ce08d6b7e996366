"""Splitting work into batches."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TypeVar

T = TypeVar("T")


def in_groups(items: Iterable[T], size: int, first: int | None = None) -> Iterator[list[T]]:
    """With `first`, the groups start that small and double, so that the first result comes soon."""
    remaining, length = iter(items), first or size
    while group := list(islice(remaining, length)):
        yield group
        length = min(2 * length, size)
