"""What all of the Agent's methods share: its settings, its models and its caches."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, Literal, Self, TypeVar

import numpy as np

from wordsight.app.agent.batches import as_list, one_or_list
from wordsight.app.settings import ModelSettings
from wordsight.errors import UsageError
from wordsight.eyes.features import Features
from wordsight.eyes.models.base import Eye
from wordsight.llm.meter import Meter, Usage, tallied
from wordsight.llm.protocol import Engine
from wordsight.media.examples import (
    Example,
    by_picture,
    reading_examples,
)
from wordsight.media.fingerprints import fingerprint
from wordsight.media.sources import Media
from wordsight.settings import parse_settings
from wordsight.storage import digest
from wordsight.tasks.complexity.scorer import Scorer
from wordsight.tasks.encoded_examples import EncodedExamples
from wordsight.tasks.results import Answer, Classification
from wordsight.tokenizers.base import Tokenizer
from wordsight.tokenizers.catalog import load_tokenizer

PathLike = str | os.PathLike[str]
T = TypeVar("T")
R = TypeVar("R", Answer, Classification)
Budget = int | Literal["auto"] | None
MAX_WORDS = 1000
_KEPT = 8  # tasks, and tokenizers


class AgentCore:
    def __init__(
        self,
        llm: PathLike | Engine = "embedded",
        eye: str | Eye = "embedded",
        *,
        motion: PathLike = "sweet",
        model: str | None = None,
        chat: bool | None = None,
        context: int | None = None,
        parallel: int = 8,
        timeout: float = 120,
        max_calls: int | None = None,
        cache: PathLike | None = None,
        templates: Mapping[str, PathLike] | None = None,
        lexicon: PathLike | Sequence[str] | None = None,
        ocr: bool = False,
        reasoning: str | None = None,
        max_tokens: int | None = None,
    ) -> None:
        own_llm = None if isinstance(llm, str | os.PathLike) else llm
        own_eye = None if isinstance(eye, str) else eye
        if llm is None or eye is None:
            raise UsageError("llm and eye can't be None. Leave them out for the bundled models.")
        values = {
            "llm": os.fspath(llm) if isinstance(llm, str | os.PathLike) else "embedded",
            "eye": eye if isinstance(eye, str) else "embedded",
            "motion": os.fspath(motion),
            "model": model,
            "chat": chat,
            "context": context,
            "parallel": parallel,
            "timeout": timeout,
            "max_calls": max_calls,
            "cache": cache,
            "templates": templates,
            "lexicon": lexicon,
            "ocr": ocr,
            "reasoning": reasoning,
            "max_tokens": max_tokens,
        }
        self._set_up(values, own_llm, own_eye)

    def _set_up(
        self, values: dict[str, Any], own_llm: Engine | None, own_eye: Eye | None, meter: Meter | None = None
    ) -> None:
        self._settings = parse_settings(ModelSettings, values, "Agent")
        self._own_llm, self._own_eye = own_llm, own_eye
        self._models = self._settings.open(own_llm, own_eye, meter)
        self._turn = threading.RLock()
        self._empty_caches()

    def _empty_caches(self) -> None:
        self._tasks: OrderedDict[object, Any] = OrderedDict()  # least recently used first
        self._scorer = Scorer(self._models)
        self._tokenizer: Callable[..., Tokenizer] = lru_cache(_KEPT)(_opened)
        self._encoded = lru_cache(_KEPT)(EncodedExamples)

    def __getstate__(self) -> dict[str, Any]:
        return self._settings.model_dump() | {"own_llm": self._own_llm, "own_eye": self._own_eye}

    def __setstate__(self, state: dict[str, Any]) -> None:
        values = dict(state)
        own_llm, own_eye = values.pop("own_llm", None), values.pop("own_eye", None)
        self._set_up(values, own_llm, own_eye)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the LLM, the eye and the tokenizers. They load again if the Agent is used again."""
        with self._turn:
            self._models.close()
            self._empty_caches()

    def fork(self, *, ocr: bool | None = None) -> Self:
        """An Agent that doesn't wait for this one. It loads its own models, and shares `usage` and `max_calls`."""
        fork, values = object.__new__(type(self)), self._settings.model_dump()
        fork._set_up(values if ocr is None else values | {"ocr": ocr}, self._own_llm, self._own_eye, self._models.meter)
        return fork

    @property
    def usage(self) -> Usage:
        """Calls and tokens since this Agent was made."""
        return self._models.meter.total.usage

    def _answers(
        self,
        media: Any,
        budget: Budget,
        examples: Sequence[Example],
        options: object,
        prepare: Callable[[int | None], T],
        answer: Callable[[T, Media, Features], R],
    ) -> R | list[R]:
        """A task is prepared once for the same examples, options and number of words."""
        check_budget(budget, MAX_WORDS)
        key, preparing = (examples_key(examples), options), threading.Lock()

        def task_for(words: int | None) -> T:
            with preparing:
                return self._prepared((key, words), lambda: prepare(words))

        def one(query: tuple[Media, Features]) -> R:
            with tallied() as tally:
                result = answer(task_for(self._word_count(budget, query[1])), *query)
            return replace(result, usage=tally.usage)

        with self._turn:
            self._models.reach_server()
            if budget != "auto":  # a mistake in the examples shows before any input is read
                task_for(budget)
            items = as_list(media)
            queries = list(zip(items, self._models.extractor.extract(items), strict=True))
            return one_or_list(media, self._models.each(one, queries))

    def _prepared(self, key: object, prepare: Callable[[], T]) -> T:
        if key not in self._tasks:
            self._tasks[key] = prepare()
            if len(self._tasks) > _KEPT:
                self._tasks.popitem(last=False)
        self._tasks.move_to_end(key)
        task: T = self._tasks[key]
        return task

    def _word_count(self, budget: Budget, features: Features) -> int | None:
        return self._scorer.word_budget(features) if budget == "auto" else budget


def check_budget(budget: object, most: int) -> None:
    if budget not in (None, "auto") and not (isinstance(budget, int | np.integer) and 1 <= budget <= most):
        raise UsageError(f"budget must be between 1 and {most}, or auto, not {budget!r:.40}.")


def examples_key(examples: Sequence[Example]) -> str:
    with reading_examples():
        prints = {group[0].key: fingerprint(group[0].media) for group in by_picture(examples)}
    return digest([(prints[example.key], example.text, example.question) for example in examples])


def _opened(tokenizer: PathLike | Tokenizer) -> Tokenizer:
    return tokenizer if isinstance(tokenizer, Tokenizer) else load_tokenizer(tokenizer)
