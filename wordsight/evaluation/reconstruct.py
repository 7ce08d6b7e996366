"""A tokenizer's round trip."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
from PIL import Image
from pydantic import Field, PositiveInt

from wordsight.evaluation.base import (
    TOKENIZER_HELP,
    Evaluation,
    LimitedSettings,
    Measurement,
    Record,
    Report,
    measured_mean,
    measured_means,
)
from wordsight.evaluation.baselines import by_thumbnail
from wordsight.evaluation.paper_metrics import OF_PAIRS, OF_SETS, Embeddings, MetricSettings, PaperMetrics
from wordsight.evaluation.picture_metrics import psnr, seam_ratio, ssim
from wordsight.evaluation.sheets import sheet_of, thumbnails
from wordsight.evaluation.shortcuts import by_components, by_cosines
from wordsight.eyes.words import ranked_words
from wordsight.media.clips import Frames
from wordsight.media.examples import distinct_media
from wordsight.media.pictures import resized
from wordsight.media.sources import Media
from wordsight.progress import tracked
from wordsight.tasks.models import Models
from wordsight.tokenizers.catalog import trained_tokenizer
from wordsight.tokenizers.spae.scalable import ScalablePyramid
from wordsight.tokenizers.sweet.base import BaseSweet

_EYE_TOP = 50
_SEAMS = "step at seams"


class FrameSettings(LimitedSettings):
    size: int | None = Field(None, ge=1, le=4096, description="First resize every picture to a square of this side.")
    frames: PositiveInt = Field(17, description="Use this many frames from the start of a clip.")

    def read(self, media: Media) -> list[Image.Image]:
        frames = islice(Frames(media), self.frames)
        return [resized(frame, (self.size, self.size)) if self.size else frame for frame in frames]


class ReconstructSettings(MetricSettings, FrameSettings):
    tokenizer: str = Field("photos", description=TOKENIZER_HELP)


class Reconstruction(Evaluation):
    """PSNR and SSIM of a tokenizer's round trip."""

    settings_type = ReconstructSettings

    def __init__(self, models: Models, settings: ReconstructSettings) -> None:
        super().__init__(models, settings)
        self._tokenizer = trained_tokenizer(settings.tokenizer)
        self._files = self.sample(distinct_media(settings.data), settings.limit)
        self.items = len(self._files)
        self._metrics = PaperMetrics(settings, models, OF_PAIRS | OF_SETS)
        self._embeddings: dict[int, dict[str, Embeddings]] = {}  # too large for a log

    def measure(self, index: int) -> Record:
        tokenizer, frames = self._tokenizer, self.settings.read(self._files[index])
        clip = np.array(frames)
        codes, made = tokenizer.encode(clip), {}
        for end in tokenizer.layer_ends:
            source = tokenizer.encode(clip, end) if tokenizer.channels and end < tokenizer.tokens else codes
            made[self._name(end)] = list(tokenizer.decode_frames(source, tokens=end))
        if upper := tokenizer.semantic_tokens:  # how much the decoder relies on the upper layers
            swapped, other = codes.values.copy(), self.settings.read(self._files[index - 1])[0]
            swapped[:, :, :upper] = tokenizer.encode(other, upper).values
            made["another picture's upper layers"] = list(tokenizer.decode_frames(replace(codes, values=swapped)))
        if len(frames) > 1:
            made["first frame repeated"] = [made[self._name(tokenizer.tokens)][0]] * len(frames)
        made |= self._by_shortcuts(frames, made[self._name(tokenizer.tokens)])
        made["thumbnail of equal size"] = [by_thumbnail(frame, tokenizer.bits(codes) / len(frames)) for frame in frames]
        record = {
            "input": str(self._files[index]),
            "PSNR": {method: psnr(np.array(decoded), clip) for method, decoded in made.items()},
            "SSIM": {method: np.mean(list(map(ssim, decoded, frames))) for method, decoded in made.items()},
            "codes": [] if tokenizer.channels else codes.values[: tokenizer.steps(tokenizer.window), 0].tolist(),
        }
        if tokenizer.tiled and (seams := self._seams(made, clip)):
            record[_SEAMS] = seams
        if isinstance(tokenizer, ScalablePyramid):  # rows of one length, whatever the picture's size
            record["codes"] = np.unique(codes.values)[:, None].tolist()
        if semantic := tokenizer.semantic_tokens:
            eye, (features,) = self.models.eye, self.models.sight.features([self._files[index]], cached=True)
            record |= {
                "words": [word.replace("_", " ") for word in codes.words[:semantic]],
                "eye's words": ranked_words(eye.lexicon, eye.score(features.frames), _EYE_TOP),
            }
        record |= self._metrics.of_pairs(made, frames)
        if self._metrics.compares_sets:
            compared = {method: made[method] for method in (self._name(tokenizer.tokens), "thumbnail of equal size")}
            self._embeddings[index] = {
                method: self._metrics.embed(decoded) for method, decoded in (compared | {"original": frames}).items()
            }
        return record | thumbnails(
            index, {"original": frames[-1], **{method: decoded[-1] for method, decoded in made.items()}}
        )

    def report(self, records: Sequence[Record]) -> Report:
        figures = measured_means(records, "PSNR") + measured_means(records, "SSIM")
        if tiled := [record for record in records if _SEAMS in record]:
            figures += measured_means(tiled, _SEAMS)
        for metric in filter(records[0].__contains__, OF_PAIRS.values()):
            figures += measured_means(records, metric)
        figures += self._set_metrics(records) if self._metrics.compares_sets else []
        usage = self._tokenizer.usage(np.array([row for record in records for row in record["codes"]]))
        figures += [Measurement(self._name(self._tokenizer.tokens), metric, value) for metric, value in usage.items()]
        if "words" in records[0]:
            # Some words fit most pictures, so the control is the share that fits the next picture.
            for method, shift in (("upper layers", 0), ("upper layers, another picture", 1)):
                others = [*records[shift:], *records[:shift]]
                shares = [
                    100 * np.isin(a["words"], b["eye's words"]).mean() for a, b in zip(records, others, strict=True)
                ]
                figures.append(measured_mean(method, f"% in the eye's top {_EYE_TOP}", shares))
        return Report(figures, sheet_of(records))

    def _by_shortcuts(self, frames: list[Image.Image], decoded: list[Image.Image]) -> dict[str, list[Image.Image]]:
        tokenizer, made = self._tokenizer, {}
        for end in tokenizer.layer_ends if tokenizer.channels else ():
            made[f"cosine transform, {self._name(end)}"] = by_cosines(tokenizer, frames, end)
        if isinstance(tokenizer, BaseSweet) and len(frames) > 1:
            made["motion by principal components"] = by_components(tokenizer, frames, decoded)
        return {method: pictures for method, pictures in made.items() if pictures}

    def _seams(self, made: dict[str, list[Image.Image]], clip: np.ndarray) -> dict[str, float]:
        tokenizer, ratios = self._tokenizer, {}
        for end in tokenizer.layer_ends if tokenizer.channels else [tokenizer.tokens]:
            patch = round(tokenizer.side / end**0.5)  # a token's share of its square
            ratios[self._name(end)] = seam_ratio(np.array(made[self._name(end)]), clip, tokenizer.side, max(1, patch))
        return {method: ratio for method, ratio in ratios.items() if ratio is not None}

    def _set_metrics(self, records: Sequence[Record]) -> list[Measurement]:
        indices = [record["item"] for record in records]
        for index in tracked([index for index in indices if index not in self._embeddings], "Items of an earlier run"):
            self.measure(index)
        sets = {method: [self._embeddings[i][method] for i in indices] for method in self._embeddings[indices[0]]}
        real = sets.pop("original")
        return [figure for method, made in sets.items() for figure in self._metrics.of_sets(method, made, real, "r")]

    def _name(self, tokens: int) -> str:
        """A count would mislead where later frames have tokens of another kind."""
        if isinstance(self._tokenizer, ScalablePyramid):  # and here it depends on the size
            return f"to layer {self._tokenizer.layer_ends.index(tokens) + 1}"
        window = self._tokenizer.window
        return f"{tokens} tokens" if self._tokenizer.steps(window) == window else "round trip"
