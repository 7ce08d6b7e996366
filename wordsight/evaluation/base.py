"""What every evaluation looks like, so that one runner can print, log and resume them all."""

import logging
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from PIL import Image
from pydantic import Field, NonNegativeInt
from scipy import stats

from wordsight.decoding.progressive import DecodingOptions
from wordsight.errors import DeclinedError, WordsightError, require_choice
from wordsight.hardware import serial_blas
from wordsight.llm.meter import tallied
from wordsight.media.examples import Example
from wordsight.progress import tracked
from wordsight.settings import Settings
from wordsight.tasks.models import Models
from wordsight.tokenizers.catalog import is_plain

Record = dict[str, Any]  # one item's outcome, as JSON
log = logging.getLogger(__name__)

# An evaluation's name, and its class in this package.
EVALUATIONS = {
    "fewshot": "fewshot:FewShot",
    "caption": "language:Captions",
    "vqa": "language:Questions",
    "extract": "extracting:Extractions",
    "presence": "objects:Presence",
    "count": "objects:Counts",
    "reconstruct": "reconstruct:Reconstruction",
    "draw": "drawing:Drawings",
    "restore": "restoring:Restorations",
    "transform": "transforming:Transformations",
    "sample": "sampling:Samples",
    "complexity": "complexity:Scores",
    "adaptive": "complexity:Adaptation",
    "compress": "compression:Compression",
}
# With `pixels` or `shapes`.
_IN_PLAIN_WORDS = {
    "reconstruct": "plain.reconstruct:PlainReconstruction",
    "draw": "plain.drawing:PlainDrawings",
    "restore": "plain.restoring:PlainRestorations",
    "transform": "plain.transforming:PlainTransformations",
}
TOKENIZER_HELP = "pixels, shapes, a shipped name or a checkpoint folder."


class EvaluationSettings(Settings):
    data: str
    seed: NonNegativeInt = Field(0, description="Decides every random choice.")


class LimitedSettings(EvaluationSettings):
    limit: int | None = Field(None, ge=1, description="Use only this many items, chosen by the seed.")


class ProgressiveSettings(EvaluationSettings):
    examples: str = Field("", description="Example pictures, apart from those in DATA.")
    decoding: str = Field("auto", description="par, pnar or chained.")
    segment: int | None = Field(None, ge=1, description="Tokens, rows or shapes written for each prompt.")
    window: int | None = Field(None, ge=0, description="Tokens or rows shown before a segment.")
    spelling: str = Field("positional", description="positional, or the tokenizer's own words.")
    temperature: float

    def decoding_options(self) -> DecodingOptions:
        return DecodingOptions(self.decoding, self.segment, self.window, self.temperature, self.spelling)


@dataclass(frozen=True)
class Measurement:
    method: str
    metric: str
    value: float
    margin: float | None = None  # half the width of a 95% interval


@dataclass(frozen=True)
class Report:
    figures: list[Measurement]
    sheet: Image.Image | None = field(default=None, repr=False)


class Evaluation(ABC):
    """An item depends only on the settings and its index, so a run can stop and carry on anywhere."""

    settings_type: ClassVar[type[EvaluationSettings]]
    items: int

    def __init__(self, models: Models, settings: Any) -> None:
        self.models, self.settings = models, settings

    @abstractmethod
    def measure(self, index: int) -> Record: ...

    @abstractmethod
    def report(self, records: Sequence[Record]) -> Report: ...

    def record(self, index: int) -> Record:
        with serial_blas, tallied() as tally:
            outcome = self.measure(index)
        return {"item": index, **outcome, "usage": asdict(tally.usage)}

    def records(self, indices: Sequence[int], title: str) -> Iterator[Record]:
        """An item that the LLM declines is left out, for every method alike."""
        for index in tracked(indices, title):
            try:
                yield self.record(index)
            except DeclinedError as error:
                log.warning("Item %d is left out. %s", index, error)

    def report_on(self, records: Sequence[Record]) -> Report:
        """The report, with the number of items that it leaves out."""
        if not records:
            raise WordsightError("The LLM declined every item, so there is nothing to report.")
        report, missing = self.report(records), self.items - len(records)
        declined = [Measurement("all", "items declined", missing)] if missing else []
        return replace(report, figures=[*report.figures, *declined])

    def random(self, index: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, index])

    def sample(self, population: Sequence[Any], limit: int | None) -> list[Any]:
        """A seeded choice, which a larger limit extends."""
        order = np.random.default_rng(self.settings.seed).permutation(len(population))
        return [population[index] for index in order[:limit]]


def evaluation_type(task: str) -> type[Evaluation]:
    require_choice("task", task, EVALUATIONS)
    kind: type[Evaluation] = pkgutil.resolve_name(f"wordsight.evaluation.{EVALUATIONS[task]}")
    return kind


def open_evaluation(task: str, models: Models, settings: EvaluationSettings) -> Evaluation:
    kind = evaluation_type(task)
    if task in _IN_PLAIN_WORDS and is_plain(getattr(settings, "tokenizer", None)):
        kind = pkgutil.resolve_name(f"wordsight.evaluation.{_IN_PLAIN_WORDS[task]}")
    return kind(models, settings)


def require_apart(tests: Iterable[Example], examples: Iterable[Example]) -> None:
    """A task must never see its own answer."""
    shown = {Path(str(example.media)).resolve() for example in examples}
    for test in tests:
        if Path(str(test.media)).resolve() in shown:
            raise WordsightError(f"{test.media!s} is both a test item and an example. Keep the two sets apart.")


def measured_mean(method: str, metric: str, values: Sequence[float] | np.ndarray) -> Measurement:
    margin = float(stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)) if len(values) > 1 else None
    return Measurement(method, metric, float(np.mean(values)), margin)


def rank_correlation(
    method: str, values: Sequence[float] | np.ndarray, truth: Sequence[float] | np.ndarray
) -> Measurement:
    """Spearman's, and 0 where one side never varies."""
    varies = np.ptp(values) > 0 and np.ptp(truth) > 0
    return Measurement(method, "rank correlation", float(stats.spearmanr(values, truth).statistic) if varies else 0)


def measured_means(records: Sequence[Record], metric: str) -> list[Measurement]:
    """For records that hold `{metric: {method: value}}`. A method that some of them lack is left out."""
    methods = [method for method in records[0][metric] if all(method in record[metric] for record in records)]
    return [measured_mean(method, metric, [record[metric][method] for record in records]) for method in methods]
