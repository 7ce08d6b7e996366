"""What calls cost: counting, the call budget, and the cache of replies."""

import json
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

from wordsight.errors import DeclinedError, LLMError, require_range
from wordsight.storage import DiskCache, digest


@dataclass(frozen=True)
class Usage:
    calls: int = 0
    prompt_tokens: int = 0
    cached_tokens: int = 0  # the part of prompt_tokens that the engine did not have to read again
    completion_tokens: int = 0
    reasoning_tokens: int = 0  # the part of completion_tokens that was thinking

    def __add__(self, other: "Usage") -> "Usage":
        return Usage(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def __str__(self) -> str:
        return (
            f"LLM calls: {self.calls}; prompt tokens: {self.prompt_tokens} ({self.cached_tokens} cached); "
            f"tokens written: {self.completion_tokens}"
        ) + (f" ({self.reasoning_tokens} of reasoning)" if self.reasoning_tokens else "")


@dataclass
class Tally:
    usage: Usage = Usage()


_open_tallies: ContextVar[tuple[Tally, ...]] = ContextVar("tallies", default=())


@contextmanager
def tallied() -> Iterator[Tally]:
    """What the block spends, apart from whatever other threads spend meanwhile."""
    tally = Tally()
    token = _open_tallies.set((*_open_tallies.get(), tally))
    try:
        yield tally
    finally:
        _open_tallies.reset(token)


_kept_replies: ContextVar[dict[str, tuple[Any, Usage]] | None] = ContextVar("kept replies", default=None)


@contextmanager
def keeping_replies() -> Iterator[None]:
    """Within the block no request is paid for twice, so a batch that one input failed can be redone input by input."""
    token = _kept_replies.set({})
    try:
        yield
    finally:
        _kept_replies.reset(token)


class Meter:
    def __init__(self, max_calls: int | None = None, cache: Path | None = None) -> None:
        if max_calls is not None:
            require_range("max_calls", max_calls, 0)
        self.total = Tally()
        self._max_calls = max_calls
        self._replies = DiskCache(cache / "replies-1.sqlite") if cache else None
        self._lock = threading.Lock()

    def start_call(self) -> None:
        with self._lock:
            if self._max_calls is not None and self.total.usage.calls >= self._max_calls:
                raise LLMError(f"The budget of {self._max_calls} LLM calls is used up. Raise max_calls to go on.")
            self._add(Usage(calls=1))

    def add_tokens(self, prompt: int, cached: int, completion: int) -> None:
        self.add(Usage(0, prompt, cached, completion))

    def add(self, usage: Usage) -> None:
        with self._lock:
            self._add(usage)

    def _add(self, usage: Usage) -> None:
        for tally in (self.total, *_open_tallies.get()):
            tally.usage += usage

    def add_reply(self, reply: dict[str, Any]) -> None:
        self.add(reported_usage(reply))

    def remembered(self, request: object, compute: Callable[[], Any]) -> Any:
        """`compute()`, or its JSON result from an earlier equal request. Failures are not kept."""
        return self.remembered_all([request], lambda _: [compute()])[0]

    def once(self, request: object, compute: Callable[[], Any]) -> Any:
        """As `remembered`, and under `keeping_replies` with no need of a cache. A declined request is kept too."""
        if (kept := _kept_replies.get()) is None:
            return self.remembered(request, compute)
        if (key := digest(request)) in kept:
            outcome, usage = kept[key]
            with self._lock:
                for tally in _open_tallies.get():  # the result still says what it cost
                    tally.usage += usage
        else:
            with tallied() as tally:
                try:
                    outcome = self.remembered(request, compute)
                except DeclinedError as error:
                    outcome = error
            kept[key] = outcome, tally.usage
        if isinstance(outcome, DeclinedError):
            raise outcome
        return outcome

    def remembered_all(self, requests: Sequence[object], compute: Callable[[list[int]], list[Any]]) -> list[Any]:
        """As `remembered`, request by request. `compute` gets the indices of those that are new."""
        if self._replies is None:
            return compute(list(range(len(requests))))
        keys = [digest(request) for request in requests]
        known = {key: json.loads(reply) for key, reply in self._replies.get(keys).items()}
        if new := [index for index, key in enumerate(keys) if key not in known]:
            fresh = {keys[index]: result for index, result in zip(new, compute(new), strict=True)}
            self._replies.put({key: json.dumps(result).encode() for key, result in fresh.items()})
            known |= fresh
        return [known[key] for key in keys]


def reported_usage(reply: dict[str, Any]) -> Usage:
    """The tokens that an OpenAI-style reply reports, which may be none."""
    usage = reply.get("usage")
    prompt, written = reported(usage, "prompt_tokens"), reported(usage, "completion_tokens")
    # Gemini and xAI leave reasoning out of the completion's tokens, and count it in the total.
    apart = max(0, reported(usage, "total_tokens") - prompt - written) if prompt else 0
    reasoning = reported(usage, "completion_tokens_details", "reasoning_tokens") or apart
    return Usage(0, prompt, reported(usage, "prompt_tokens_details", "cached_tokens"), written + apart, reasoning)


def reported(value: Any, *keys: str) -> int:
    """The whole number at this place in a reply, or 0."""
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value if isinstance(value, int) else 0
