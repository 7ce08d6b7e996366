"""Likeness to classes of examples, with no LLM."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import log_softmax

from wordsight.eyes.models.base import unit

_MAX_RESIDUALS = 256


class Prototypes:
    """Class means, compared after shrinking the directions in which examples of the same class vary."""

    def __init__(self, embeddings: np.ndarray, members: Sequence[Sequence[int]], variance: float) -> None:
        """`variance` is what is assumed within a class in every direction."""
        groups = [embeddings[list(indices)] for indices in members]
        residuals = np.concatenate([group - group.mean(0) for group in groups if len(group)])
        residuals = residuals[:: math.ceil(len(residuals) / _MAX_RESIDUALS)]
        _, sizes, self._axes = np.linalg.svd(residuals, full_matrices=False)
        self._damping = 1 - (1 + sizes**2 / len(residuals) / variance) ** -0.5
        self._examples = self._whitened(embeddings)
        self._means = unit(np.stack([self._examples[list(indices)].sum(0) for indices in members]))

    def to_classes(self, embeddings: np.ndarray) -> np.ndarray:
        """Cosines; 0 for a class with no examples."""
        return self._whitened(embeddings) @ self._means.T

    def to_examples(self, embeddings: np.ndarray) -> np.ndarray:
        return self._whitened(embeddings) @ self._examples.T

    def _whitened(self, embeddings: np.ndarray) -> np.ndarray:
        return unit(embeddings - (embeddings @ self._axes.T * self._damping) @ self._axes)


def held_out_fit(embeddings: np.ndarray, members: Sequence[Sequence[int]], scale: float) -> float:
    """The log-probability of the examples' own classes, each when left out. A class's only example doesn't count."""
    groups = [embeddings[list(indices)] for indices in members if indices]
    means, fit = unit(np.stack([group.sum(0) for group in groups])), 0.0
    for own, group in enumerate(groups):
        if len(group) > 1:
            cosines = group @ means.T
            cosines[:, own] = (group * unit(group.sum(0) - group)).sum(1)
            fit += log_softmax(scale * cosines, axis=1)[:, own].sum()
    return fit
