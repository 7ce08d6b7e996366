"""What the two forms of the classification prompt share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wordsight.eyes.features import Features
from wordsight.eyes.words import Words
from wordsight.prompting.choice import nearest_first
from wordsight.tasks.classify.labelled import LabelledFeatures
from wordsight.tasks.classify.matcher import Matcher
from wordsight.tasks.classify.options import SHORTLIST, ClassifyOptions
from wordsight.tasks.models import Models


@dataclass(frozen=True)
class Prompt:
    text: str
    labels: list[int]  # the allowed answers
    words: Words  # of the query
    content_free: str | None = None  # the same with an empty query, if the LLM's bias is to be subtracted
    rejected: Sequence[int] = ()  # labels that the LLM turned down in an earlier round


@dataclass(frozen=True, eq=False)
class PromptWriter(ABC):
    models: Models
    examples: LabelledFeatures
    matcher: Matcher
    names: Sequence[str]  # the labels as the LLM reads them
    other: int | None
    options: ClassifyOptions
    budget: int | None

    @abstractmethod
    def write(self, query: Features, matched: np.ndarray) -> Prompt: ...

    def nearest_examples(self, query: Features, labels: Sequence[int]) -> dict[int, list[int]]:
        """A prompt made for one query is read afresh, so it is kept to a third of the shared size."""
        share = max(1, self.options.max_examples // 3 // min(len(self.names), self.options.shortlist or SHORTLIST))
        likeness, members = self.matcher.to_examples(query), self.examples.members
        return {label: [members[label][i] for i in nearest_first(likeness[members[label]], share)] for label in labels}

    def render(self, examples: Sequence[dict[str, Any]], **values: Any) -> str:
        """Every variable is defined in both forms, so that a user's template works with any LLM."""
        unset = {"capable": False, "scores": (), "text": (), "looks_like": (), "other": ""}
        unset |= {"has_looks_like": False, "has_text": False, "suggestion": ""}
        shown = [{"scores": (), "text": (), **example} for example in reversed(examples)]  # the best comes last
        return self.models.render("classify", examples=shown * (1 + self.options.repeats), **(unset | values))
