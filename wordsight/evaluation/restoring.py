"""Restoring damaged pictures, step by step, beside a library's filter."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from PIL import Image
from pydantic import Field, PositiveInt

from wordsight.decoding.progressive import DecodingOptions
from wordsight.evaluation.base import (
    TOKENIZER_HELP,
    Evaluation,
    ProgressiveSettings,
    Record,
    Report,
    measured_mean,
    measured_means,
    require_apart,
)
from wordsight.evaluation.baselines import despeckled, independent_positions
from wordsight.evaluation.judge import trained_judge
from wordsight.evaluation.picture_metrics import psnr
from wordsight.evaluation.sheets import sheet_of, thumbnails
from wordsight.media.damage import NOISE, apply_damage, corrupt
from wordsight.media.examples import LABELLED, Example, distinct_media, load_examples
from wordsight.media.pictures import read_picture, resized, to_rgb
from wordsight.media.sources import Media
from wordsight.tasks.encoded_examples import EncodedExamples
from wordsight.tasks.models import Models
from wordsight.tasks.pairs.decoder import Pairs
from wordsight.tasks.restore.repairs import Repair, Window
from wordsight.tasks.restore.restorer import Restorer
from wordsight.tasks.small_llm.pairs import VotingPairDecoder
from wordsight.tokenizers.catalog import trained_tokenizer
from wordsight.tokenizers.plain.cells import cells_of, grids_of
from wordsight.tokenizers.tensors import to_tensor

_ORACLE_SHARES = np.linspace(0.23, 0.5, 10)  # V2L's, least corrupted first
# The clean picture and each method's, the mask, and anything else to record.
Attempts = tuple[dict[str, Image.Image], Image.Image | None, Record]


class PairSettings(ProgressiveSettings):
    tokenizer: str = Field("photos", description=TOKENIZER_HELP)
    temperature: float = Field(0, description="Above 0, the LLM's words are sampled.")
    corruption: float = Field(0, ge=0, le=1, description="Of the first pair's tokens; SPAE's is 0.5.")
    any_word: bool = Field(False, description="Let the LLM write any word of the codebook.")
    limit: PositiveInt = Field(20, description="How many pictures, chosen by the seed.")

    def decoding_options(self) -> DecodingOptions:
        return replace(super().decoding_options(), corruption=self.corruption, any_word=self.any_word)


class RestoreSettings(PairSettings):
    examples: str = Field("", description="Clean pictures, apart from those in DATA.")
    damage: str = Field("noise", description="noise, blur, mask, scratch, shift, rotation, specks or tokens.")
    strength: float | None = Field(None, ge=0, le=100, description="The deviation of noise (0.2) or of blur (1.5).")
    share: float = Field(0.3, ge=0, le=1, description="Of the tokens or cells that tokens or specks replaces.")
    hidden: float = Field(0.5, gt=0, lt=1, description="The share that mask hides, at the bottom.")
    judge: str = Field("", description="Labelled pictures to train a classifier on, which then reads the results.")
    size: int | None = Field(None, ge=8, le=4096, description="First resize every picture to a square of this side.")
    pool: PositiveInt = Field(2000, description="How many of the examples to choose neighbours from.")
    protocol: Literal["blind", "oracle"] = Field(
        "blind", description="oracle shows corrupted copies of the clean picture, as V2L does. No user has those."
    )


class Restorations(Evaluation):
    """PSNR of restored pictures."""

    settings_type = RestoreSettings
    settings: RestoreSettings

    def __init__(self, models: Models, settings: RestoreSettings) -> None:
        super().__init__(models, settings)
        self._files = self.sample(distinct_media(settings.data), settings.limit)
        self.items = len(self._files)
        self._pool = self.sample(distinct_media(settings.examples), settings.pool) if settings.examples else []
        require_apart(map(Example, self._files), map(Example, self._pool))
        self._damage = {"scratch": "mask", "specks": "noise"}.get(settings.damage, settings.damage)
        encoded = self._trained()
        self._tokenizer = encoded.tokenizer
        self._restorer = Restorer(models, encoded, self._pool, self._damage, settings.decoding_options())
        self._labels = {own.media: own.text for own in load_examples(settings.data, LABELLED)} if settings.judge else {}
        self._judge = trained_judge(settings.judge) if settings.judge else None

    def measure(self, index: int) -> Record:
        file = self._files[index]
        made, mask, record = self._attempts(file, self.random(index))
        pictures = {method: to_rgb(picture) for method, picture in made.items()}
        shown, clean = thumbnails(index, pictures), pictures.pop("clean")
        record |= {"input": str(file), "PSNR": {method: psnr(own, clean) for method, own in pictures.items()}}
        if mask:
            inside, wanted = np.asarray(mask) > 0, np.asarray(clean)
            record["PSNR in the mask"] = {m: psnr(np.asarray(p)[inside], wanted[inside]) for m, p in pictures.items()}
        if self._judge:
            seen = zip([*pictures, "clean"], self._judge.inspect([*pictures.values(), clean])[0], strict=True)
            record["right %"] = {method: 100 * (label == self._labels[file]) for method, label in seen}
        return record | shown

    def report(self, records: Sequence[Record]) -> Report:
        return paired_report(records)

    def _trained(self) -> EncodedExamples:
        return EncodedExamples(trained_tokenizer(self.settings.tokenizer))

    def _attempts(self, file: Media, random: np.random.Generator) -> Attempts:
        tokenizer, settings = self._tokenizer, self.settings
        picture, mask, side = read_picture(file, transparent=settings.damage == "specks"), None, settings.size
        if max(picture.size) > tokenizer.side and (settings.damage == "tokens" or settings.protocol == "oracle"):
            side = tokenizer.side  # these work on the codes of one square
        clean = resized(picture, (side, side)) if side else picture
        if settings.damage == "tokens":
            codes = tokenizer.encode(clean)
            codes = replace(codes, values=corrupt(codes.values, tokenizer.codebook_size, settings.share, random))
            damaged, repair = tokenizer.decode(codes), self._restorer.prepare(codes)
        else:
            damaged, mask = self._damaged(clean, random)
            repair = self._restorer.prepare(damaged, mask)
        if settings.protocol == "oracle":
            repair = self._with_oracle(repair, to_rgb(damaged), to_rgb(clean), random)

        seed = int(random.integers(2**31))
        *_, restored = self._restorer.stages(repair, seed)
        decoders = [VotingPairDecoder(self.models, w.pairs, settings.decoding_options(), seed) for w in repair.windows]
        pictures = {
            "clean": clean,
            "damaged": damaged,
            "round trip": tokenizer.decode(tokenizer.encode(damaged)),
            **filtered(damaged, mask, settings),
            "independent positions": repair.image([independent_positions(d.pairs.after, random) for d in decoders]),
            "draft": repair.draft,
            "vote": repair.image([decoder.vote() for decoder in decoders]),
            "llm": restored.image,
        }
        return pictures, mask, {}

    def _damaged(self, clean: Image.Image, random: np.random.Generator) -> tuple[Image.Image, Image.Image | None]:
        settings = self.settings
        if settings.damage == "specks":
            return speckled(clean, settings.share, random), None
        return apply_damage(clean, settings.damage, random, settings.strength, settings.hidden)

    def _with_oracle(
        self, repair: Repair, damaged: Image.Image, clean: Image.Image, random: np.random.Generator
    ) -> Repair:
        tokenizer, count = self._tokenizer, len(_ORACLE_SHARES) + 1
        squares = to_tensor([damaged, repair.draft, clean], tokenizer.side)
        before, draft, wanted = tokenizer.encode_squares(squares)
        copies = np.stack([corrupt(wanted, tokenizer.codebook_size, share, random) for share in _ORACLE_SHARES])
        # With an infinite variance the draft is no evidence, and the copies alone decide.
        variance = np.full(tokenizer.tokens, np.inf)
        pairs = Pairs(tokenizer, np.tile(before, (count, 1)), np.tile(draft, (count, 1)), copies, variance)
        return replace(repair, windows=[Window((0, 0, *clean.size), squares[1:2], pairs)])


def paired_report(records: Sequence[Record], cell: int = 64) -> Report:
    figures = []
    for metric in [name for name in records[0] if name.startswith("PSNR") or name.endswith("%")]:
        figures += measured_means(records, metric)
        if base := next((method for method in ("vote", "damaged") if method in records[0][metric]), None):
            gains = [record[metric]["llm"] - record[metric][base] for record in records]
            figures.append(measured_mean(f"llm minus {base}", metric, gains))
    return Report(figures, sheet_of(records, cell))


def speckled(picture: Image.Image, share: float, random: np.random.Generator) -> Image.Image:
    """This share of an RGBA picture's cells get another of its own colours, so that no colour gives them away."""
    cells = cells_of(picture, grids_of([picture])[0]).copy()
    cells[cells[..., 3] == 0] = 0
    colours, places = np.unique(cells.reshape(-1, 4), axis=0, return_inverse=True)
    wrong = corrupt(places, len(colours), share, random) if len(colours) > 1 else places
    return Image.fromarray(colours[wrong].reshape(cells.shape)).resize(picture.size, Image.Resampling.NEAREST)


def filtered(damaged: Image.Image, mask: Image.Image | None, settings: RestoreSettings) -> dict[str, Image.Image]:
    """A filter's answer, where there is one. The denoiser is told the noise."""
    from skimage import restoration

    if settings.damage == "specks":
        return {"median of lone cells": despeckled(damaged)}
    pixels = np.asarray(to_rgb(damaged)) / 255
    if mask:
        name, made = "biharmonic", restoration.inpaint_biharmonic(pixels, np.asarray(mask) > 0, channel_axis=-1)
    elif settings.damage == "noise" and (noise := NOISE if settings.strength is None else settings.strength):
        name, made = (
            "non-local means",
            restoration.denoise_nl_means(pixels, 5, 6, 0.6 * noise, sigma=noise, channel_axis=-1),
        )
    else:
        return {}
    return {name: Image.fromarray((255 * made).round().clip(0, 255).astype(np.uint8))}
