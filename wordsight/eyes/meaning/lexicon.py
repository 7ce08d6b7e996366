"""The words that an open-vocabulary eye chooses from."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from wordsight.errors import WordsightError
from wordsight.eyes.meaning.vocabulary import is_vocabulary, whole_words
from wordsight.media.text import read_text

VOCABULARY_WORDS = 12_000  # about the size of V2L's filtered vocabulary

# Words that can't be seen in a picture.
FUNCTION_WORDS = frozenset(
    """a an the and or but nor of in on at to for from by with without into onto over under up down out off
    is are was were be been being am has have had having do does did will would can could may might must shall
    should it its he she they them his her hers their him we us our you your i me my this that these those there
    here as so if than then while who whom whose which what when where why how not no yes very too also just
    some any each other another both all such only own same about above below through across along around near
    next behind between toward towards against during before after again more most because""".split()  # noqa: SIM905
)


def content_words(text: str) -> list[str]:
    return [word for word in re.findall(r"[^\W\d_]{2,}", text.lower()) if word not in FUNCTION_WORDS]


def load_lexicon(source: str | os.PathLike[str] | Sequence[str], limit: int = VOCABULARY_WORDS) -> list[str]:
    """A list as it is, a file with an entry on each line, or an LLM's `limit` most common whole words."""
    entries: Iterable[str]
    if not isinstance(source, str | os.PathLike):
        entries = source
    elif is_vocabulary(name := os.fsdecode(source)):
        entries = [word for word in whole_words(name) if word not in FUNCTION_WORDS][:limit]
    else:
        entries = read_text(Path(source)).split("\n")
    words = list(dict.fromkeys(" ".join(entry.split()) for entry in entries if entry.strip()))
    if not words:
        raise WordsightError(f"The lexicon {source} has no words.")
    return words


def keep_seen(words: Sequence[str], scores: Iterable[np.ndarray], min_pictures: int) -> list[str]:
    """V2L's filter: the words that reach the top five of at least `min_pictures` pictures."""
    hits = np.zeros(len(words), int)
    for picture_scores in scores:
        hits[np.argsort(-picture_scores)[:5]] += 1
    return [word for word, count in zip(words, hits, strict=True) if count >= min_pictures]
