"""The public face of wordsight."""

import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, Literal, Self, TypeVar

import numpy as np

from wordsight.app.settings import ModelSettings
from wordsight.decoding.adaptive import TokenChooser
from wordsight.decoding.asking import Answerer, AskOptions
from wordsight.decoding.captioning import Captioner, CaptionOptions
from wordsight.decoding.classifying import Classifier, ClassifyOptions
from wordsight.decoding.complexity import Scorer
from wordsight.decoding.drawing import DRAWING_EXAMPLES, DRAWING_TEMPERATURE, Drawer
from wordsight.decoding.progressive import Progression
from wordsight.decoding.restoring import Restorer
from wordsight.decoding.results import Picture
from wordsight.decoding.shelf import ExampleShelf
from wordsight.errors import UsageError, require_range
from wordsight.llm.meter import Usage, tallied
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
from wordsight.prompting.descriptions import Description
from wordsight.settings import parse_settings
from wordsight.storage import digest
from wordsight.tokenizers.base import Tokenizer
from wordsight.tokenizers.catalog import load_tokenizer
from wordsight.tokenizers.eyes.base import PYRAMID
from wordsight.tokenizers.sight import Sight
from wordsight.tokenizers.words import Words, pyramid_words

PathLike = str | os.PathLike[str]
T = TypeVar("T")
Budget = int | Literal["auto"] | None
MAX_WORDS = 1000
_PICTURE_WORDS = 10
_KEPT = 8  # tasks, and tokenizers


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
    ) -> None:
        self.__setstate__({
            "llm": os.fspath(llm), "eye": eye, "motion": os.fspath(motion), "model": model, "chat": chat,
            "context": context, "parallel": parallel, "timeout": timeout, "max_calls": max_calls, "cache": cache,
            "templates": templates, "lexicon": lexicon,
        })  # fmt: skip

    def __getstate__(self) -> dict[str, Any]:
        return self._settings.model_dump()

    def __setstate__(self, settings: dict[str, Any]) -> None:
        self._settings = parse_settings(ModelSettings, settings, "Agent")
        self._models = self._settings.open()
        self._turn = threading.RLock()
        self._tasks: dict[object, Any] = {}
        self._scorer = Scorer(self._models)
        self._tokenizer: Callable[..., Tokenizer] = lru_cache(_KEPT)(_opened)
        self._shelf = lru_cache(_KEPT)(ExampleShelf)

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

    def words(self, media: Any, budget: Budget = None, *, pyramid: bool = False) -> Any:
        """The best words, or with `pyramid` one for the whole picture, each quarter and each sixteenth."""
        _check_budget(budget, len(PYRAMID) if pyramid else MAX_WORDS)
        with self._turn:
            viewer, items, found = self._models.viewer, _listed(media), list[Words]()
            if pyramid:
                for regions in map(viewer.regions, items):
                    count = self._word_count(budget, Sight(regions[:1])) or len(PYRAMID)
                    found.append(pyramid_words(viewer.eye, regions, count))
            else:
                for sight in viewer.look(items):
                    found.append(sight.words(viewer.eye, sight.budget(self._word_count(budget, sight), _PICTURE_WORDS)))
            return _like(media, found)

    def classify(
        self,
        media: Any,
        examples: Examples | None = None,
        labels: Sequence[str] | None = None,
        method: str = "fused",
        *,
        budget: Budget = None,
        max_examples: int = ClassifyOptions.max_examples,
        shortlist: int = ClassifyOptions.shortlist,
        llm_weight: float = ClassifyOptions.llm_weight,
    ) -> Any:
        """Choose among the examples' labels and any further `labels`, by `llm`, `match` or both (`fused`)."""
        options = ClassifyOptions(method, None, max_examples, shortlist, llm_weight)
        shown = [] if examples is None else load_examples(examples, LABELLED)
        labels = labels if labels is None or isinstance(labels, str) else tuple(labels)
        return self._answers(
            media,
            budget,
            shown,
            (labels, options),
            lambda words: Classifier(self._models, shown, labels, replace(options, budget=words)),
            lambda classifier, _, sight: classifier.answer(sight),
        )

    def caption(
        self,
        media: Any,
        examples: Examples | None = None,
        *,
        budget: Budget = None,
        max_examples: int = CaptionOptions.max_examples,
        samples: int = CaptionOptions.samples,
        seed: int = 0,
    ) -> Any:
        """A sentence in the style of the examples: the best-fitting of `samples`."""
        options = CaptionOptions(None, max_examples, samples, seed)
        shown = None if examples is None else load_examples(examples, CAPTIONED)
        return self._answers(
            media,
            budget,
            shown or [],
            options,
            lambda words: Captioner(self._models, shown, replace(options, budget=words)),
            lambda captioner, _, sight: captioner.answer(sight),
        )

    def ask(
        self,
        media: Any,
        question: str,
        examples: Examples | None = None,
        *,
        choices: Sequence[str] | None = None,
        budget: Budget = None,
        max_examples: int = AskOptions.max_examples,
        llm_weight: float = AskOptions.llm_weight,
    ) -> Any:
        """A short answer: one of `choices`, yes or no, one of the question's own alternatives, or free text."""
        options, question = AskOptions(None, max_examples, llm_weight), checked_text("question", question)
        shown = None if examples is None else load_examples(examples, ANSWERED)
        return self._answers(
            media,
            budget,
            shown or [],
            options,
            lambda words: Answerer(self._models, shown, replace(options, budget=words)),
            lambda answerer, item, sight: answerer.answer(answerer.view(item, question, sight), question, choices),
        )

    def complexity(self, media: Any = None, *, text: str | None = None) -> Any:
        """How much detail a picture holds, from 1 to 9. A `text` stands in for its caption, or for all of it."""
        if media is None and text is None:
            raise UsageError("complexity needs a picture, a text or both.")
        text = None if text is None else checked_text("text", text)
        with self._turn:
            if media is None:
                return self._scorer.of_description(Description.of_text(str(text)))
            sights = self._models.viewer.look(_listed(media))
            return _like(media, self._models.each(lambda sight: self._scorer.of_picture(sight, text), sights))

    def encode(self, media: Any, tokenizer: PathLike | Tokenizer = "cat", *, text: str | None = None) -> Any:
        """Codes with as many tokens as each picture's complexity calls for. `text` stands in for its caption."""
        text = None if text is None else checked_text("text", text)
        with self._turn:
            model = self._tokenizer(tokenizer)
            chooser = TokenChooser(self._models, self._scorer, model)
            return _like(media, [model.encode(item, chooser.tokens(item, text)) for item in _listed(media)])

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
        how = Progression(decoding, segment, window, temperature, spelling)
        shown = load_examples(examples, LABELLED)
        with self._turn:
            drawer = Drawer(
                self._models, self._shelf(self._tokenizer(tokenizer)), shown, text, how, max_examples, all_labels
            )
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
            restorer = Restorer(self._models, self._shelf(self._tokenizer(tokenizer)), pool, damage, how)
            cases = [restorer.prepare(item, mask) for item in _listed(media)]
            return _like(media, self._models.each(lambda case: _finished(restorer.stages(case, seed), on_stage), cases))

    def _answers(
        self,
        media: Any,
        budget: Budget,
        examples: Sequence[Example],
        options: object,
        prepare: Callable[[int | None], T],
        answer: Callable[[T, Media, Sight], Any],
    ) -> Any:
        """A task is prepared once for the same examples, options and number of words."""
        _check_budget(budget, MAX_WORDS)

        def task_for(words: int | None) -> T:
            with preparing:
                task: T = self._tasks.pop((key, words), None) or prepare(words)
                self._tasks = dict([*self._tasks.items(), ((key, words), task)][-_KEPT:])
            return task

        def one(query: tuple[Media, Sight]) -> Any:
            with tallied() as tally:
                result = answer(fixed or task_for(self._word_count(budget, query[1])), *query)
            return replace(result, usage=tally.usage)

        with self._turn:
            key, preparing = (_identity(examples), options), threading.Lock()
            fixed = None if budget == "auto" else task_for(budget)
            queries = list(zip(_listed(media), self._models.viewer.look(_listed(media)), strict=True))
            return _like(media, self._models.each(one, queries))

    def _word_count(self, budget: Budget, sight: Sight) -> int | None:
        return self._scorer.word_budget(sight) if budget == "auto" else budget


def _check_budget(budget: object, most: int) -> None:
    if budget not in (None, "auto") and not (isinstance(budget, int | np.integer) and 1 <= budget <= most):
        raise UsageError(f"budget must be between 1 and {most}, or auto, not {budget!r:.40}.")


def _identity(examples: Sequence[Example]) -> str:
    with reading_examples():
        prints = {group[0].key: fingerprint(group[0].media) for group in by_picture(examples)}
    return digest([(prints[example.key], example.text, example.question) for example in examples])


def _opened(tokenizer: PathLike | Tokenizer) -> Tokenizer:
    return tokenizer if isinstance(tokenizer, Tokenizer) else load_tokenizer(tokenizer)


def _listed(media: Any) -> list[Any]:
    return list(media) if isinstance(media, list | tuple) else [media]


def _like(media: Any, results: list[T]) -> T | list[T]:
    return results if isinstance(media, list | tuple) else results[0]


def _finished(stages: Iterator[Picture], on_stage: Callable[[Picture], object] | None) -> Picture:
    for stage in stages:
        if on_stage:
            on_stage(stage)
    return stage
