"""Extracted fields against a table of the right ones."""

from collections.abc import Sequence

from pydantic import Field, PositiveInt

from wordsight.errors import DeclinedError
from wordsight.evaluation.base import Evaluation, LimitedSettings, Record, Report, measured_mean, require_apart
from wordsight.evaluation.text_metrics import squashed
from wordsight.media.datasets.table import is_blank
from wordsight.media.examples import Example, load_records
from wordsight.tasks.extract.extractor import EXAMPLES, Extractor
from wordsight.tasks.extract.fields import as_fields
from wordsight.tasks.models import Models
from wordsight.tasks.results import Extraction
from wordsight.tasks.small_llm import for_llm
from wordsight.tasks.small_llm.extract import PointingExtractor


class ExtractSettings(LimitedSettings):
    fields: str = Field(description="The columns to extract, separated by commas.")
    examples: str | None = Field(None, description="A table of worked examples, apart from those in DATA.")
    shots: PositiveInt = Field(EXAMPLES, description="How many of the examples, chosen by the seed.")


class Extractions(Evaluation):
    """Fields that are right, apart from case, spacing and punctuation."""

    settings_type = ExtractSettings

    def __init__(self, models: Models, settings: ExtractSettings) -> None:
        super().__init__(models, settings)
        self._fields, self._tests = as_fields(settings.fields), self.sample(load_records(settings.data), settings.limit)
        self.items = len(self._tests)
        examples = self.sample(load_records(settings.examples), settings.shots) if settings.examples else []
        require_apart((Example(media) for media, _ in self._tests), (Example(media) for media, _ in examples))
        kinds = {"llm": for_llm(models, Extractor), "no llm": PointingExtractor}
        self._extractors = {name: kind(models, self._fields, examples, settings.shots) for name, kind in kinds.items()}

    def measure(self, index: int) -> Record:
        (media, values), found = self._tests[index], {}
        with self.models.sight.reading(True):
            (scene,) = self.models.sight.scenes([media])
        for method, extractor in self._extractors.items():
            try:
                result = extractor.answer(scene)
            except DeclinedError:  # leaving the item out would flatter the LLM
                result = Extraction(dict.fromkeys(self._fields.names))
            found[method] = {"fields": result.fields, "flagged": result.flagged}
        wanted = {name: None if is_blank(own) else str(own) for name, own in self._fields.among(values).items()}
        return {"input": str(media), "wanted": wanted, "found": found}

    def report(self, records: Sequence[Record]) -> Report:
        figures = []
        for method in self._extractors:
            found = [record["found"][method] for record in records]
            right = [
                {name: squashed(value) == squashed(record["wanted"].get(name)) for name, value in own["fields"].items()}
                for record, own in zip(records, found, strict=True)
            ]
            shares: dict[str, list[float]] = {name: [own[name] for own in right] for name in self._fields.names}
            counts = {
                "all fields": [sum(own.values()) for own in right],
                "None": [list(own["fields"].values()).count(None) for own in found],
                "flagged": [len(own["flagged"]) for own in found],
            }
            shares |= {name: [count / len(self._fields.names) for count in own] for name, own in counts.items()}
            figures += [
                measured_mean(method, f"{name} %", [100 * share for share in own]) for name, own in shares.items()
            ]
        return Report(figures)
