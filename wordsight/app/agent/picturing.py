"""The Agent's methods in which the LLM writes a picture. They import their tasks, and so PyTorch, when called."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, TypedDict, Unpack, overload

import numpy as np

from wordsight.app.agent.batches import Batch, as_list, one_or_list
from wordsight.app.agent.core import AgentCore
from wordsight.app.agent.session import TokenizerChoice
from wordsight.decoding.progressive import Decoding, DecodingOptions
from wordsight.errors import require_range
from wordsight.media.examples import (
    LABELLED,
    Examples,
    distinct_media,
    load_examples,
    load_pairs,
)
from wordsight.media.sources import Media, as_media
from wordsight.tasks.picture_options import DRAWING_EXAMPLES, DRAWING_TEMPERATURE, Damage
from wordsight.tasks.results import Picture
from wordsight.tasks.small_llm import for_llm
from wordsight.tokenizers.catalog import name_of
from wordsight.tokenizers.codes import Codes
from wordsight.tokenizers.spelling import SpellingStyle

if TYPE_CHECKING:
    from wordsight.tasks.encoded_examples import EncodedExamples

_CHOICES = ("digits", "photos")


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
        examples: Examples,
        tokenizer: "TokenizerChoice | None" = None,
        n: int = 1,
        seed: int = 0,
        *,
        decoding: Decoding = "auto",
        segment: int | None = None,
        window: int | None = None,
        temperature: float = DRAWING_TEMPERATURE,
        spelling: SpellingStyle = "positional",
        max_examples: int = DRAWING_EXAMPLES,
        all_labels: bool = False,
        on_stage: Callable[[Picture], object] | None = None,
    ) -> list[Picture]:
        """Draw new pictures like the examples of one label. If no label fits, a UsageError lists the labels.

        Args:
            text: A label, or a description of one.
            examples: Labelled pictures, as in `classify`.
            tokenizer: A shipped name, a checkpoint folder or a `Tokenizer`. By default the examples choose it.
            n: How many pictures.
            seed: The same seed gives the same pictures.
            decoding: "par" writes segments in turn, "pnar" side by side, and "chained" first one and then the other.
            segment: Tokens written for each prompt.
            window: Tokens shown before a segment.
            temperature: Higher gives more varied pictures.
            spelling: "positional" gives each place its own words, and "own" uses the tokenizer's.
            max_examples: How many examples the prompt shows.
            all_labels: Show the examples of every label, and not only of the one to draw.
            on_stage: Called with the picture so far, after each round.
        """
        require_range("n", n, 1, 10_000)
        require_range("seed", seed, 0)
        settings = DecodingOptions(decoding, segment, window, temperature, spelling)
        shown = load_examples(examples, LABELLED)
        with self._session.lock:
            encoded = self._encoded_by(tokenizer, [example.media for example in shown])
            from wordsight.tasks.draw.drawer import Drawer

            drawer = for_llm(self._models, Drawer)(
                self._models, encoded, shown, text, settings, max_examples, all_labels
            )
            seeds = np.random.SeedSequence(seed).generate_state(n).tolist()
            return self._models.each(lambda own_seed: _finished(drawer.stages(own_seed), on_stage), seeds)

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
            examples: Other, clean pictures, which may help. damage="tokens" needs them.
            damage: "noise", "blur", "mask", "shift", "rotation" or "tokens".
            mask: For damage="mask": a picture of the same size, white where something is missing.
            corruption: The share of the first example's tokens that is replaced at random, as SPAE does.
            any_word: Let the LLM write any word of the codebook, and not only the examples' words.
        """
        settings = DecodingOptions(decoding, segment, window, temperature, spelling, corruption, any_word)
        items, pool = as_list(media), [] if examples is None else distinct_media(examples)
        mask = None if mask is None else as_media(mask)
        with self._session.lock:
            if tokenizer is None and items and isinstance(items[0], Codes):
                tokenizer = name_of(items[0].model)
            encoded = self._encoded_by(tokenizer, pool)
            from wordsight.tasks.restore.restorer import Restorer

            restorer = Restorer(self._models, encoded, pool, damage, settings)
            # One at a time, since a large picture's working copies take much memory.
            results = [_finished(restorer.stages(restorer.prepare(item, mask), seed), on_stage) for item in items]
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
        with self._session.lock:
            encoded = self._encoded_by(tokenizer, [picture for side in zip(*shown, strict=True) for picture in side])
            from wordsight.tasks.transform import Transformer

            transformer = Transformer(self._models, encoded, shown, settings)

            def one(item: Media) -> Picture:
                return _finished(transformer.stages(transformer.prepare(item), seed), on_stage)

            return one_or_list(media, self._models.each(one, items))

    def _encoded_by(self, tokenizer: "TokenizerChoice | None", examples: Sequence[Media]) -> "EncodedExamples":
        """With no tokenizer, the examples choose one."""
        opened = list(map(self._session.tokenizer, _CHOICES if tokenizer is None else [tokenizer]))
        from wordsight.tasks.encoded_examples import EncodedExamples, best_for

        choices = [self._session.prepared(model, partial(EncodedExamples, model)) for model in opened]
        return best_for(choices, examples) if examples and len(choices) > 1 else choices[-1]


def _finished(stages: Iterator[Picture], on_stage: Callable[[Picture], object] | None) -> Picture:
    for stage in stages:
        if on_stage:
            on_stage(stage)
    return stage
