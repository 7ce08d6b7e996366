"""Learning a change from pairs, in plain words."""

from collections.abc import Sequence
from itertools import chain

from PIL import Image

from wordsight.evaluation.base import Record, Report
from wordsight.evaluation.plain.attempt import attempt
from wordsight.evaluation.restoring import paired_report
from wordsight.evaluation.transforming import Pair, Transformations
from wordsight.media.pictures import read_picture
from wordsight.media.sources import Media
from wordsight.tasks.encoded_examples import EncodedExamples, best_for
from wordsight.tasks.picture_options import DEFAULT_TOKENIZERS
from wordsight.tasks.plain.painter import Painter
from wordsight.tasks.transform import Transformer
from wordsight.tokenizers.catalog import plain_tokenizer, trained_tokenizer


class PlainTransformations(Transformations):
    def report(self, records: Sequence[Record]) -> Report:
        return paired_report(records, 96)

    def _trained(self, pairs: list[Pair]) -> EncodedExamples:
        return best_for([EncodedExamples(trained_tokenizer(name)) for name in DEFAULT_TOKENIZERS], list(chain(*pairs)))

    def _attempts(
        self, before: Media, pairs: list[Pair], transformer: Transformer, seed: int
    ) -> tuple[dict[str, Image.Image], Record]:
        painter = Painter(self.models, plain_tokenizer(self.settings.tokenizer), self.settings.decoding_options())
        result, record = attempt(painter, painter.transformation(before, pairs), seed, read_picture(before))
        return {"draft": transformer.prepare(before).draft, "llm": result}, record
