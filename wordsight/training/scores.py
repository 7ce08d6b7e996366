"""Complexity scores for training pictures. The LLM's replies are cached on disk, so a resumed run gets the same."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager

import numpy as np

from wordsight.hardware import serial_blas
from wordsight.llm.meter import Meter
from wordsight.llm.options import LLMOptions
from wordsight.media.sources import Media
from wordsight.progress import tracked
from wordsight.storage import cache_folder
from wordsight.tasks.complexity.descriptions import Description
from wordsight.tasks.complexity.scorer import Scorer
from wordsight.tasks.models import Models
from wordsight.tokenizers.cat.budgets import jpeg_score


def picture_scores(llm: str, files: Sequence[Media], captions: Sequence[str | None]) -> np.ndarray:
    """A picture without a caption gets one from the LLM."""
    with _opened(llm) as models:
        scorer, seen = Scorer(models), models.example_features(files)
        # All descriptions come first, so that the scoring prompt then stays in the LLM's cache.
        described = [scorer.describe(*pair) for pair in tracked(list(zip(seen, captions, strict=True)), "Describing")]
        return np.array([scorer.of_description(description).score for description in tracked(described, "Scoring")])


def text_scores(llm: str, texts: Sequence[str]) -> np.ndarray:
    with _opened(llm) as models:
        return np.array([Scorer(models).of_description(Description.of_text(text)).score for text in texts])


def jpeg_scores(files: Sequence[Media], side: int, scorer: str) -> np.ndarray:
    return np.array([jpeg_score(file, side, scorer) for file in tracked(files, "Scoring")])


@contextmanager
def _opened(llm: str) -> Iterator[Models]:
    with serial_blas, closing(Models(LLMOptions(llm), meter=Meter(cache=cache_folder()))) as models:
        yield models
