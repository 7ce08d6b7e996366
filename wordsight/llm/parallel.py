"""Waiting for several replies at once."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

from wordsight.llm.framing import shared_length

T = TypeVar("T")
R = TypeVar("R")
_WORTH_CACHING = 500  # characters


def in_parallel(work: Callable[[T], R], items: Sequence[T], limit: int) -> list[R]:
    """Results in order. Each thread's calls count toward the caller's tally."""
    if limit == 1 or len(items) < 2:
        return [work(item) for item in items]
    pool = ThreadPoolExecutor(limit)
    try:
        return [task.result() for task in [pool.submit(copy_context().run, work, item) for item in items]]
    finally:
        pool.shutdown(cancel_futures=True)


def first_alone(items: Sequence[T]) -> list[Sequence[T]]:
    """Requests that arrive together each pay for the prefix that they share. One sent ahead puts it in the cache."""
    return [part for part in (items[:1], items[1:]) if part]


class PrefixWarmer:
    """Sends the first prompt alone only if the server has not read their prefix yet."""

    def __init__(self) -> None:
        self._latest = ""

    def batches(self, items: Sequence[T], prompts: Sequence[str]) -> list[Sequence[T]]:
        """The items to send together, in turn: all of them, or the first and then the rest."""
        first, last = min(prompts, default=""), max(prompts, default="")  # what these two share, all do
        shared = first[: shared_length(first, last)]
        unread = len(shared) - shared_length(shared, self._latest)
        self._latest = shared or self._latest
        return first_alone(items) if unread >= _WORTH_CACHING else [items]
