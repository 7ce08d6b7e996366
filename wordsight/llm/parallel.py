"""Waiting for several replies at once."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def in_parallel(work: Callable[[T], R], items: Sequence[T], limit: int) -> list[R]:
    """Results in order. Each thread's calls count toward the caller's tally."""
    if limit == 1 or len(items) < 2:
        return [work(item) for item in items]
    pool = ThreadPoolExecutor(limit)
    try:
        return [task.result() for task in [pool.submit(copy_context().run, work, item) for item in items]]
    finally:
        pool.shutdown(cancel_futures=True)
