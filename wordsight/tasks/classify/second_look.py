"""Asking a hesitant LLM the other way round: what would a picture with this label show?

A modest model loses its way in a list of labels, and favours a place in it. Given one label at a time, it knows well
what to expect. The answer doesn't depend on the query, so each label costs one call for all queries.
"""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from wordsight.eyes.words import Words
from wordsight.prompting.text import plain
from wordsight.tasks.classify.labelled import LabelledFeatures
from wordsight.tasks.models import Models

_OPENING = "Answer:"
_EXAMPLE_WORDS = 8  # taken from each example
_SHOWN_WORDS = 16  # for a label
_REFERENCE_WORDS = 1000


class SecondLook:
    def __init__(self, models: Models, examples: LabelledFeatures, names: Sequence[str]) -> None:
        self._models, self._examples, self._names = models, examples, names
        self._expected: dict[int, dict[str, float]] = {}  # each label's log-probabilities for the words asked so far

    def scores(self, words: Words, labels: Sequence[int]) -> np.ndarray | None:
        """How much more than usual each label makes the LLM expect these words. None if the engine can't tell."""
        said = [plain(word) for word in words]
        if unasked := [label for label in labels if not set(said) <= self._expected.get(label, {}).keys()]:
            asked = list(dict.fromkeys([*self._reference, *said]))
            if (rows := self._models.llm.expect(list(map(self._prompt, unasked)), _OPENING, asked)) is None:
                return None
            # Some labels make all of the eye's words likelier, which says nothing about this picture.
            for label, row in zip(unasked, rows - rows[:, : len(self._reference)].mean(1, keepdims=True), strict=True):
                self._expected.setdefault(label, {}).update(zip(asked, row.tolist(), strict=True))
        expected = [[self._expected[label][word] for word in said] for label in labels]
        return np.asarray(np.average(expected, axis=1, weights=_weights(words)))

    @cached_property
    def _reference(self) -> list[str]:
        eye = self._models.eye
        words = eye.lexicon[: eye.object_words : -(-eye.object_words // _REFERENCE_WORDS)]
        return list(dict.fromkeys(map(plain, words)))

    def _prompt(self, label: int) -> str:
        seen: Counter[str] = Counter()
        for index in self._examples.members[label]:
            words = self._examples.features[index].words(self._models.eye, _EXAMPLE_WORDS, objects_only=True)
            seen.update(dict(zip(words, _weights(words), strict=True)))
        shown = [word for word, _ in seen.most_common(_SHOWN_WORDS)]
        return self._models.render("expect", label=self._names[label], words=shown)


def _weights(words: Words) -> np.ndarray:
    """The eye is too sure of its best word."""
    return np.sqrt(np.maximum(words.scores, 1e-6))
