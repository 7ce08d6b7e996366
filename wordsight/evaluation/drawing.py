"""Drawings by class, judged by a classifier that was trained apart."""

from collections.abc import Sequence

import numpy as np
from PIL import Image
from pydantic import Field, PositiveInt

from wordsight.errors import UsageError
from wordsight.evaluation.base import TOKENIZER_HELP, Evaluation, ProgressiveSettings, Record, Report, measured_means
from wordsight.evaluation.baselines import drawn_by_vote, independent_positions
from wordsight.evaluation.judge import JUDGE_STEPS, judge_pictures
from wordsight.evaluation.picture_metrics import psnr
from wordsight.media.examples import LABELLED, by_text, load_examples
from wordsight.tasks.draw.drawer import Drawer
from wordsight.tasks.encoded_examples import EncodedExamples
from wordsight.tasks.models import Models
from wordsight.tasks.picture_options import DRAWING_EXAMPLES, DRAWING_TEMPERATURE
from wordsight.tasks.small_llm import for_llm
from wordsight.tokenizers.catalog import trained_tokenizer
from wordsight.tokenizers.tensors import to_pictures

# A drawing counts as a copy of an example if it comes this close in either way.
_COPY_TOKENS, COPY_PSNR = 0.9, 25


class DrawSettings(ProgressiveSettings):
    tokenizer: str = Field("digits", description=TOKENIZER_HELP)
    temperature: float = Field(DRAWING_TEMPERATURE, description="Higher gives more varied pictures.")
    each: PositiveInt = Field(10, description="Drawings of each class or text.")
    shots: PositiveInt = Field(DRAWING_EXAMPLES, description="Examples of each class, chosen by the seed.")
    all_labels: bool = Field(False, description="Show every label's examples in one prompt, as SPAE does.")
    judge_steps: PositiveInt = Field(JUDGE_STEPS, description="Training steps for the classifier.")


class Drawings(Evaluation):
    """Drawings by class, judged by a classifier. For pixels and shapes, DATA may be a .txt file of things."""

    settings_type = DrawSettings
    settings: DrawSettings

    def __init__(self, models: Models, settings: DrawSettings) -> None:
        super().__init__(models, settings)
        if not settings.examples:
            raise UsageError("A trained tokenizer needs --examples to draw from. shapes and pixels need none.")
        self._real = load_examples(settings.data, LABELLED)
        classes = by_text(load_examples(settings.examples, LABELLED))
        self._labels = sorted(classes)
        self._examples = [example for group in classes.values() for example in self.sample(group, settings.shots)]
        self._encoded = EncodedExamples(trained_tokenizer(settings.tokenizer))
        self.items = settings.each * len(self._labels)

    def measure(self, index: int) -> Record:
        settings, random = self.settings, self.random(index)
        label = self._labels[index // settings.each]
        shown = settings.shots * (len(self._labels) if settings.all_labels else 1)
        drawer = for_llm(self.models, Drawer)(
            self.models, self._encoded, self._examples, label, settings.decoding_options(), shown, settings.all_labels
        )
        *_, drawing = drawer.stages(int(random.integers(2**31)))
        own = drawer.own_examples
        codes = {
            "llm": drawing.codes.values[0, 0],
            "vote": drawn_by_vote(drawer, settings.decoding_options(), random),
            "independent positions": independent_positions(own, random),
            "an example's round trip": own[random.integers(len(own))],
        }
        originals = self._decode(own)
        copies = {
            method: 100
            * bool((own == values).mean(1).max() >= _COPY_TOKENS or max(psnr(made, o) for o in originals) >= COPY_PSNR)
            for (method, values), made in zip(codes.items(), self._decode(np.stack(list(codes.values()))), strict=True)
        }
        return {
            "label": label,
            "codes": {method: values.tolist() for method, values in codes.items()},
            "copies %": copies,
        }

    def report(self, records: Sequence[Record]) -> Report:
        made = {m: self._decode(np.array([record["codes"][m] for record in records])) for m in records[0]["codes"]}
        judged = judge_pictures(
            made, [record["label"] for record in records], self._real, self.settings.examples, self.settings.judge_steps
        )
        return Report(judged.figures + measured_means(records, "copies %"), judged.sheet)

    def _decode(self, codes: np.ndarray) -> list[Image.Image]:
        return to_pictures(self._encoded.tokenizer.decode_squares(codes))
