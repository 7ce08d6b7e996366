"""Training the tokenizers that are plain quantized autoencoders: BSQ-ViT, QG-VAE and the VQ-VAE."""

import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, Literal

import torch
import torch.nn.functional as F
from PIL import Image
from pydantic import Field, NonNegativeFloat, PositiveInt

from wordsight.errors import MediaError, WordsightError
from wordsight.media.clips import is_clip
from wordsight.media.examples import distinct_media
from wordsight.media.sources import Media
from wordsight.progress import tracked
from wordsight.tokenizers.base import Tokenizer
from wordsight.tokenizers.bsq.model import BsqVit
from wordsight.tokenizers.bsq.seamless import SeamlessBsq
from wordsight.tokenizers.layers.quantizers import Quantized
from wordsight.tokenizers.qgvae.model import QgVae
from wordsight.tokenizers.qgvae.seamless import SeamlessQgVae
from wordsight.tokenizers.qgvae.vqvae import VqVae
from wordsight.training.clips import ClipSamples, Mixed, WithMovingPhotos
from wordsight.training.data import Augmentation, Batch, PictureSamples
from wordsight.training.losses import AppearanceLoss, AppearanceOptions
from wordsight.training.recipe import Losses, Moment, Recipe, RegionOptions, reconstruction_sheet, training_side


class AutoencoderOptions(AppearanceOptions):
    commitment: NonNegativeFloat = 0.1
    entropy: NonNegativeFloat = 0.003  # for binary quantizers


class AutoencoderRecipe(Recipe):
    model_type: ClassVar[Any] = VqVae
    options_type: ClassVar[Any] = AutoencoderOptions
    samples: Any

    def __init__(self, config: Any, options: AutoencoderOptions, data: Path) -> None:
        super().__init__(config, options, data)
        self.model = self.model_type(config)
        self.samples = PictureSamples(distinct_media(data), training_side(self.model, options), options)
        self.appearance = AppearanceLoss(options)

    def forward(self, batch: Batch, moment: Moment) -> Losses:
        return self.round_trip(batch["pixels"], moment)[1]

    def round_trip(self, pixels: torch.Tensor, moment: Moment) -> tuple[Quantized, Losses]:
        quantized = self.model.quantize(pixels)
        made = self.model.render(quantized.vectors)
        losses = self.appearance(
            made.flatten(0, -4), pixels.flatten(0, -4), moment.progress
        )  # a clip is judged frame by frame
        return quantized, losses | {name: getattr(self.options, name) * loss for name, loss in quantized.losses.items()}

    def sheet(self, model: Tokenizer, batch: Batch) -> Image.Image:
        return reconstruction_sheet(model, batch["pixels"])


class BsqOptions(AutoencoderOptions):
    clips: str | None = None  # a folder of clips to mix with the pictures; by default, those in the data
    clip_crop: float = Field(0.4, gt=0, le=1)  # min_crop for the clips
    clip_every: PositiveInt = 4  # one step in this many is on clips
    batch_counts: Literal["frames", "clips"] = "frames"  # on those steps
    moving_photos: float = Field(0, ge=0, le=1)  # the share of the clips that is made by moving the pictures


class BsqRecipe(AutoencoderRecipe):
    model_type: ClassVar[Any] = BsqVit
    options_type: ClassVar[Any] = BsqOptions

    def __init__(self, config: Any, options: BsqOptions, data: Path) -> None:
        super().__init__(config, options, data)
        if options.clips and config.frames == 1:
            raise WordsightError("options.clips needs a video model: set model.frames above 1.")
        if config.frames > 1:
            clips = distinct_media(options.clips) if options.clips else _clips_among(distinct_media(data))
            cropping = Augmentation(flip=options.flip, min_crop=options.clip_crop)
            stretches: Any = ClipSamples(clips, self.samples.side, config.frames, cropping)
            if options.moving_photos:
                stretches = WithMovingPhotos(stretches, self.samples, options.moving_photos)
            self.samples = Mixed(self.samples, stretches)

    def forward(self, batch: Batch, moment: Moment) -> Losses:
        pixels = batch["pixels"][:, None]
        if "clip" in batch and moment.step % self.options.clip_every == 0:
            pixels = batch["clip"]
            if self.options.batch_counts == "frames":
                pixels = pixels[: math.ceil(len(pixels) / pixels.shape[1])]
        return self.round_trip(pixels, moment)[1]


class SeamlessBsqOptions(BsqOptions, RegionOptions):
    pass


class SeamlessBsqRecipe(BsqRecipe):
    model_type = SeamlessBsq
    options_type = SeamlessBsqOptions


def _clips_among(files: Sequence[Media]) -> list[Media]:
    clips = []
    for file in tracked(files, "Finding clips"):
        with suppress(MediaError):  # training warns of it when its turn comes
            clips += [file] if is_clip(file) else []
    if not clips:
        raise WordsightError(
            "A video model needs clips. Put some in the data, or set options.clips to a folder of them."
        )
    return clips


class QgOptions(AutoencoderOptions):
    reset_every: PositiveInt = 100  # steps
    ordered: NonNegativeFloat = 0  # the weight of decoding from the first tokens alone, on every third step


class QgRecipe(AutoencoderRecipe):
    model_type: ClassVar[Any] = QgVae
    options_type: ClassVar[Any] = QgOptions

    def forward(self, batch: Batch, moment: Moment) -> Losses:
        quantized, losses = self.round_trip(batch["pixels"], moment)
        if self.options.ordered and moment.step % 3 == 0:
            vectors = quantized.vectors
            # Short prefixes are drawn more often, since each of their tokens matters more.
            lengths = self.model.tokens ** torch.rand(len(vectors), *[1] * (vectors.ndim - 1), device=vectors.device)
            kept = torch.arange(1, self.model.tokens + 1, device=vectors.device)[:, None] <= lengths
            losses["ordered"] = self.options.ordered * F.mse_loss(
                self.model.render(vectors * kept).float(), batch["pixels"]
            )
        return losses

    def after_step(self, moment: Moment) -> None:
        self.model.quantizer.note_gradients()
        is_due = (moment.step + 1) % self.options.reset_every == 0
        if is_due and moment.progress < 0.9:  # the last moves need time to settle
            self.model.quantizer.reset_unused(moment.step)


class SeamlessQgOptions(QgOptions, RegionOptions):
    pass


class SeamlessQgRecipe(QgRecipe):
    model_type = SeamlessQgVae
    options_type = SeamlessQgOptions
