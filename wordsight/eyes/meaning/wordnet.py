"""What English names mean, from the WordNet entries that timm ships."""

import re
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from wordsight.bundled import package_file
from wordsight.eyes.meaning.text_embedding import embed_texts

_MAX_SENSES = 12
_WORD = re.compile(r"[^\W\d_]+")


def imagenet_names() -> list[str]:
    lemmas = _table("imagenet_synset_to_lemma")
    return [lemmas[synset].split(",")[0] for synset in _table("imagenet_synsets")]


def imagenet_embeddings() -> np.ndarray:
    """(1000, dimensions): each class's names and definition."""
    return _embed_entries(list(_table("imagenet_synsets")))


def meanings(name: str) -> np.ndarray:
    """Embeddings of a name and of its senses. A gerenuk is no ImageNet class, but its entry is near the gazelle's."""
    own, stems = embed_texts([name]), _stems(name)
    if senses := _senses().get("".join(stems)):
        return np.concatenate([own, _embed_entries(senses[:_MAX_SENSES])])
    if len(stems) == 2 and (senses := [sense for stem in stems for sense in _senses().get(stem, [])]):
        return np.concatenate([own, own + _embed_entries(senses[:_MAX_SENSES])])
    return own


@lru_cache(16_384)
def is_english(text: str) -> bool:
    """Whether most of its words are in an English dictionary."""
    stems = _stems(text)
    if "".join(stems) in _senses():
        return True
    return 2 * sum(stem in _senses() or stem in _dictionary() for stem in stems) > len(stems)


def _embed_entries(synsets: Sequence[str]) -> np.ndarray:
    lemmas, definitions = _table("imagenet_synset_to_lemma"), _table("imagenet_synset_to_definition")
    vectors = embed_texts([lemmas[s] for s in synsets]) + 1.5 * embed_texts([definitions[s] for s in synsets])
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _stems(text: str) -> list[str]:
    return [
        word[:-1] if len(word) > 3 and word.endswith("s") and word[-2] != "s" else word
        for word in _WORD.findall(text.lower())
    ]


@cache
def _senses() -> dict[str, list[str]]:
    senses: dict[str, list[str]] = {}
    for synset, names in _table("imagenet_synset_to_lemma").items():
        for name in names.split(","):
            if key := "".join(_stems(name)):
                senses.setdefault(key, []).append(synset)
    return senses


@cache
def _dictionary() -> frozenset[str]:
    """The words of the definitions, and those that TextBlob's tagger knows in lower case."""
    tagged = package_file("textblob", "en/en-lexicon.txt", "offline").read_text("utf-8")
    common = re.findall(r"^([a-z]+) (?!FW|NNP)", tagged, re.MULTILINE)
    defining = set(" ".join(_table("imagenet_synset_to_definition").values()).split())
    return frozenset(_stems(" ".join([*common, *defining])))


@cache
def _table(name: str) -> dict[str, str]:
    lines = package_file("timm", f"data/_info/{name}.txt", "offline").read_text("utf-8").splitlines()
    return {line.partition("\t")[0]: line.partition("\t")[2] for line in lines}
