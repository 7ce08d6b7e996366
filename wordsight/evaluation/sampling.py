"""A trained generator's pictures, judged by a classifier that was trained apart."""

from collections.abc import Sequence
from itertools import islice

import numpy as np
from PIL import Image
from pydantic import Field, PositiveInt

from wordsight.errors import UsageError
from wordsight.evaluation.base import Evaluation, Measurement, Record, Report
from wordsight.evaluation.judge import JUDGE_STEPS, judge_pictures
from wordsight.evaluation.paper_metrics import OF_SETS, MetricSettings, PaperMetrics
from wordsight.media.clips import Frames
from wordsight.media.examples import LABELLED, load_examples
from wordsight.media.output import contact_sheet
from wordsight.media.pictures import resized
from wordsight.priors.catalog import load_generator
from wordsight.priors.clips import ClipGenerator
from wordsight.progress import tracked
from wordsight.tasks.models import Models


class SampleSettings(MetricSettings):
    prior: str = Field(description="The generator: a shipped name or a checkpoint folder.")
    examples: str | None = Field(None, description="Labelled pictures to train the classifier on.")
    each: PositiveInt = Field(20, description="Pictures of each class.")
    guidance: float | None = Field(None, description="By default, the generator's own.")
    temperature: float | None = Field(None, description="By default, the generator's own.")
    tokens: PositiveInt | None = Field(None, description="For a diffusion generator; by default, each label's own.")
    judge_steps: PositiveInt = Field(JUDGE_STEPS, description="Training steps for the classifier.")


class Samples(Evaluation):
    """A generator's pictures by class, judged by a classifier."""

    settings_type = SampleSettings

    def __init__(self, models: Models, settings: SampleSettings) -> None:
        super().__init__(models, settings)
        self._generator, self._real = load_generator(settings.prior), load_examples(settings.data, LABELLED)
        self._tokenizer = self._generator.open_tokenizer()
        self._metrics, self._is_video = (
            PaperMetrics(settings, models, OF_SETS),
            isinstance(self._generator, ClipGenerator),
        )
        if self._is_video and (settings.examples or not self._metrics.names):
            raise UsageError(
                "The classifier judges pictures. For clips, leave examples out and give metrics: fvd or eye."
            )
        if not settings.examples and not self._metrics.names:
            raise UsageError("Give examples to train the classifier on, metrics, or both.")
        self.items = len(self._generator.config.labels)

    def measure(self, index: int) -> Record:
        settings, label = self.settings, self._generator.config.labels[index]
        seed = int(self.random(index).integers(2**31))
        made = self._generator.sample(
            label, settings.each, seed, settings.guidance, settings.temperature, settings.tokens
        )
        return {"label": label, "codes": [codes.tolist() for codes in made]}

    def report(self, records: Sequence[Record]) -> Report:
        squares = [self._tokenizer.square_codes(np.array(codes)) for record in records for codes in record["codes"]]
        made = [list(self._tokenizer.decode_frames(codes)) for codes in squares]
        figures = self._set_metrics(made) if self._metrics.names else []
        if not self.settings.examples:
            firsts = made[:: self.settings.each]
            rows = [(record["label"], frames[::2]) for record, frames in zip(records, firsts, strict=True)]
            return Report(figures, contact_sheet(rows))
        labels = [record["label"] for record in records for _ in record["codes"]]
        pictures = {"generator": [frames[0] for frames in made]}
        judged = judge_pictures(pictures, labels, self._real, self.settings.examples, self.settings.judge_steps)
        return Report(judged.figures + figures, judged.sheet)

    def _set_metrics(self, made: Sequence[Sequence[Image.Image]]) -> list[Measurement]:
        """Real files are brought to the generator's size and length. Half against half shows what chance gives."""
        size, length, metrics = made[0][0].size, len(made[0]), self._metrics
        real = [
            metrics.embed([resized(frame, size) for frame in islice(Frames(example.media), length)])
            for example in tracked(self.sample(self._real, None), "Real pictures")
        ]
        figures = metrics.of_sets("generator", [metrics.embed(frames) for frames in tracked(made, "Samples")], real)
        return figures + (metrics.of_sets("real, half against half", real[::2], real[1::2]) if len(real) > 3 else [])
