"""SweetTokenizer's two vocabularies and their graph, from captions."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import torch

from wordsight.errors import WordsightError
from wordsight.eyes.meaning.lexicon import FUNCTION_WORDS

WINDOW = 5  # words that share a window of this many are neighbours
_MIN_WORDS = 8


@dataclass(frozen=True)
class CaptionWords:
    appearance: tuple[str, ...]  # nouns and adjectives
    motion: tuple[str, ...]  # verbs and adverbs
    edges: torch.Tensor  # (2, pairs) indices into both together


def caption_words(captions: Iterable[str], known: Collection[str], min_count: int) -> CaptionWords:
    """Each word goes by the part of speech that it has most often, so the vocabularies share none."""
    from textblob.en import tag  # its tagger comes with its own lexicon, and downloads nothing

    sentences = [re.findall("[a-z]+", caption.lower()) for caption in captions]
    uses: dict[str, Counter[str]] = defaultdict(Counter)
    for sentence in filter(None, sentences):
        for word, part in tag(" ".join(sentence), tokenize=False):
            uses[word][part[:2]] += 1
    parts = {
        word: counts.most_common(1)[0][0]
        for word, counts in sorted(uses.items(), key=lambda use: (-use[1].total(), use[0]))
        if counts.total() >= min_count and word in known and word not in FUNCTION_WORDS
    }
    appearance = tuple(word for word, part in parts.items() if part in ("NN", "JJ"))
    verbs = (word for word, part in parts.items() if part in ("VB", "RB"))
    motion = tuple(sorted(verbs, key=lambda word: word != "still"))  # the first may come to mean no change
    if min(len(appearance), len(motion)) < _MIN_WORDS:
        raise WordsightError(
            f"The captions have {len(appearance)} nouns and adjectives and {len(motion)} verbs and adverbs that occur "
            f"{min_count} times or more. Each kind needs {_MIN_WORDS}: give more captions, or lower options.min_count."
        )
    return CaptionWords(appearance, motion, _neighbours(sentences, (*appearance, *motion)))


def _neighbours(sentences: Iterable[Sequence[str]], words: Sequence[str]) -> torch.Tensor:
    places = {word: index for index, word in enumerate(words)}
    pairs = {
        tuple(sorted((places[first], places[second])))
        for sentence in sentences
        for start, first in enumerate(sentence)
        for second in sentence[start + 1 : start + WINDOW]
        if first != second and first in places and second in places
    }
    return torch.tensor(sorted(pairs), dtype=torch.int32).view(-1, 2).T
