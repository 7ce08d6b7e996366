"""Label scoring: the LLM's log-probabilities for a fixed set of answers."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.special import log_softmax

from wordsight.decoding.prompter import Prompter
from wordsight.llm.protocol import Choice


class LabelScorer:
    def __init__(self, prompter: Prompter) -> None:
        self._prompter = prompter
        self._bias = lru_cache(256)(self._score_content_free)

    def calibrated(self, prompts: Sequence[str], content_free: str, answers: tuple[str, ...]) -> list[Choice]:
        """Less what the LLM favours when the query says nothing. An estimate is too rough for that."""
        return [
            Choice(log_softmax(choice.scores - self._bias(content_free, answers)), True) if choice.exact else choice
            for choice in self._prompter.llm.choose(prompts, answers)
        ]

    def _score_content_free(self, prompt: str, answers: tuple[str, ...]) -> np.ndarray:
        (choice,) = self._prompter.llm.choose([prompt], answers)
        return choice.scores if choice.exact else np.zeros(len(answers))
