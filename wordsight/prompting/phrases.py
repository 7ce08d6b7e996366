"""How alike texts are, by the words and short phrases that they share. Rare ones count most."""

import math
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

Phrase = tuple[str, ...]
LONGEST = 3


def words_in(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.lower())


def phrases_in(text: str, length: int) -> Counter[Phrase]:
    words = words_in(text)
    return Counter(zip(*(words[start:] for start in range(length)), strict=False))


class PhraseIndex:
    def __init__(self, groups: Sequence[Sequence[str]]) -> None:
        """A group holds the texts of one example."""
        self._groups = groups
        self._spread = Counter(
            phrase
            for group in groups
            for phrase in {p for text in group for length in range(1, LONGEST + 1) for p in phrases_in(text, length)}
        )
        self.vector = lru_cache(20_000)(self._vector)

    def agreement_with(self, groups: Sequence[int]) -> Callable[[str], float]:
        """A text's mean similarity to the texts of these groups."""
        texts = [text for group in groups for text in self._groups[group]]
        total: dict[Phrase, float] = {}
        for text in texts:
            for phrase, weight in self.vector(text).items():
                total[phrase] = total.get(phrase, 0) + weight / len(texts)
        return lambda text: sum(weight * total.get(phrase, 0) for phrase, weight in self.vector(text).items())

    def similarities(self, text: str) -> np.ndarray:
        """To each group's first text, from 0 to 1."""
        query = self.vector(text)
        vectors = (self.vector(group[0]) for group in self._groups)
        return np.array([sum(query[p] * vector[p] for p in query.keys() & vector.keys()) for vector in vectors])

    def mentions(self, places: Mapping[str, int]) -> csr_array:
        """(groups, lexicon) unit rows: how often each group uses each word of a lexicon."""
        rows, columns, weights = list[int](), list[int](), list[float]()
        for row, group in enumerate(self._groups):
            counts = Counter(places[word] for text in group for word in words_in(text) if word in places)
            length = math.hypot(*counts.values())
            rows += [row] * len(counts)
            columns += counts
            weights += [count / length for count in counts.values()]
        return csr_array((weights, (rows, columns)), shape=(len(self._groups), max(places.values()) + 1))

    def _vector(self, text: str) -> dict[Phrase, float]:
        """Of unit length, with an equal part for each length of phrase."""
        vector: dict[Phrase, float] = {}
        for length in range(1, LONGEST + 1):
            weights = {
                p: n * math.log((len(self._groups) + 2) / (self._spread[p] + 1))
                for p, n in phrases_in(text, length).items()
            }
            norm = math.hypot(*weights.values()) * math.sqrt(LONGEST)
            vector |= {phrase: weight / norm for phrase, weight in weights.items()}
        return vector


def padded(text: str) -> str:
    """In a form in which `in` finds whole words."""
    return f" {' '.join(words_in(text))} "
