"""A picture or a clip as words."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np

from wordsight.eyes.models.base import PYRAMID, BaseEye, Box

_SIDES = ("top", "bottom", "left", "right")


class Words(tuple[str, ...]):
    """A tuple of words, with a score for each.

    A pyramid also has `boxes`: each word's (left, top, right, bottom) as shares of the picture.
    A clip also has `times`: when each word appears, from 0 at the start to 1 at the end.
    If it moves, it has `places` too: empty for an appearance word, and for a motion word where it is.
    `description` is the picture in one line, as an LLM is shown it. The lines that OCR read come last, and are `text`.
    """

    scores: tuple[float, ...]
    boxes: tuple[Box, ...]
    times: tuple[float, ...]
    places: tuple[str, ...]
    description: str = ""
    text: tuple[str, ...] = ()

    def __new__(
        cls,
        words: Iterable[str],
        scores: Iterable[float] = (),
        boxes: Iterable[Box] = (),
        times: Iterable[float] = (),
        places: Iterable[str] = (),
    ) -> Self:
        self = super().__new__(cls, words)
        self.scores, self.times = tuple(map(float, scores)), tuple(map(float, times))
        self.boxes, self.places = tuple(boxes), tuple(places)
        return self

    def pick(self, indices: Sequence[int]) -> "Words":
        def of(values: Sequence[Any]) -> list[Any]:
            return [values[index] for index in indices] if values else []

        return Words(of(self), of(self.scores), of(self.boxes), of(self.times), of(self.places))

    def described(self, description: str, text: Sequence[str]) -> "Words":
        times = self.times and (*self.times, *[0.0] * len(text))
        places = self.places and (*self.places, *[""] * len(text))
        words = Words([*self, *text], [*self.scores, *[1.0] * len(text)], self.boxes, times, places)
        words.description, words.text = description, tuple(text)
        return words

    def best_first(self) -> "Words":
        """Motion words lead, in their own order: they tell clips apart that look alike."""
        moving = self._are_motion()
        return self.pick(sorted(range(len(self)), key=lambda index: -2 if moving[index] else -self.scores[index]))

    def with_places(self) -> list[str]:
        """The first word also says on which sides things move. A small LLM matches one fixed phrase best."""
        if not any(self.places):
            return list(self)
        sides = [side for side in _SIDES if any(side in place for place in self.places)]
        return [f"{self[0]}, motion: {' + '.join(sides) or 'middle'}", *self[1:]]

    def _are_motion(self) -> list[bool]:
        return [bool(place) for place in self.places] or [False] * len(self)


def ranked_words(lexicon: Sequence[str], scores: np.ndarray, budget: int) -> Words:
    """Best first for a picture. For a clip, the best words in the order in which they appear."""
    # The peak is averaged in, so that something on screen only briefly still counts.
    overall = (scores.max(axis=0) + scores.mean(axis=0)) / 2
    chosen = _best_distinct(lexicon, overall, budget)
    if len(scores) == 1:
        return Words((lexicon[i] for i in chosen), overall[chosen])
    onsets = (scores >= scores.max(axis=0) / 2).argmax(axis=0)
    chosen.sort(key=lambda i: onsets[i])
    return Words((lexicon[i] for i in chosen), overall[chosen], times=onsets[chosen] / (len(scores) - 1))


def pyramid_words(eye: BaseEye, regions: np.ndarray, budget: int) -> Words:
    """The best word for each of the first `budget` boxes of the pyramid."""
    scores = eye.score(regions[:budget])
    return Words((eye.lexicon[index] for index in scores.argmax(1)), scores.max(1), PYRAMID[:budget])


def _best_distinct(lexicon: Sequence[str], scores: np.ndarray, count: int) -> list[int]:
    chosen: dict[str, int] = {}
    for index in np.argsort(-scores, kind="stable"):
        if len(chosen) == count or (chosen and scores[index] == 0):
            break
        chosen.setdefault(lexicon[index], int(index))
    return list(chosen.values())
