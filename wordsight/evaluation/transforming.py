"""Learning a change from pairs, beside the same steps without the LLM."""

from collections.abc import Callable, Sequence

import numpy as np
from PIL import Image, ImageChops, ImageFilter, ImageOps
from pydantic import Field, PositiveInt
from scipy import ndimage

from wordsight.errors import require_choice
from wordsight.evaluation.base import Evaluation, Record, Report, require_apart
from wordsight.evaluation.picture_metrics import psnr
from wordsight.evaluation.restoring import PairSettings, paired_report
from wordsight.evaluation.sheets import thumbnails
from wordsight.media.examples import Example, distinct_media, load_pairs
from wordsight.media.pictures import read_picture, resized
from wordsight.media.sources import Media
from wordsight.tasks.encoded_examples import EncodedExamples
from wordsight.tasks.models import Models
from wordsight.tasks.pairs.decoder import most_common
from wordsight.tasks.small_llm.pairs import VotingPairDecoder
from wordsight.tasks.transform import Transformer
from wordsight.tokenizers.catalog import load_tokenizer

CHANGES: dict[str, Callable[[Image.Image], Image.Image]] = {
    "mirror": ImageOps.mirror,
    "thin": lambda picture: Image.fromarray(ndimage.grey_erosion(np.asarray(picture), (2, 2, 1))),
    "turn": lambda picture: picture.rotate(90),
    "outline": lambda picture: ImageChops.subtract(picture.filter(ImageFilter.MaxFilter(3)), picture),
    "sepia": lambda picture: ImageOps.colorize(picture.convert("L"), "#201000", "#fff0d0"),
}


class TransformSettings(PairSettings):
    examples: str = Field(description="Example pairs, apart from those in DATA; with --change, pictures.")
    tokenizer: str = Field("digits", description="A shipped name or a checkpoint folder.")
    change: str | None = Field(None, description=f"Make the pairs from pictures: {', '.join(CHANGES)}.")
    pairs: PositiveInt = Field(300, description="How many of the example pairs, chosen by the seed.")


class Transformations(Evaluation):
    """PSNR of pictures that are changed as pairs of examples were."""

    settings_type = TransformSettings
    settings: TransformSettings

    def __init__(self, models: Models, settings: TransformSettings) -> None:
        super().__init__(models, settings)
        self._tests, pairs = self._read(settings.data, settings.limit), self._read(settings.examples, settings.pairs)
        self.items = len(self._tests)
        require_apart((Example(before) for before, _ in self._tests), (Example(before) for before, _ in pairs))
        encoded = EncodedExamples(load_tokenizer(settings.tokenizer))
        self._transformer = Transformer(models, encoded, pairs, settings.decoding_options())

    def measure(self, index: int) -> Record:
        before, wanted = map(read_picture, self._tests[index])
        change, seed = self._transformer.prepare(before), int(self.random(index).integers(2**31))
        *_, result = self._transformer.stages(change, seed)
        decoder = VotingPairDecoder(self.models, change.pairs, self.settings.decoding_options(), seed, ask_all=True)
        pictures = {
            "unchanged": before,
            "the pairs' majority": change.image(most_common(decoder.pairs.after)),
            "draft": change.draft,
            "vote": change.image(decoder.vote()),
            "llm": result.image,
        }
        scores = {method: psnr(resized(picture, wanted.size), wanted) for method, picture in pictures.items()}
        return {"PSNR": scores, **thumbnails(index, {"wanted": wanted, **pictures})}

    def report(self, records: Sequence[Record]) -> Report:
        return paired_report(records)

    def _read(self, source: str, count: int) -> list[tuple[Media, Media]]:
        if self.settings.change is None:
            return self.sample(load_pairs(source), count)
        require_choice("change", self.settings.change, CHANGES)
        change = CHANGES[self.settings.change]
        return [(media, change(read_picture(media))) for media in self.sample(distinct_media(source), count)]
