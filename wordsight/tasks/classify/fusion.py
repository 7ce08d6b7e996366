"""Combining the matcher's log-probabilities with the LLM's."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import log_softmax, logit, logsumexp

from wordsight.eyes.words import Words
from wordsight.llm.meter import Usage

FULL_REACH = -math.log(1e-4)  # the least that a chat model's reply leaves for any answer
SURE = 0.9  # from this probability, an LLM's pick decides, and a match holds against a hesitant LLM
_HESITANT = 0.6


def certainty(scores: np.ndarray) -> float:
    """0 for an LLM that hesitates over its pick, rising to 1 for one that is sure."""
    return round(float(np.interp(np.exp(scores.max()), (_HESITANT, SURE), (0, 1))), 6)


@dataclass(frozen=True)
class LlmScores:
    labels: list[int]  # those that the LLM was offered
    scores: np.ndarray  # their log-probabilities
    words: Words
    prompt: str
    usage: Usage
    exact: bool
    certainty: float  # of its first answer


@dataclass(frozen=True)
class Fusion:
    """Scores are (weight * LLM + (1 - weight) * matcher) / temperature."""

    weight: float
    temperature: float = 1
    reach: float = FULL_REACH  # in a mix, the LLM's log-probabilities count down to minus this
    hesitant: float | None = None  # at weight 1, a hesitant LLM is only added to the matcher, times this

    @classmethod
    def adding(cls, llm_factor: float) -> Self:
        """The matcher as it is, plus the LLM times a factor."""
        return cls(llm_factor / (1 + llm_factor), 1 / (1 + llm_factor))

    def needs_llm(self, matched: np.ndarray, always: bool) -> bool:
        """True if `always`, or if some reply of the LLM could overturn the matcher's best label."""
        second, best = np.sort(matched)[-2:]
        return always or bool((1 - self.weight) * (best - second) < self.weight * self.reach)

    def without_llm(self, matched: np.ndarray) -> np.ndarray:
        return log_softmax((1 - self.weight) / self.temperature * matched, axis=-1)

    def combine(self, matched: np.ndarray, llm: LlmScores | None) -> np.ndarray:
        """The LLM redistributes the probability of the labels that it saw. The others keep the matcher's."""
        if llm is None:
            return self.without_llm(matched)
        inside = self._mixed(matched[llm.labels], llm) / self.temperature
        scores = self.without_llm(matched) if self.weight <= 0.5 else matched.copy()
        scores[llm.labels] = log_softmax(inside) + logsumexp(scores[llm.labels])
        return scores

    def _mixed(self, matched: np.ndarray, llm: LlmScores) -> np.ndarray:
        if self.weight < 1:
            return (1 - self.weight) * matched + self.weight * llm.scores.clip(-self.reach)
        if self.hesitant is None:
            return llm.scores
        nudge = (self.hesitant * (llm.scores - llm.scores.max())).clip(-logit(SURE))
        return np.asarray(llm.certainty * llm.scores + (1 - llm.certainty) * (matched + nudge))
