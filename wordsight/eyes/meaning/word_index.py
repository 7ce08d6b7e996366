"""An eye's words, indexed by meaning."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

from wordsight.eyes.meaning.taxonomy import taxonomy
from wordsight.eyes.meaning.terms import stem


class WordIndex:
    def __init__(self, words: Sequence[str], objects: int) -> None:
        """The first `objects` words name things, and the rest describe the scene."""
        self.words, self.objects = words, objects
        self.stems: dict[str, list[int]] = {}
        for index in range(self.objects, len(self.words)):
            self.stems.setdefault(stem(self.words[index]), []).append(index)
        self.kinds_of = lru_cache(4096)(self._kinds_of)
        self.naming = lru_cache(8)(self._naming)

    def _kinds_of(self, term: str) -> list[int]:
        """The entries that the term is true of."""
        is_a = taxonomy().is_a
        return [index for index, word in enumerate(self._singulars) if is_a(word, term)]

    def _naming(self, things: tuple[str, ...]) -> dict[str, list[int]]:
        """For each thing, the scene words that name it or a kind of it."""
        return {thing: [index for index in self.kinds_of(thing) if index >= self.objects] for thing in things}

    @cached_property
    def _singulars(self) -> list[str]:
        return [word if i < self.objects else taxonomy().singular(word) for i, word in enumerate(self.words)]
