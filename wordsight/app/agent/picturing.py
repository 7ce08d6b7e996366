"""The Agent's methods in which the LLM writes a picture. They import their tasks when called."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict, Unpack, overload

import numpy as np

from wordsight.app.agent.batches import Batch, as_list, one_or_list
from wordsight.app.agent.core import AgentCore
from wordsight.app.agent.session import TokenizerChoice
from wordsight.decoding.progressive import Decoding, DecodingOptions
from wordsight.errors import UsageError, require_range
from wordsight.media.examples import (
    Examples,
    checked_text,
    distinct_media,
    load_named,
    load_pairs,
)
from wordsight.media.pictures import keeping_stills
from wordsight.media.sources import Media, as_media
from wordsight.tasks.picture_options import DEFAULT_TOKENIZERS, DRAWING_TEMPERATURE, Damage
from wordsight.tasks.results import Picture
from wordsight.tokenizers.catalog import is_plain, name_of, plain_tokenizer
from wordsight.tokenizers.codes import Codes
from wordsight.tokenizers.plain.base import PlainCodes, PlainTokenizer
from wordsight.tokenizers.spelling import SpellingStyle

if TYPE_CHECKING:
    from wordsight.tasks.encoded_examples import EncodedExamples
    from wordsight.tasks.pictures import Paths


class PairKeywords(TypedDict, total=False):
    decoding: Decoding
    segment: int | None
    window: int | None
    temperature: float
    spelling: SpellingStyle
    corruption: float
    any_word: bool
    seed: int
    on_stage: Callable[[Picture], object] | None


class PicturingMethods(AgentCore):
    def draw(
        self,
        text: str,
        examples: Examples | None = None,
        tokenizer: "TokenizerChoice | None" = None,
        n: int = 1,
        seed: int = 0,
        *,
        start: Media | Picture | Codes | None = None,
        size: int | None = None,
        decoding: Decoding = "auto",
        segment: int | None = None,
        window: int | None = None,
        temperature: float = DRAWING_TEMPERATURE,
        spelling: SpellingStyle = "positional",
        max_examples: int | None = None,
        all_labels: bool = False,
        on_stage: Callable[[Picture], object] | None = None,
    ) -> list[Picture]:
        """Draw what a text says. A small LLM can only draw one of the examples' labels.

        Args:
            text: What to draw, or how to change `start`.
            examples: Pictures that show a style, labelled as in `classify` or by their files' names.
            tokenizer: "shapes", "pixels", a shipped name, a checkpoint folder or a tokenizer. By default the LLM and
                the pictures choose it, and the result's `tokenizer` says which.
            n: How many pictures.
            seed: The same seed gives the same pictures.
            start: A picture to change: a file, an earlier result, or an SVG that one saved.
            size: The width: for shapes in pixels, and for pixels in cells. By default it is the examples'.
            decoding: "par" writes segments in turn, "pnar" side by side, and "chained" first one and then the other.
            segment: Tokens, rows or shapes written for each prompt.
            window: Tokens or rows shown before a segment.
            temperature: Higher gives more varied pictures.
            spelling: "positional" gives each place its own words, and "own" uses the tokenizer's.
            max_examples: How many examples the prompt shows: 4 in plain words, and otherwise 16.
            all_labels: Show the examples of every label, and not only of the one to draw.
            on_stage: Called with the picture so far, after each round.
        """
        require_range("n", n, 1, 10_000)
        require_range("seed", seed, 0)
        require_range("max_examples", 1 if max_examples is None else max_examples, 1)
        settings = DecodingOptions(decoding, segment, window, temperature, spelling)
        text, shown = checked_text("text to draw", text), [] if examples is None else load_named(examples)
        with self._session.lock, keeping_stills():
            paths = self._paths(tokenizer, settings)
            stages, reading = paths.drawing(text, shown, _to_change(start), size, max_examples, all_labels)
            seeds = np.random.SeedSequence(seed).generate_state(n).tolist()
            first, *others = self._models.each(lambda own_seed: _finished(stages(own_seed), on_stage), seeds)
            return [replace(first, usage=first.usage + reading), *others]

    @overload
    def restore(
        self,
        media: Media | Codes,
        examples: Examples | None = ...,
        damage: Damage = ...,
        mask: Media | None = ...,
        tokenizer: "TokenizerChoice | None" = ...,
        **options: Unpack[PairKeywords],
    ) -> Picture: ...
    @overload
    def restore(
        self,
        media: Batch,
        examples: Examples | None = ...,
        damage: Damage = ...,
        mask: Media | None = ...,
        tokenizer: "TokenizerChoice | None" = ...,
        **options: Unpack[PairKeywords],
    ) -> list[Picture]: ...
    def restore(
        self,
        media: Media | Codes | Batch,
        examples: Examples | None = None,
        damage: Damage = "noise",
        mask: Media | None = None,
        tokenizer: "TokenizerChoice | None" = None,
        *,
        decoding: Decoding = "auto",
        segment: int | None = None,
        window: int | None = None,
        temperature: float = 0,
        spelling: SpellingStyle = "positional",
        corruption: float = 0,
        any_word: bool = False,
        seed: int = 0,
        on_stage: Callable[[Picture], object] | None = None,
    ) -> Picture | list[Picture]:
        """Repair a picture at its own size. The arguments that are not listed here are as in `draw`.

        Args:
            media: A picture, or several. For damage="tokens" it may be `Codes`.
            examples: Other, clean pictures, which may help. With a trained tokenizer, damage="tokens" needs them.
            damage: "noise", "blur", "mask", "shift", "rotation" or "tokens".
            mask: For damage="mask": a picture of the same size, white where something is missing.
            corruption: The share of the first example's tokens that is replaced at random, as SPAE does.
            any_word: Let the LLM write any word of the codebook, and not only the examples' words.
        """
        settings = DecodingOptions(decoding, segment, window, temperature, spelling, corruption, any_word)
        items, pool = as_list(media), [] if examples is None else distinct_media(examples)
        mask = None if mask is None else as_media(mask)
        with self._session.lock, keeping_stills():
            if tokenizer is None and items and isinstance(items[0], Codes):
                tokenizer = name_of(items[0].model)
            work = self._paths(tokenizer, settings).restoring(pool, damage, mask)
            # One at a time, since a large picture's working copies take much memory.
            results = [_finished(work(item)(seed), on_stage) for item in items]
            return one_or_list(media, results)

    @overload
    def transform(
        self, media: Media, pairs: Examples, tokenizer: "TokenizerChoice | None" = ..., **options: Unpack[PairKeywords]
    ) -> Picture: ...
    @overload
    def transform(
        self, media: Batch, pairs: Examples, tokenizer: "TokenizerChoice | None" = ..., **options: Unpack[PairKeywords]
    ) -> list[Picture]: ...
    def transform(
        self,
        media: Media | Batch,
        pairs: Examples,
        tokenizer: "TokenizerChoice | None" = None,
        *,
        decoding: Decoding = "auto",
        segment: int | None = None,
        window: int | None = None,
        temperature: float = 0,
        spelling: SpellingStyle = "positional",
        corruption: float = 0,
        any_word: bool = False,
        seed: int = 0,
        on_stage: Callable[[Picture], object] | None = None,
    ) -> Picture | list[Picture]:
        """Change a picture as some others were changed. The arguments that are not listed here are as in `restore`.

        Args:
            media: A picture, or several.
            pairs: (before, after) pictures: a list, a table with those columns, or a folder with those two folders.
        """
        settings = DecodingOptions(decoding, segment, window, temperature, spelling, corruption, any_word)
        items, shown = as_list(media), load_pairs(pairs)
        with self._session.lock, keeping_stills():
            work = self._paths(tokenizer, settings).transforming(items, shown)
            return one_or_list(media, self._models.each(lambda stages: _finished(stages(seed), on_stage), work))

    def _paths(self, tokenizer: "TokenizerChoice | None", settings: DecodingOptions) -> "Paths":
        from wordsight.tasks.pictures import Paths

        named = plain_tokenizer(str(tokenizer)) if is_plain(tokenizer) else tokenizer
        plain = named if isinstance(named, PlainTokenizer) else None
        return Paths(self._models, settings, partial(self._encoded_by, named), plain, named not in (None, plain))

    def _encoded_by(self, tokenizer: "TokenizerChoice | None", examples: Sequence[Media]) -> "EncodedExamples":
        """With no tokenizer, the examples choose one."""
        opened = list(map(self._session.tokenizer, DEFAULT_TOKENIZERS if tokenizer is None else [tokenizer]))
        from wordsight.tasks.encoded_examples import EncodedExamples, best_for

        choices = [self._session.prepared(model, partial(EncodedExamples, model)) for model in opened]
        return best_for(choices, examples)


def _to_change(start: "Media | Picture | Codes | None") -> Media | PlainCodes | None:
    """Shapes are taken as they were written, which tracing would lose."""
    if isinstance(start, Picture):
        return _to_change(start.codes) if start.tokenizer == "shapes" else start.image
    if isinstance(start, str | os.PathLike) and Path(start).suffix.lower() in (".svg", ".txt"):
        from wordsight.tokenizers.codefile import read_codes

        start = read_codes(Path(start), edited=True)[0]
    if isinstance(start, Codes) and not isinstance(start, PlainCodes):
        raise UsageError("start takes a picture, or the words of shapes or pixels. Decode these codes first.")
    return as_media(start)


def _finished(stages: Iterator[Picture], on_stage: Callable[[Picture], object] | None) -> Picture:
    for stage in stages:
        if on_stage:
            on_stage(stage)
    return stage
