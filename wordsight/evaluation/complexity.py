"""CAT's complexity scores, and what choosing tokens by them gains."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pydantic import Field, PositiveFloat

from wordsight.errors import WordsightError
from wordsight.evaluation.base import (
    Evaluation,
    EvaluationSettings,
    LimitedSettings,
    Measurement,
    Record,
    Report,
    measured_mean,
    rank_correlation,
)
from wordsight.evaluation.picture_metrics import psnr
from wordsight.evaluation.sheets import sheet_of, thumbnails
from wordsight.media.clips import Frames
from wordsight.media.examples import distinct_media
from wordsight.media.pictures import resized
from wordsight.media.sampling import sample_frames
from wordsight.media.tables import read_table
from wordsight.settings import Settings, parse_settings
from wordsight.tasks.complexity.adaptive import TokenChooser
from wordsight.tasks.complexity.descriptions import Description
from wordsight.tasks.complexity.scorer import Scorer
from wordsight.tasks.models import Models
from wordsight.tokenizers.cat.budgets import WHOLE_JPEG, acceptable_levels, fit_thresholds, jpeg_score, levels_for
from wordsight.tokenizers.catalog import trained_tokenizer
from wordsight.tokenizers.seamless import SeamlessTokenizer

_BUILT_IN = Path(__file__).with_name("scored_captions.tsv")


class _ScoredCaption(Settings):
    caption: str
    faces: bool
    text: bool
    score: float = Field(ge=1, le=9)


class Scores(Evaluation):
    """Complexity scores against a table with caption, faces, text and score, or against `built-in`."""

    settings_type = EvaluationSettings

    def __init__(self, models: Models, settings: EvaluationSettings) -> None:
        super().__init__(models, settings)
        path = _BUILT_IN if settings.data == "built-in" else Path(settings.data)
        rows = read_table(path, tuple(_ScoredCaption.model_fields))
        self._rows = [parse_settings(_ScoredCaption, row, f"{path}, line {line}") for line, row in rows]
        self._scorer = Scorer(models)
        if not self._rows:
            raise WordsightError(f"{path}: no captions found.")
        self.items = len(self._rows)

    def measure(self, index: int) -> Record:
        row = self._rows[index]
        description = Description(row.caption, row.faces, row.text)
        scores = {
            "llm": self._scorer.of_description(description).score,
            "length of the caption": len(description.caption),
            "faces and text alone": description.faces + description.text,
        }
        return {"caption": description.caption, "label": row.score, "scores": scores}

    def report(self, records: Sequence[Record]) -> Report:
        labels = [record["label"] for record in records]
        return Report([rank_correlation(m, [r["scores"][m] for r in records], labels) for m in records[0]["scores"]])


class AdaptationSettings(LimitedSettings):
    tokenizer: str = Field("cat", description="A shipped name or a checkpoint folder.")
    tolerance: PositiveFloat = Field(0.0015, description="The squared error that an acceptable ratio may add.")


class Adaptation(Evaluation):
    """Tokens chosen for each picture, beside fixed counts and other ways of choosing."""

    settings_type = AdaptationSettings

    def __init__(self, models: Models, settings: AdaptationSettings) -> None:
        super().__init__(models, settings)
        self._tokenizer = trained_tokenizer(settings.tokenizer)
        self._chooser = TokenChooser(models, Scorer(models), self._tokenizer)
        self._files = self.sample(distinct_media(settings.data), settings.limit)
        self.items = len(self._files)

    def measure(self, index: int) -> Record:
        file, tokenizer, side = self._files[index], self._tokenizer, self._tokenizer.side
        is_whole = isinstance(tokenizer, SeamlessTokenizer)
        picture = next(iter(Frames(file))) if is_whole else resized(sample_frames(file, 1, side)[0], (side, side))
        made = {f"{size} tokens": tokenizer.decode(tokenizer.encode(picture, size)) for size in self._chooser.sizes}
        return {
            "input": str(file),
            "score": self._chooser.score(file),
            "JPEG size": jpeg_score(picture, side, WHOLE_JPEG if is_whole else "jpeg"),
            "random": self.random(index).random(),
            "PSNR": [psnr(decoded, picture) for decoded in made.values()],
            **thumbnails(index, {"original": picture, **made}),
        }

    def report(self, records: Sequence[Record]) -> Report:
        sizes, qualities = np.array(self._chooser.sizes), np.array([record["PSNR"] for record in records])
        measures = {name: np.array([record[name] for record in records]) for name in ("score", "JPEG size", "random")}
        acceptable = acceptable_levels(10 ** (-qualities / 10), self.settings.tolerance)
        choices = {f"{size} tokens": np.full(len(records), level) for level, size in enumerate(sizes)}
        choices["adaptive"] = levels_for(measures["score"], self._chooser.thresholds)
        for name, values in measures.items():  # thresholds under which these pictures average the middle token count
            choices[f"by {name}, equal mean"] = levels_for(
                values, fit_thresholds(values, self._chooser.sizes, sizes[1])
            )
        choices["best acceptable"] = acceptable
        figures: list[Measurement] = []
        for method, levels in choices.items():
            chosen = qualities[np.arange(len(records)), levels]
            figures += [
                measured_mean(method, "tokens", sizes[levels]),
                measured_mean(method, "PSNR", chosen),
                Measurement(method, "PSNR of the mean error", float(-10 * np.log10(np.mean(10 ** (-chosen / 10))))),
                Measurement(method, "PSNR of the worst tenth", float(np.sort(chosen)[: len(chosen) // 10 + 1].mean())),
            ]
        figures += [rank_correlation(f"by {name}, equal mean", values, acceptable) for name, values in measures.items()]
        return Report(figures, sheet_of(records))
