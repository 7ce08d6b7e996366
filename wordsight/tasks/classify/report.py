"""What `fit` found out about a set of examples."""

from collections.abc import Sequence

import numpy as np

from wordsight.settings import Settings

_LISTED = 10
_BINS = 10


class Confusion(Settings):
    label: str
    taken_for: str
    count: int


class Suspect(Settings):
    """An example that looks mislabelled."""

    source: str
    label: str
    looks_like: str
    probability: float


class FitReport(Settings):
    held_out: int = 0  # examples that were left out in turn
    asked: int = 0  # of those, how many the LLM was asked about; `accuracy` is on these, if there are any
    accuracy: dict[str, float] = {}  # noqa: RUF012  # from 0 to 1, for llm, match and fused
    calibration_error: float | None = None
    llm_weight: float | None = None  # the LLM's share of the scores, from 0 to 1; None where the defaults hold
    temperature: float = 1
    match_temperature: float = 1  # for the matcher alone
    confusions: tuple[Confusion, ...] = ()
    suspects: tuple[Suspect, ...] = ()

    def __str__(self) -> str:
        if not self.held_out:
            return "Nothing was measured, and the defaults hold. Fitting needs a label with two or more examples."
        figures = ", ".join(f"{method} {share:.0%}" for method, share in self.accuracy.items())
        lines = [
            f"Right on {self.asked or self.held_out} examples, each left out in turn: {figures}",
            f"LLM's weight {self.llm_weight:.2f}, temperature {self.temperature:.2f}, "
            f"calibration error {self.calibration_error:.2f}",
        ]
        if self.confusions:
            lines.append("Confused:")
            lines += [f"  {c.label} taken for {c.taken_for}: {c.count}" for c in self.confusions[:_LISTED]]
        if self.suspects:
            lines.append("May be mislabelled:")
            lines += [
                f"  {s.source} is labelled {s.label}, and looks like {s.looks_like} ({s.probability:.0%})"
                for s in self.suspects[:_LISTED]
            ]
        return "\n".join(lines)


def calibration_error(confidence: Sequence[float] | np.ndarray, right: Sequence[bool] | np.ndarray) -> float:
    """The expected calibration error: the mean gap between confidence and accuracy, in bins of equal width."""
    stated = np.asarray(confidence, float)
    bins = np.minimum((stated * _BINS).astype(int), _BINS - 1)
    return float(np.abs(np.bincount(bins, stated - np.asarray(right, float))).sum() / len(stated))
