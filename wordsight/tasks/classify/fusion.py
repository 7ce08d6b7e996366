"""Combining the matcher's log-probabilities with the LLM's."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import log_softmax, logsumexp

from wordsight.llm.meter import Usage
from wordsight.tokenizers.lexical.words import Words

FULL_REACH = -math.log(1e-4)  # the least that a chat model's reply leaves for any answer


@dataclass(frozen=True)
class LlmScores:
    labels: list[int]  # those that the LLM was offered
    scores: np.ndarray  # their log-probabilities
    words: Words
    prompt: str
    usage: Usage


@dataclass(frozen=True)
class Fusion:
    """Scores are (weight * LLM + (1 - weight) * matcher) / temperature."""

    weight: float
    temperature: float = 1
    reach: float = FULL_REACH  # in a mix, the LLM's log-probabilities count down to minus this

    @classmethod
    def adding(cls, llm_factor: float) -> Self:
        """The matcher as it is, plus the LLM times a factor."""
        return cls(llm_factor / (1 + llm_factor), 1 / (1 + llm_factor))

    def needs_llm(self, matched: np.ndarray, always: bool) -> bool:
        """Unless it is `always` to be asked, only where some reply of it would overturn the matcher's best label."""
        second, best = np.sort(matched)[-2:]
        return always or bool((1 - self.weight) * (best - second) < self.weight * self.reach)

    def without_llm(self, matched: np.ndarray) -> np.ndarray:
        return log_softmax((1 - self.weight) / self.temperature * matched, axis=-1)

    def combine(self, matched: np.ndarray, llm: LlmScores | None) -> np.ndarray:
        """The labels that the LLM saw share their probability anew. The others keep what matching gave them."""
        if llm is None:
            return self.without_llm(matched)
        said = llm.scores if self.weight == 1 else llm.scores.clip(-self.reach)
        inside = ((1 - self.weight) * matched[llm.labels] + self.weight * said) / self.temperature
        scores = self.without_llm(matched) if self.weight <= 0.5 else matched.copy()
        scores[llm.labels] = log_softmax(inside) + logsumexp(scores[llm.labels])
        return scores
