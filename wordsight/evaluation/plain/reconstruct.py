"""A round trip through plain words."""

from collections.abc import Sequence

from wordsight.errors import UsageError
from wordsight.evaluation.base import Evaluation, Record, Report, measured_means
from wordsight.evaluation.baselines import by_thumbnail
from wordsight.evaluation.picture_metrics import psnr, ssim
from wordsight.evaluation.reconstruct import ReconstructSettings
from wordsight.evaluation.sheets import SIDE, sheet_of, thumbnails
from wordsight.media.examples import distinct_media
from wordsight.media.pictures import resized, to_rgb
from wordsight.tasks.models import Models
from wordsight.tasks.plain.choice import read_input
from wordsight.tokenizers.catalog import plain_tokenizer


class PlainReconstruction(Evaluation):
    settings_type = ReconstructSettings

    def __init__(self, models: Models, settings: ReconstructSettings) -> None:
        super().__init__(models, settings)
        if settings.metrics:
            raise UsageError(f"The papers' metrics are for trained tokenizers, not {settings.tokenizer}.")
        self._tokenizer = plain_tokenizer(settings.tokenizer)
        self._files = self.sample(distinct_media(settings.data), settings.limit)
        self.items = len(self._files)

    def measure(self, index: int) -> Record:
        tokenizer, side, picture = self._tokenizer, self.settings.size, read_input(self._files[index], "reconstruct")
        picture = resized(picture, (side, side)) if side else picture
        codes, original = tokenizer.encode(picture), to_rgb(picture)
        made = {
            "round trip": to_rgb(tokenizer.decode(codes)),
            "thumbnail of equal size": by_thumbnail(original, tokenizer.bits(codes)),
        }
        return {
            "input": str(self._files[index]),
            "PSNR": {method: psnr(own, original) for method, own in made.items()},
            "SSIM": {method: ssim(own, original) for method, own in made.items()},
            "exact %": {method: 100 * (own == original) for method, own in made.items()},
            "tokens": {"round trip": len(codes)},
            **thumbnails(index, {"original": original, **made}),
        }

    def report(self, records: Sequence[Record]) -> Report:
        figures = [own for metric in ("PSNR", "SSIM", "exact %", "tokens") for own in measured_means(records, metric)]
        return Report(figures, sheet_of(records, SIDE))
