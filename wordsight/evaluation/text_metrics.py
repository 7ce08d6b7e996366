"""Caption and answer metrics. The tests check the first three against pycocoevalcap, which needs Java to tokenize."""

import math
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from wordsight.eyes.meaning.terms import NUMBERS
from wordsight.prompting.phrases import Phrase, phrases_in, words_in

References = Sequence[Sequence[str]]
_LENGTHS = (1, 2, 3, 4)
_DIGITS = {name: str(number) for number, name in enumerate(NUMBERS)}


def cider(captions: Sequence[str], references: References) -> np.ndarray:
    """CIDEr-D for each caption, times 100 as it is usually quoted."""
    spread = Counter(
        p for group in references for p in {p for text in group for n in _LENGTHS for p in phrases_in(text, n)}
    )

    def vector(text: str, length: int) -> dict[Phrase, float]:
        return {
            p: count * math.log(len(references) / max(1, spread[p])) for p, count in phrases_in(text, length).items()
        }

    def similarity(caption: str, reference: str, length: int) -> float:
        made, wanted = vector(caption, length), vector(reference, length)
        overlap = sum(min(made[p], wanted[p]) * wanted[p] for p in made.keys() & wanted.keys())
        penalty = math.exp(-((len(words_in(caption)) - len(words_in(reference))) ** 2) / 72)
        return penalty * overlap / (math.hypot(*made.values()) * math.hypot(*wanted.values()) or 1)

    pairs = zip(captions, references, strict=True)
    return 1000 * np.array(
        [np.mean([similarity(c, text, n) for text in group for n in _LENGTHS]) for c, group in pairs]
    )


def bleu(captions: Sequence[str], references: References) -> float:
    """Corpus BLEU-4, from 0 to 100."""
    hits, totals, wanted_length = np.zeros(4), np.zeros(4), 0
    for caption, group in zip(captions, references, strict=True):
        for n in _LENGTHS:
            allowed: Counter[Phrase] = Counter()
            for text in group:
                allowed |= phrases_in(text, n)
            hits[n - 1] += (phrases_in(caption, n) & allowed).total()
            totals[n - 1] += phrases_in(caption, n).total()
        wanted_length += min((abs(len(words_in(t)) - len(words_in(caption))), len(words_in(t))) for t in group)[1]
    if not hits.all():
        return 0.0
    return float(100 * math.exp(min(0, 1 - wanted_length / totals[0]) + np.log(hits / totals).mean()))


def rouge_l(captions: Sequence[str], references: References) -> np.ndarray:
    """For each caption, from 0 to 100."""
    scores = []
    for caption, group in zip(captions, references, strict=True):
        made, wanted = words_in(caption), [words_in(text) for text in group]
        shared = [_common_subsequence(made, words) for words in wanted]
        precision = max(shared) / max(1, len(made))
        recall = max(count / max(1, len(words)) for count, words in zip(shared, wanted, strict=True))
        scores.append(244 * precision * recall / (recall + 1.44 * precision) if precision else 0)
    return np.array(scores)


def _common_subsequence(first: Sequence[str], second: Sequence[str]) -> int:
    row = [0] * (len(second) + 1)
    for word in first:
        above = row.copy()
        for i, other in enumerate(second):
            row[i + 1] = above[i] + 1 if word == other else max(above[i + 1], row[i])
    return row[-1]


def same_answer(given: str, wanted: str) -> bool:
    """Exact match, apart from case, punctuation, articles, number words and the order of a list."""

    def normal(answer: str) -> set[tuple[str, ...]]:
        return {
            tuple(_DIGITS.get(w, w) for w in words_in(part) if w not in ("a", "an", "the"))
            for part in answer.split(",")
        }

    return normal(given) == normal(wanted)


def is_near(given: str, wanted: str, tolerance: float) -> bool:
    """Numbers may differ by this share, and a currency or per cent sign doesn't count. All else is as `same_answer`."""
    try:
        made, right = (float(text.strip(" %$€£").replace(",", "")) for text in (given, wanted))
    except ValueError:
        return same_answer(given, wanted)
    is_year = right.is_integer() and 1800 <= right <= 2100  # 5% of one is a century
    return abs(made - right) <= (0 if is_year else tolerance * abs(right))


def squashed(value: object) -> str:
    """Without case, spacing and punctuation."""
    return "" if value is None else re.sub(r"[\W_]", "", str(value).casefold())
