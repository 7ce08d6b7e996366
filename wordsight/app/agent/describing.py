"""The Agent's methods that describe a picture: words, captions, answers and complexity."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypedDict, Unpack, overload

from wordsight.app.agent.batches import Batch, as_list, one_or_list
from wordsight.app.agent.core import MAX_WORDS, AgentCore, Budget, PathLike, check_budget
from wordsight.errors import UsageError
from wordsight.eyes.description import describe
from wordsight.eyes.features import Features
from wordsight.eyes.models.base import PYRAMID
from wordsight.eyes.words import Words, pyramid_words
from wordsight.hardware import serial_blas
from wordsight.media.examples import (
    ANSWERED,
    CAPTIONED,
    Examples,
    checked_text,
    load_examples,
)
from wordsight.media.sources import Media
from wordsight.tasks.ask.answerer import Answerer, AskOptions
from wordsight.tasks.caption.captioner import Captioner, CaptionOptions
from wordsight.tasks.complexity.adaptive import TokenChooser
from wordsight.tasks.complexity.descriptions import Description
from wordsight.tasks.results import Answer, Complexity
from wordsight.tokenizers.base import Codes, Tokenizer

_PICTURE_WORDS = 10


class CaptionKeywords(TypedDict, total=False):
    budget: Budget
    max_examples: int
    samples: int | None
    seed: int


class AskKeywords(TypedDict, total=False):
    choices: Sequence[str] | None
    budget: Budget
    max_examples: int
    llm_weight: float | None


class DescribingMethods(AgentCore):
    @overload
    def words(self, media: Media, budget: Budget = ..., *, pyramid: bool = ...) -> Words: ...
    @overload
    def words(self, media: Batch, budget: Budget = ..., *, pyramid: bool = ...) -> list[Words]: ...
    def words(self, media: Media | Batch, budget: Budget = None, *, pyramid: bool = False) -> Words | list[Words]:
        """The best words, or with `pyramid` one for the whole picture, each quarter and each sixteenth."""
        check_budget(budget, len(PYRAMID) if pyramid else MAX_WORDS)
        with self._turn, serial_blas:
            extractor, items, found = self._models.extractor, as_list(media), list[Words]()
            if pyramid:
                for regions in map(extractor.regions, items):
                    count = self._word_count(budget, Features(regions[:1])) or len(PYRAMID)
                    found.append(pyramid_words(extractor.eye, regions, count))
            else:
                for item, features in zip(items, extractor.extract(items), strict=True):
                    scene = extractor.scene(item, features)
                    count = features.budget(self._word_count(budget, features), _PICTURE_WORDS)
                    found.append(scene.words(count).described(describe(scene, count).description, features.text))
            return one_or_list(media, found)

    @overload
    def caption(self, media: Media, examples: Examples | None = ..., **options: Unpack[CaptionKeywords]) -> Answer: ...
    @overload
    def caption(
        self, media: Batch, examples: Examples | None = ..., **options: Unpack[CaptionKeywords]
    ) -> list[Answer]: ...
    def caption(
        self,
        media: Media | Batch,
        examples: Examples | None = None,
        *,
        budget: Budget = None,
        max_examples: int = CaptionOptions.max_examples,
        samples: int | None = None,
        seed: int = 0,
    ) -> Answer | list[Answer]:
        """A sentence in the style of the examples: the best-fitting of `samples`."""
        options = CaptionOptions(None, max_examples, samples, seed)
        shown = None if examples is None else load_examples(examples, CAPTIONED)
        return self._answers(
            media,
            budget,
            shown or [],
            options,
            lambda words: Captioner(self._models, shown, replace(options, budget=words)),
            lambda captioner, item, features: captioner.answer(self._models.extractor.scene(item, features)),
        )

    @overload
    def ask(
        self, media: Media, question: str, examples: Examples | None = ..., **options: Unpack[AskKeywords]
    ) -> Answer: ...
    @overload
    def ask(
        self, media: Batch, question: str, examples: Examples | None = ..., **options: Unpack[AskKeywords]
    ) -> list[Answer]: ...
    def ask(
        self,
        media: Media | Batch,
        question: str,
        examples: Examples | None = None,
        *,
        choices: Sequence[str] | None = None,
        budget: Budget = None,
        max_examples: int = AskOptions.max_examples,
        llm_weight: float | None = None,
    ) -> Answer | list[Answer]:
        """A short answer: one of `choices` if they are given, and "unknown" with a `.reason` if nothing tells."""
        options, question = AskOptions(None, max_examples, llm_weight), checked_text("question", question)
        shown = None if examples is None else load_examples(examples, ANSWERED)
        return self._answers(
            media,
            budget,
            shown or [],
            options,
            lambda words: Answerer(self._models, shown, replace(options, budget=words)),
            lambda answerer, item, features: answerer.answer(answerer.query(item, features, question, choices)),
        )

    @overload
    def complexity(self, media: Media | None = ..., *, text: str | None = ...) -> Complexity: ...
    @overload
    def complexity(self, media: Batch, *, text: str | None = ...) -> list[Complexity]: ...
    def complexity(
        self, media: Media | Batch | None = None, *, text: str | None = None
    ) -> Complexity | list[Complexity]:
        """How much detail a picture holds, from 1 to 9. A `text` stands in for its caption, or for all of it."""
        if media is None and text is None:
            raise UsageError("complexity needs a picture, a text or both.")
        text = None if text is None else checked_text("text", text)
        with self._turn:
            if media is None:
                return self._scorer.of_description(Description.of_text(str(text)))
            extracted = self._models.extractor.extract(as_list(media))
            return one_or_list(
                media, self._models.each(lambda features: self._scorer.of_picture(features, text), extracted)
            )

    @overload
    def encode(self, media: Media, tokenizer: PathLike | Tokenizer = ..., *, text: str | None = ...) -> Codes: ...
    @overload
    def encode(self, media: Batch, tokenizer: PathLike | Tokenizer = ..., *, text: str | None = ...) -> list[Codes]: ...
    def encode(
        self, media: Media | Batch, tokenizer: PathLike | Tokenizer = "cat", *, text: str | None = None
    ) -> Codes | list[Codes]:
        """Codes with as many tokens as each picture's complexity calls for. `text` stands in for its caption."""
        with self._turn:
            model = self._tokenizer(tokenizer)
            codes = [model.encode(item, self.token_count(item, model, text=text)) for item in as_list(media)]
            return one_or_list(media, codes)

    def token_count(self, media: Media, tokenizer: PathLike | Tokenizer = "cat", *, text: str | None = None) -> int:
        """The tokens for each square that `encode` would choose."""
        text = None if text is None else checked_text("text", text)
        with self._turn, serial_blas:
            return TokenChooser(self._models, self._scorer, self._tokenizer(tokenizer)).tokens(media, text)
