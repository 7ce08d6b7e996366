"""SweetTokenizer's curriculum: proxy codes of pictures, then of clips, then pixels."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from einops import rearrange
from PIL import Image
from pydantic import Field, NonNegativeFloat, PositiveInt, model_validator

from wordsight.errors import WordsightError
from wordsight.eyes.meaning.vocabulary import whole_words
from wordsight.media.examples import CAPTIONED, distinct_media, load_examples
from wordsight.media.output import contact_sheet
from wordsight.media.sources import Media
from wordsight.progress import tracked
from wordsight.settings import Settings, parse_settings
from wordsight.tokenizers.bsq.model import BsqVit
from wordsight.tokenizers.catalog import trained_tokenizer
from wordsight.tokenizers.sweet.base import BaseSweet
from wordsight.tokenizers.sweet.model import SweetConfig, SweetTokenizer
from wordsight.tokenizers.tensors import to_pictures
from wordsight.training.captions import caption_words
from wordsight.training.clips import ClipSamples, Mixed
from wordsight.training.codebooks import embed_codebook
from wordsight.training.data import Batch, PictureSamples, collated
from wordsight.training.losses import AppearanceLoss, AppearanceOptions
from wordsight.training.recipe import Losses, Moment, Recipe, stage_at

_FITTED = 64  # windows that the shortcuts are fitted on


class BaseSweetOptions(AppearanceOptions):
    captions: str | None = None  # a table of captioned pictures: the words, and pictures to train on
    embeddings: str = "embedded"
    min_count: PositiveInt = 5
    commitment: NonNegativeFloat = 0.05
    recolour: float = Field(0.1, ge=0, le=1)  # the strength of random changes to a clip's colours


class SweetOptions(BaseSweetOptions):
    proxy: str = "bsq"
    stages: tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat] = (1, 1, 5)  # their shares of the run
    proxy_weight: NonNegativeFloat = 0.1
    judged_frames: PositiveInt = 2  # later frames of each clip whose proxy codes count in one step
    pictures: float = Field(0.25, ge=0, le=1)  # for each clip in stages 2 and 3, so that pictures aren't forgotten

    @model_validator(mode="after")
    def _needs_a_stage(self) -> Self:
        if not sum(self.stages):
            raise ValueError("at least one of the stages needs a share")
        return self


class SweetRecipe(Recipe):
    model_type = SweetTokenizer
    options_type = SweetOptions

    def __init__(self, config: SweetConfig, options: SweetOptions, data: Path) -> None:
        super().__init__(config, options, data)
        proxy = trained_tokenizer(options.proxy)
        if not isinstance(proxy, BsqVit):
            raise WordsightError(f"options.proxy must be a BSQ-ViT, with any quantizer; {options.proxy} is not.")
        self._teacher = proxy.clip_to_codes  # not the tokenizer itself, which would be saved with the run
        self._teacher_device = proxy.device
        self.model, captioned = with_words(SweetTokenizer, config, options, proxy=proxy.config)
        self.model.proxy.load_state_dict(proxy.state_dict(), strict=False)
        self.model.proxy.quantizer.requires_grad_(False)
        self.samples = Mixed(
            ClipSamples(distinct_media(data), config.side, config.frames, options),
            PictureSamples(captioned, config.side, options),
        )
        if config.shortcuts:
            self._fit_shortcuts()
        self.appearance = AppearanceLoss(options)

    @property
    def stage_shares(self) -> Sequence[float]:
        return self.options.stages

    def stage(self, progress: float) -> int:
        return 1 + stage_at(self.stage_shares, progress)[0]

    def forward(self, batch: Batch, moment: Moment) -> Losses:
        stage, clips, pictures = (
            self.stage(moment.progress),
            varied(batch["clip"], self.options.recolour),
            batch["pixels"],
        )
        if stage == 1:
            groups = [(1.0, torch.cat([pictures, clips[:, 0], clips[:, -1]])[:, None])]
        else:
            whole, kept = math.ceil(len(clips) / 2), int(self.options.pictures * len(clips))
            # To save time, half the clips give only two frames. Photos are weighted apart: their errors are far larger.
            stills = clips[whole:, [0, -1]].flatten(0, 1)[:, None]
            groups = [(1.0, clips[:whole]), (1.0, stills), (2 * self.options.pictures**2, pictures[:kept, None])]
        books, losses = self.model.books(), Losses()
        for weight, pixels in groups:
            for name, loss in self._losses(pixels, books, stage, moment).items() if len(pixels) else ():
                losses[name] = losses.get(name, 0) + weight * loss
        return losses

    def _losses(self, pixels: torch.Tensor, books: list[torch.Tensor], stage: int, moment: Moment) -> Losses:
        model, options = self.model, self.options
        appearance = model.appearance(pixels, books[0])
        canvas, commitment = model.canvas(appearance.vectors), appearance.losses["commitment"]
        if stage == 3:
            first = model.first_frame(canvas, appearance.vectors)
            losses = self.appearance(first[:, 0], pixels[:, 0], moment.progress)
        else:
            losses = {"proxy": self._surprise(model.proxy_logits(canvas), pixels[:, :1])}
        if pixels.shape[1] == 1:
            return losses | {"commitment": options.commitment * commitment}
        if stage == 2:
            with torch.no_grad():
                first = model.first_frame(canvas, appearance.vectors)
        motion, later = model.motion(model.residuals(pixels, first), books[1]), pixels[:, 1:]
        if stage == 3:
            made = model.later_frames(first, canvas, motion.vectors)
            more = self.appearance(made.flatten(0, 1), later.flatten(0, 1), moment.progress)
        else:
            judged = torch.randperm(later.shape[1])[: options.judged_frames]
            logits = model.proxy_logits(canvas, model.timeline(canvas, motion.vectors))
            more = {"proxy": self._surprise(logits[:, judged], later[:, judged])}
        commitment = options.commitment * (commitment + motion.losses["commitment"])
        return {name: losses[name] + more[name] for name in losses} | {"commitment": commitment}

    def _surprise(self, logits: torch.Tensor, pixels: torch.Tensor) -> torch.Tensor:
        side = self.model.config.proxy.side
        tiles = rearrange(pixels, "b t k (r h) (c w) -> (b t r c) 1 k h w", h=side, w=side)
        with torch.no_grad():
            codes = self._teacher(tiles.to(self._teacher_device)).to(logits.device).view(logits.shape[:-1])
        return self.options.proxy_weight * self.model.proxy.quantizer.surprise(logits, codes)

    def _fit_shortcuts(self) -> None:
        indices = np.random.default_rng(0).integers(len(self.samples), size=_FITTED).tolist()
        batch = collated([self.samples[index, seed] for seed, index in enumerate(tracked(indices, "Fitting"))])
        first, later = self.model.first_shortcut, self.model.later_shortcut
        frames, photos = (first.tubes(part).flatten(0, 1) for part in (batch["clip"][:, :1], batch["pixels"][:, None]))
        first.fit(frames, frames, photos)
        # A decoded first frame is about as soft as this.
        soft = first.decode(first.encode(batch["clip"][:, :1]))
        changes = later.tubes(self.model.residuals(batch["clip"], soft)).flatten(0, 1)
        changes = changes[changes.norm(dim=1).argsort(descending=True)]
        later.fit(*(changes[: 2 + len(changes) // part] for part in (7, 3, 20)))

    def sheet(self, model: SweetTokenizer, batch: Batch) -> Image.Image:
        return clip_sheet(model, batch["clip"])


def with_words(
    kind: type[BaseSweet], config: Settings, options: BaseSweetOptions, **more: Any
) -> tuple[Any, list[Media]]:
    """A new model with the captions' vocabularies, and the captioned pictures."""
    if not options.captions:
        raise WordsightError("Set options.captions to a table of pictures and captions; the words come from it.")
    captioned = load_examples(options.captions, CAPTIONED)
    words = caption_words((e.text for e in captioned), whole_words(options.embeddings), options.min_count)
    found = {"appearance_words": words.appearance, "motion_words": words.motion, "edges": words.edges.shape[1]}
    model = kind(parse_settings(kind.config_type, config.model_dump() | found | more, "[model]"))
    if model.config.codebook == "language":
        embeddings = embed_codebook(options.embeddings, model.vocabulary, model.config.embedding)
        model.codebook.load_state_dict({"embeddings": embeddings, "edges": words.edges}, strict=False)
    return model, distinct_media(captioned)


def varied(clips: torch.Tensor, strength: float) -> torch.Tensor:
    """Clips are few: half run backwards, and each gets other colours."""
    count = len(clips)
    clips = torch.cat([clips[::2], clips[1::2].flip(1)])[torch.randperm(count)]
    mixing = torch.eye(3) * (1 + strength * torch.randn(count, 1, 1)) + strength / 2 * torch.randn(count, 3, 3)
    offsets = strength / 4 * torch.randn(count, 1, 3, 1, 1) + strength / 2 * torch.randn(count, 1, 1, 1, 1)
    with torch.autocast(clips.device.type, enabled=False):
        return (torch.einsum("bkc,btchw->btkhw", mixing.to(clips), clips) + offsets.to(clips)).clamp(-1, 1)


def clip_sheet(model: BaseSweet, clips: torch.Tensor) -> Image.Image:
    rows = {"original": clips[:3], "decoded": model.round_trip(clips[:3], model.tokens)[1]}
    return contact_sheet([(title, to_pictures(row[:, ::4].flatten(0, 1))) for title, row in rows.items()])
