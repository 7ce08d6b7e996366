"""Training the seamless SweetTokenizer, on pixels from the first step."""

from pathlib import Path

import torch
from PIL import Image
from pydantic import Field, PositiveFloat, PositiveInt

from wordsight.media.examples import distinct_media
from wordsight.tokenizers.sweet.seamless import SeamlessSweet, SeamlessSweetConfig
from wordsight.training.clips import ClipSamples, Mixed, WithMovingPhotos
from wordsight.training.data import Augmentation, Batch, PictureSamples
from wordsight.training.losses import AppearanceLoss
from wordsight.training.recipe import Losses, Moment, Recipe
from wordsight.training.recipes.sweet import BaseSweetOptions, clip_sheet, varied, with_words

_BOOKS_EVERY = 8  # steps


class SeamlessSweetOptions(BaseSweetOptions):
    photos: str | None = None  # a folder or table to learn appearance from; by default the captioned pictures
    photo_crops: tuple[PositiveFloat, PositiveFloat] = (0.18, 0.36)  # their min_crop and max_crop
    photo_side: PositiveInt = 2  # each crop is this many squares across, and stands beside one clip
    moving_photos: float = Field(0.3, ge=0, le=1)  # the share of the clips that is made by moving them


class SeamlessSweetRecipe(Recipe):
    model_type = SeamlessSweet
    options_type = SeamlessSweetOptions

    def __init__(self, config: SeamlessSweetConfig, options: SeamlessSweetOptions, data: Path) -> None:
        super().__init__(config, options, data)
        self.model, captioned = with_words(SeamlessSweet, config, options)
        photos, (low, high) = distinct_media(options.photos) if options.photos else captioned, options.photo_crops

        def crops(squares: int) -> PictureSamples:
            cropping = Augmentation(flip=options.flip, min_crop=min(1, squares * low), max_crop=min(1, squares * high))
            return PictureSamples(photos, squares * config.side, cropping)

        clips = ClipSamples(distinct_media(data), config.side, config.frames, options)
        self.samples = Mixed(WithMovingPhotos(clips, crops(1), options.moving_photos), crops(options.photo_side))
        self.appearance = AppearanceLoss(options)
        self._fixed_books: list[torch.Tensor] = []

    def forward(self, batch: Batch, moment: Moment) -> Losses:
        model, clips = self.model, varied(batch["clip"], self.options.recolour)
        books, photos = self._books(moment.step), batch["pixels"]
        stills = torch.cat([clips[:, :1], clips[:, -1:]])  # last frames too, since real clips are few
        of_stills, of_photos = model.appearance(stills, books[0]), model.appearance(photos[:, None], books[0])
        made = model.first_frame(of_stills.vectors)
        first = made[: len(clips)].detach()
        motion = model.motion(model.residuals(clips, first), books[1])
        pairs = [
            (made, stills),
            (model.first_frame(of_photos.vectors), photos[:, None]),
            (model.later_frames(first, motion.vectors), clips[:, 1:]),
        ]
        parts = [self.appearance(made.flatten(0, 1), real.flatten(0, 1), moment.progress) for made, real in pairs]
        commitment = sum(part.losses["commitment"] for part in (of_stills, of_photos, motion))
        losses = {name: torch.stack([part[name] for part in parts]).sum() for name in parts[0]}
        return losses | {"commitment": self.options.commitment * commitment}

    def _books(self, step: int) -> list[torch.Tensor]:
        """The graph convolution costs as much as a clip, so it learns only now and then."""
        if step % _BOOKS_EVERY == 0:
            self._fixed_books = []
            return self.model.books()
        with torch.no_grad():
            self._fixed_books = self._fixed_books or self.model.books()
        return self._fixed_books

    def sheet(self, model: SeamlessSweet, batch: Batch) -> Image.Image:
        return clip_sheet(model, batch["clip"])
