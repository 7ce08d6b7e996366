"""Drawing in plain words: classes that a classifier judges, or any things, which the eye tells apart."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from wordsight.errors import WordsightError
from wordsight.evaluation.base import Evaluation, Measurement, Record, Report, measured_mean, measured_means
from wordsight.evaluation.drawing import COPY_PSNR, DrawSettings
from wordsight.evaluation.judge import judge_pictures
from wordsight.evaluation.picture_metrics import psnr
from wordsight.evaluation.plain.attempt import attempt
from wordsight.evaluation.sheets import SIDE, packed, unpacked
from wordsight.media.examples import by_text, checked_text, load_named
from wordsight.media.output import gallery
from wordsight.media.pictures import read_picture, resized, to_rgb
from wordsight.media.text import read_text
from wordsight.tasks.draw.labels import label_names, style_examples
from wordsight.tasks.models import Models
from wordsight.tasks.picture_options import STYLE_EXAMPLES
from wordsight.tasks.plain.painter import Painter
from wordsight.tokenizers.catalog import plain_tokenizer

_ON_SHEET = 120


class PlainDrawings(Evaluation):
    settings_type = DrawSettings
    settings: DrawSettings

    def __init__(self, models: Models, settings: DrawSettings) -> None:
        super().__init__(models, settings)
        self._painter = Painter(models, plain_tokenizer(settings.tokenizer), settings.decoding_options())
        is_list = settings.data.lower().endswith(".txt")
        self._real = [] if is_list else load_named(settings.data)
        self._texts = _texts_in(Path(settings.data)) if is_list else sorted(by_text(self._real))
        classes = by_text(load_named(settings.examples)) if settings.examples else {}
        self._examples = [example for group in classes.values() for example in self.sample(group, settings.shots)]
        self._has_classes = not is_list and all(len(classes.get(text, ())) > 1 for text in self._texts)
        self.items = settings.each * len(self._texts)

    def measure(self, index: int) -> Record:
        settings, text = self.settings, self._texts[index // self.settings.each]
        _, shown = style_examples(self.models, text, self._examples, STYLE_EXAMPLES, settings.all_labels)
        commission, seed = self._painter.drawing(text, shown), int(self.random(index).integers(2**31))
        drawn, record = attempt(self._painter, commission, seed, Image.new("RGB", (SIDE, SIDE), "white"))
        originals = [read_picture(example.media) for example in shown]
        pictures = {"llm": to_rgb(drawn)} | ({"the nearest example": originals[0]} if shown else {})
        if shown:
            closest = max(psnr(resized(pictures["llm"], own.size), own) for own in originals)
            record["copies %"] = {"llm": 100 * (closest >= COPY_PSNR)}
        return record | {"label": text, "pictures": {method: packed(own) for method, own in pictures.items()}}

    def report(self, records: Sequence[Record]) -> Report:
        settings, labels = self.settings, [record["label"] for record in records]
        made = {m: [unpacked(record["pictures"][m]) for record in records] for m in records[0]["pictures"]}
        faults = [
            own for name in ("copies %", "unusable %") if name in records[0] for own in measured_means(records, name)
        ]
        if self._has_classes:
            judged = judge_pictures(made, labels, self._real, settings.examples, settings.judge_steps)
            return Report(judged.figures + faults, judged.sheet)
        figures = [
            measured_mean(method, "named by the eye %", self._named(own, labels)) for method, own in made.items()
        ]
        figures.append(Measurement("chance", "named by the eye %", 100 / len(self._texts)))
        return Report(figures + faults, gallery(list(zip(labels, made["llm"], strict=True))[:_ON_SHEET], SIDE, 10))

    def _named(self, pictures: Sequence[Image.Image], labels: Sequence[str]) -> np.ndarray:
        """100 where the eye picks a picture's own text from all of them."""
        features = np.stack([own.frames.mean(0) for own in self.models.sight.features(pictures)])
        picked = self.models.eye.match_names(features, label_names(self._texts)).argmax(1)
        return np.asarray(100 * (np.array(self._texts)[picked] == labels))


def _texts_in(path: Path) -> list[str]:
    lines = dict.fromkeys(line.strip() for line in read_text(path).splitlines() if line.strip())
    if not lines:
        raise WordsightError(f"{path} is empty. Write one thing to draw on each line.")
    return [checked_text("text to draw", line) for line in lines]
