"""The public face of wordsight."""

import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self, TypeVar

import numpy as np

from wordsight.app.settings import ModelSettings
from wordsight.decoding.asking import Answerer, AskOptions
from wordsight.decoding.captioning import Captioner, CaptionOptions
from wordsight.decoding.classifying import Classifier, ClassifyOptions
from wordsight.decoding.drawing import DRAWING_EXAMPLES, DRAWING_TEMPERATURE, Drawer
from wordsight.decoding.progressive import Progression
from wordsight.decoding.restoring import Restorer
from wordsight.decoding.results import Picture
from wordsight.decoding.shelf import ExampleShelf
from wordsight.errors import require_range
from wordsight.llm.meter import Usage
from wordsight.media.examples import (
    ANSWERED,
    CAPTIONED,
    LABELLED,
    Example,
    Examples,
    by_picture,
    checked_text,
    distinct_media,
    load_examples,
    reading_examples,
)
from wordsight.media.fingerprints import fingerprint
from wordsight.media.sources import Media
from wordsight.settings import parse_settings
from wordsight.tokenizers.base import Tokenizer
from wordsight.tokenizers.catalog import load_tokenizer

PathLike = str | os.PathLike[str]
T = TypeVar("T")
_KEPT_TASKS = 8


class Agent:
    """A frozen LLM with an eye. Models load on first use; `close()` or a `with` block releases them.

    Media is a path, bytes, a PIL image or a NumPy array. A list in gives a list out.
    Calls from several threads take turns, and an Agent pickles as its settings.
    docs/python.md describes every argument.
    """

    def __init__(
        self,
        llm: PathLike = "embedded",
        eye: str = "embedded",
        *,
        model: str | None = None,
        chat: bool | None = None,
        context: int | None = None,
        parallel: int = 8,
        timeout: float = 120,
        max_calls: int | None = None,
        cache: PathLike | None = None,
        templates: Mapping[str, PathLike] | None = None,
        lexicon: PathLike | Sequence[str] | None = None,
    ) -> None:
        self.__setstate__({
            "llm": os.fspath(llm), "eye": eye, "model": model, "chat": chat, "context": context, "parallel": parallel,
            "timeout": timeout, "max_calls": max_calls, "cache": cache, "templates": templates, "lexicon": lexicon,
        })  # fmt: skip

    def __getstate__(self) -> dict[str, Any]:
        return self._settings.model_dump()

    def __setstate__(self, settings: dict[str, Any]) -> None:
        self._settings = parse_settings(ModelSettings, settings, "Agent")
        self._models = self._settings.open()
        self._turn = threading.RLock()
        self._tasks: dict[object, Any] = {}
        self._shelves: dict[object, ExampleShelf] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._turn:
            self._models.close()

    @property
    def usage(self) -> Usage:
        """Calls and tokens since this Agent was made."""
        return self._models.meter.total.usage

    def words(self, media: Any, budget: int | None = None, *, pyramid: bool = False) -> Any:
        """The best words, or with `pyramid` one for the whole picture, each quarter and each sixteenth."""
        with self._turn:
            return _like(media, [self._models.viewer.words(item, budget, pyramid) for item in _listed(media)])

    def classify(
        self,
        media: Any,
        examples: Examples | None = None,
        labels: Sequence[str] | None = None,
        method: str = "fused",
        *,
        budget: int = ClassifyOptions.budget,
        max_examples: int = ClassifyOptions.max_examples,
        shortlist: int = ClassifyOptions.shortlist,
        llm_weight: float = ClassifyOptions.llm_weight,
    ) -> Any:
        """Choose among the examples' labels and any further `labels`, by `llm`, `match` or both (`fused`)."""
        options = ClassifyOptions(method, budget, max_examples, shortlist, llm_weight)
        shown = [] if examples is None else load_examples(examples, LABELLED)
        labels = labels if labels is None or isinstance(labels, str) else tuple(labels)
        with self._turn:
            classifier = self._task(shown, (labels, options), lambda: Classifier(self._models, shown, labels, options))
            return self._each(media, lambda _, features: classifier.answer(features))

    def caption(
        self,
        media: Any,
        examples: Examples | None = None,
        *,
        budget: int = CaptionOptions.budget,
        max_examples: int = CaptionOptions.max_examples,
        samples: int = CaptionOptions.samples,
        seed: int = 0,
    ) -> Any:
        """A sentence in the style of the examples: the best-fitting of `samples`."""
        options = CaptionOptions(budget, max_examples, samples, seed)
        shown = None if examples is None else load_examples(examples, CAPTIONED)
        with self._turn:
            captioner = self._task(shown or [], options, lambda: Captioner(self._models, shown, options))
            return self._each(media, lambda _, features: captioner.answer(features))

    def ask(
        self,
        media: Any,
        question: str,
        examples: Examples | None = None,
        *,
        choices: Sequence[str] | None = None,
        budget: int = AskOptions.budget,
        max_examples: int = AskOptions.max_examples,
        llm_weight: float = AskOptions.llm_weight,
    ) -> Any:
        """A short answer: one of `choices`, yes or no, one of the question's own alternatives, or free text."""
        options, question = AskOptions(budget, max_examples, llm_weight), checked_text("question", question)
        shown = None if examples is None else load_examples(examples, ANSWERED)
        with self._turn:
            answerer = self._task(shown or [], options, lambda: Answerer(self._models, shown, options))
            return self._each(
                media,
                lambda item, seen: answerer.answer(answerer.view(item, question, seen), question, choices),
            )

    def draw(
        self,
        text: str,
        examples: Examples,
        tokenizer: PathLike | Tokenizer = "digits",
        n: int = 1,
        seed: int = 0,
        *,
        decoding: str = "auto",
        segment: int | None = None,
        window: int | None = None,
        temperature: float = DRAWING_TEMPERATURE,
        spelling: str = "positional",
        max_examples: int = DRAWING_EXAMPLES,
        all_labels: bool = False,
        on_stage: Callable[[Picture], object] | None = None,
    ) -> list[Picture]:
        """`n` new pictures of the label that `text` names or describes. `on_stage` sees each as it forms."""
        require_range("n", n, 1, 10_000)
        require_range("seed", seed, 0)
        how, shown = (
            Progression(decoding, segment, window, temperature, spelling),
            load_examples(examples, LABELLED),
        )
        with self._turn:
            drawer = Drawer(self._models, self._shelf(tokenizer), shown, text, how, max_examples, all_labels)
            seeds = np.random.SeedSequence(seed).generate_state(n).tolist()
            return self._models.each(lambda own_seed: _finished(drawer.stages(own_seed), on_stage), seeds)

    def restore(
        self,
        media: Any,
        examples: Examples,
        damage: str = "noise",
        mask: Media | None = None,
        tokenizer: PathLike | Tokenizer = "photos",
        *,
        decoding: str = "auto",
        segment: int | None = None,
        window: int | None = None,
        temperature: float = 0,
        spelling: str = "positional",
        seed: int = 0,
        on_stage: Callable[[Picture], object] | None = None,
    ) -> Any:
        """Repair a picture with the help of other, clean ones. For damage="tokens", media may be codes."""
        how, pool = Progression(decoding, segment, window, temperature, spelling), distinct_media(examples)
        with self._turn:
            restorer = Restorer(self._models, self._shelf(tokenizer), pool, damage, how)
            cases = [restorer.prepare(item, mask) for item in _listed(media)]
            return _like(media, self._models.each(lambda case: _finished(restorer.stages(case, seed), on_stage), cases))

    def _each(self, media: Any, answer: Callable[[Media, np.ndarray], T]) -> T | list[T]:
        queries = list(zip(_listed(media), self._models.viewer.look(_listed(media)), strict=True))
        return _like(media, self._models.each(lambda query: answer(*query), queries))

    def _task(self, examples: Sequence[Example], options: object, build: Callable[[], T]) -> T:
        """A task is prepared once for the same examples and options."""
        with reading_examples():
            prints = {group[0].key: fingerprint(group[0].media) for group in by_picture(examples)}
        key = (options, *((prints[example.key], example.text, example.question) for example in examples))
        task: T = self._tasks.pop(key, None) or build()
        self._tasks = dict([*self._tasks.items(), (key, task)][-_KEPT_TASKS:])
        return task

    def _shelf(self, tokenizer: PathLike | Tokenizer) -> ExampleShelf:
        if tokenizer not in self._shelves:
            self._shelves[tokenizer] = ExampleShelf(
                tokenizer if isinstance(tokenizer, Tokenizer) else load_tokenizer(tokenizer)
            )
        return self._shelves[tokenizer]


def _listed(media: Any) -> list[Any]:
    return list(media) if isinstance(media, list | tuple) else [media]


def _like(media: Any, results: list[T]) -> T | list[T]:
    return results if isinstance(media, list | tuple) else results[0]


def _finished(stages: Iterator[Picture], on_stage: Callable[[Picture], object] | None) -> Picture:
    for stage in stages:
        if on_stage:
            on_stage(stage)
    return stage
