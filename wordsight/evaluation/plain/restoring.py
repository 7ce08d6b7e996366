"""Restoring in plain words."""

from collections.abc import Sequence

import numpy as np

from wordsight.errors import UsageError
from wordsight.evaluation.base import Record, Report
from wordsight.evaluation.plain.attempt import attempt
from wordsight.evaluation.restoring import Attempts, Restorations, RestoreSettings, filtered, paired_report
from wordsight.media.pictures import read_picture, resized
from wordsight.media.sources import Media
from wordsight.tasks.encoded_examples import EncodedExamples, best_for
from wordsight.tasks.models import Models
from wordsight.tasks.picture_options import DEFAULT_TOKENIZERS
from wordsight.tasks.plain.painter import Painter
from wordsight.tokenizers.catalog import plain_tokenizer, trained_tokenizer


class PlainRestorations(Restorations):
    def __init__(self, models: Models, settings: RestoreSettings) -> None:
        if settings.damage == "tokens" or settings.protocol == "oracle":
            raise UsageError("damage=tokens and the oracle are for trained tokenizers. For wrong cells, use specks.")
        self._painter = Painter(models, plain_tokenizer(settings.tokenizer), settings.decoding_options())
        super().__init__(models, settings)

    def report(self, records: Sequence[Record]) -> Report:
        return paired_report(records, 96)

    def _trained(self) -> EncodedExamples:
        return best_for([EncodedExamples(trained_tokenizer(name)) for name in DEFAULT_TOKENIZERS], self._pool)

    def _attempts(self, file: Media, random: np.random.Generator) -> Attempts:
        picture, side = read_picture(file, transparent=True), self.settings.size
        clean = resized(picture, (side, side)) if side else picture
        damaged, mask = self._damaged(clean, random)
        commission = self._painter.repair(damaged, self._pool, self._damage, mask)
        restored, record = attempt(self._painter, commission, int(random.integers(2**31)), damaged)
        baselines = {**filtered(damaged, mask, self.settings), "draft": self._restorer.prepare(damaged, mask).draft}
        return {"clean": clean, "damaged": damaged, **baselines, "llm": restored}, mask, record
