"""What an English question asks for: its kind, and any region of the picture that it points at."""

import re
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from wordsight.eyes.meaning.taxonomy import taxonomy
from wordsight.eyes.meaning.terms import is_framing
from wordsight.eyes.meaning.text_embedding import embed_texts
from wordsight.eyes.models.base import Box, unit
from wordsight.prompting.builtin import builtin_examples
from wordsight.prompting.phrases import words_in

YES_NO_KINDS = ("presence", "yes-no")
_PLACE = r"(top|upper|bottom|lower|left|right|middle|centre|center)"
# "On the left" is a region. "On the left of the bed" is not.
_REGION = re.compile(
    rf"\b(?:on|in|at|to) the ((?:{_PLACE}[ -]?){{1,2}})(?:side|corner|half|part)?"
    r"(?: ?of (?:the|this) (?:picture|photo|image|frame))?\W*$"
)
_ROWS = {"top": (0, 0.5), "upper": (0, 0.5), "bottom": (0.5, 1), "lower": (0.5, 1)}
_COLUMNS = {"left": (0, 0.5), "right": (0.5, 1)}


def question_vectors(questions: Sequence[str], with_subjects: bool = True) -> np.ndarray:
    """Unit rows. The first two words get dimensions of their own, or "how many" would be lost among the nouns."""
    return np.array([_question_vector(question, with_subjects) for question in questions])


@lru_cache(4096)
def _question_vector(question: str, with_subjects: bool) -> np.ndarray:
    words = words_in(question) or [""]
    vectors = embed_texts([word if with_subjects or not _is_subject(word) else "thing" for word in words])
    return unit(np.concatenate([vectors[0] / 2, vectors[:2][-1] / 2, unit(vectors.sum(0))]))


@lru_cache(1024)
def question_kind(question: str) -> str:
    """One of the kinds in examples/question-kinds.tsv. To teach a new wording, add a row there."""
    kinds, vectors, weights = _kind_model()
    return kinds[int(((vectors @ question_vectors([question], False)[0]) ** 2 @ weights).argmax())]


@cache
def _kind_model() -> tuple[list[str], np.ndarray, np.ndarray]:
    """Kernel ridge regression from the example questions to their kinds."""
    rows = builtin_examples("question-kinds")
    kinds, labels = np.unique([row["kind"] for row in rows], return_inverse=True)
    vectors = question_vectors([row["question"] for row in rows], False)
    weights = np.linalg.solve((vectors @ vectors.T) ** 2 + 0.1 * np.eye(len(rows)), np.eye(len(kinds))[labels])
    return kinds.tolist(), vectors, weights


def _is_subject(word: str) -> bool:
    return not is_framing(word) and taxonomy().is_a(taxonomy().singular(word), "physical entity")


def asks_for_text(question: str) -> bool:
    return question_kind(question) in ("text", "detail")


def named_region(question: str) -> Box | None:
    """The part of the picture that the question points at, if any."""
    if not (match := _REGION.search(question.lower())):
        return None
    places = words_in(match[1])
    default = (0, 1) if set(places) <= {*_ROWS, *_COLUMNS} else (0.25, 0.75)
    top, bottom = next((_ROWS[place] for place in places if place in _ROWS), default)
    left, right = next((_COLUMNS[place] for place in places if place in _COLUMNS), default)
    return left, top, right, bottom
