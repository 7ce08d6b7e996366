"""How honest probabilities are."""

from collections.abc import Sequence

import numpy as np

_BINS = 10


def calibration_error(confidence: Sequence[float] | np.ndarray, right: Sequence[bool] | np.ndarray) -> float:
    """The expected calibration error: the mean gap between confidence and accuracy, in bins of equal width."""
    stated = np.asarray(confidence, float)
    bins = np.minimum((stated * _BINS).astype(int), _BINS - 1)
    return float(np.abs(np.bincount(bins, stated - np.asarray(right, float))).sum() / len(stated))
