"""A picture or a clip as words."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np

from wordsight.tokenizers.eyes.base import PYRAMID, Box, Eye


class Words(tuple[str, ...]):
    """A tuple of words, with a score for each.

    A pyramid also has `boxes`: each word's (left, top, right, bottom) as shares of the picture.
    A clip also has `times`: when each word appears, from 0 at the start to 1 at the end.
    """

    scores: tuple[float, ...]
    boxes: tuple[Box, ...]
    times: tuple[float, ...]

    def __new__(
        cls,
        words: Iterable[str],
        scores: Iterable[float] = (),
        boxes: Iterable[Box] = (),
        times: Iterable[float] = (),
    ) -> Self:
        self = super().__new__(cls, words)
        self.scores, self.boxes, self.times = (
            tuple(map(float, scores)),
            tuple(boxes),
            tuple(map(float, times)),
        )
        return self

    def pick(self, indices: Sequence[int]) -> "Words":
        def of(values: Sequence[Any]) -> list[Any]:
            return [values[index] for index in indices] if values else []

        return Words(of(self), of(self.scores), of(self.boxes), of(self.times))

    def worth_saying(self) -> "Words":
        """Without the words that are far less likely than the best, which an LLM would take just as seriously."""
        return self.pick([index for index, score in enumerate(self.scores) if score >= 0.08 * max(self.scores)])

    def best_first(self) -> "Words":
        return self.pick(sorted(range(len(self)), key=lambda index: -self.scores[index]))


def ranked_words(eye: Eye, features: np.ndarray, budget: int, objects_only: bool = False) -> Words:
    """Best first for a picture. For a clip, the best words in the order in which they appear."""
    scores = eye.score(features)[:, : eye.object_words if objects_only else None]
    # Half peak, half mean: what is on screen briefly still counts.
    overall = (scores.max(axis=0) + scores.mean(axis=0)) / 2
    chosen = _best_distinct(eye.lexicon, overall, budget)
    if len(features) == 1:
        return Words((eye.lexicon[i] for i in chosen), overall[chosen])
    onsets = (scores >= scores.max(axis=0) / 2).argmax(axis=0)
    chosen.sort(key=lambda i: onsets[i])
    return Words((eye.lexicon[i] for i in chosen), overall[chosen], times=onsets[chosen] / (len(features) - 1))


def pyramid_words(eye: Eye, regions: np.ndarray, budget: int) -> Words:
    """The best word for each of the first `budget` boxes of the pyramid."""
    scores = eye.score(regions[:budget])
    return Words((eye.lexicon[index] for index in scores.argmax(1)), scores.max(1), PYRAMID[:budget])


def _best_distinct(lexicon: Sequence[str], scores: np.ndarray, count: int) -> list[int]:
    chosen: dict[str, int] = {}
    for index in np.argsort(-scores, kind="stable"):
        if len(chosen) == count:
            break
        chosen.setdefault(lexicon[index], int(index))
    return list(chosen.values())
