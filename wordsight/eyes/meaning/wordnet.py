"""What English names mean, from WordNet's entries for ImageNet's 21,843 classes."""

import gzip
import re
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from wordsight.bundled import package_file
from wordsight.eyes.meaning.text_embedding import embed_texts
from wordsight.fitted import EYE, FOLDER

TABLE = FOLDER / EYE / "wordnet.tsv.gz"
_MAX_SENSES = 12
_WORD = re.compile(r"[^\W\d_]+")


class _Entry(NamedTuple):
    is_class: str  # "1" for the 1,000 that the embedded eye knows, which stand in its order
    names: str
    definition: str
    keys: str  # `key_of` each name, which would take too long to work out at each start


def imagenet_names() -> list[str]:
    return [entry.names.split(",")[0] for entry in _entries() if entry.is_class]


@cache
def imagenet_embeddings() -> np.ndarray:
    """(1000, dimensions): each class's names and definition."""
    return _embed_entries([entry for entry in _entries() if entry.is_class])


def meanings(name: str) -> np.ndarray:
    """Embeddings of a name and of its definitions, which link an unknown "gerenuk" to the eye's "gazelle"."""
    own, stems = embed_texts([name]), _stems(name)
    if senses := _senses().get(key_of(name)):
        return np.concatenate([own, _embed_entries(senses[:_MAX_SENSES])])
    if len(stems) == 2 and (senses := [sense for stem in stems for sense in _senses().get(stem, [])]):
        return np.concatenate([own, own + _embed_entries(senses[:_MAX_SENSES])])
    return own


@lru_cache(16_384)
def is_english(text: str) -> bool:
    """Whether most of its words are in an English dictionary."""
    stems = _stems(text)
    if key_of(text) in _senses():
        return True
    return 2 * sum(stem in _senses() or stem in _dictionary() for stem in stems) > len(stems)


def key_of(name: str) -> str:
    """One form for "sea horses", "Seahorse" and "sea_horse"."""
    return "".join(_stems(name))


def _embed_entries(entries: Sequence[_Entry]) -> np.ndarray:
    vectors = embed_texts([e.names for e in entries]) + 1.5 * embed_texts([e.definition for e in entries])
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _stems(text: str) -> list[str]:
    return [
        word[:-1] if len(word) > 3 and word.endswith("s") and word[-2] != "s" else word
        for word in _WORD.findall(text.lower())
    ]


@cache
def _senses() -> dict[str, list[_Entry]]:
    senses: dict[str, list[_Entry]] = {}
    for entry in _entries():
        for key in entry.keys.split():
            senses.setdefault(key, []).append(entry)
    return senses


@cache
def _dictionary() -> frozenset[str]:
    """The words of the definitions, and those that TextBlob's tagger knows in lower case."""
    tagged = package_file("textblob", "en/en-lexicon.txt", "offline").read_text("utf-8")
    common = re.findall(r"^([a-z]+) (?!FW|NNP)", tagged, re.MULTILINE)
    defining = set(" ".join(entry.definition for entry in _entries()).split())
    return frozenset(_stems(" ".join([*common, *defining])))


@cache
def _entries() -> list[_Entry]:
    return [_Entry(*line.split("\t")) for line in gzip.decompress(TABLE.read_bytes()).decode().splitlines()]
