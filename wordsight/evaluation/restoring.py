"""Restoring damaged pictures, step by step, beside a library's filter."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from PIL import Image
from pydantic import Field, PositiveInt

from wordsight.decoding.progressive import DecodingOptions
from wordsight.evaluation.base import (
    Evaluation,
    ProgressiveSettings,
    Record,
    Report,
    measured_mean,
    measured_means,
    require_apart,
)
from wordsight.evaluation.baselines import independent_positions
from wordsight.evaluation.picture_metrics import psnr
from wordsight.evaluation.sheets import sheet_of, thumbnails
from wordsight.media.damage import NOISE, apply_damage, corrupt
from wordsight.media.examples import Example, distinct_media
from wordsight.media.pictures import read_picture, resized
from wordsight.tasks.encoded_examples import EncodedExamples
from wordsight.tasks.models import Models
from wordsight.tasks.pairs.decoder import Pairs
from wordsight.tasks.restore.repairs import Repair, Window
from wordsight.tasks.restore.restorer import Restorer
from wordsight.tasks.small_llm.pairs import VotingPairDecoder
from wordsight.tokenizers.catalog import load_tokenizer
from wordsight.tokenizers.tensors import to_tensor

_ORACLE_SHARES = np.linspace(0.23, 0.5, 10)  # V2L's, least corrupted first


class PairSettings(ProgressiveSettings):
    tokenizer: str = Field("photos", description="A shipped name or a checkpoint folder.")
    temperature: float = Field(0, description="Above 0, the LLM's words are sampled.")
    corruption: float = Field(0, ge=0, le=1, description="Of the first pair's tokens; SPAE's is 0.5.")
    any_word: bool = Field(False, description="Let the LLM write any word of the codebook.")
    limit: PositiveInt = Field(20, description="How many pictures, chosen by the seed.")

    def decoding_options(self) -> DecodingOptions:
        return replace(super().decoding_options(), corruption=self.corruption, any_word=self.any_word)


class RestoreSettings(PairSettings):
    examples: str = Field("", description="Clean pictures, apart from those in DATA.")
    damage: str = Field("noise", description="noise, blur, mask, scratch, shift, rotation or tokens.")
    strength: float | None = Field(None, ge=0, le=100, description="The deviation of noise (0.2) or of blur (1.5).")
    share: float = Field(0.3, ge=0, le=1, description="Of the tokens that damage=tokens replaces.")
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
        self._tokenizer = load_tokenizer(settings.tokenizer)
        self._files = self.sample(distinct_media(settings.data), settings.limit)
        self.items = len(self._files)
        pool = self.sample(distinct_media(settings.examples), settings.pool) if settings.examples else []
        require_apart(map(Example, self._files), map(Example, pool))
        damage = "mask" if settings.damage == "scratch" else settings.damage
        self._restorer = Restorer(models, EncodedExamples(self._tokenizer), pool, damage, settings.decoding_options())

    def measure(self, index: int) -> Record:
        tokenizer, settings, random = self._tokenizer, self.settings, self.random(index)
        clean, mask, side = read_picture(self._files[index]), None, settings.size
        if max(clean.size) > tokenizer.side and (settings.damage == "tokens" or settings.protocol == "oracle"):
            side = tokenizer.side  # these work on the codes of one square
        clean = resized(clean, (side, side)) if side else clean
        if settings.damage == "tokens":
            codes = tokenizer.encode(clean)
            codes = replace(codes, values=corrupt(codes.values, tokenizer.codebook_size, settings.share, random))
            damaged, repair = tokenizer.decode(codes), self._restorer.prepare(codes)
        else:
            damaged, mask = apply_damage(clean, settings.damage, random, settings.strength)
            repair = self._restorer.prepare(damaged, mask)
        if settings.protocol == "oracle":
            repair = self._with_oracle(repair, damaged, clean, random)

        seed = int(random.integers(2**31))
        *_, restored = self._restorer.stages(repair, seed)
        decoders = [VotingPairDecoder(self.models, w.pairs, settings.decoding_options(), seed) for w in repair.windows]
        pictures = {
            "damaged": damaged,
            "round trip": tokenizer.decode(tokenizer.encode(damaged)),
            **_filtered(damaged, mask, settings),
            "independent positions": repair.image([independent_positions(d.pairs.after, random) for d in decoders]),
            "draft": repair.draft,
            "vote": repair.image([decoder.vote() for decoder in decoders]),
            "llm": restored.image,
        }
        record = {"input": str(self._files[index]), "PSNR": {m: psnr(made, clean) for m, made in pictures.items()}}
        if mask:
            inside, wanted = np.asarray(mask) > 0, np.asarray(clean)
            record["PSNR in the mask"] = {m: psnr(np.asarray(p)[inside], wanted[inside]) for m, p in pictures.items()}
        return record | thumbnails(index, {"clean": clean, **pictures})

    def report(self, records: Sequence[Record]) -> Report:
        return paired_report(records)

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


def paired_report(records: Sequence[Record]) -> Report:
    figures = []
    for metric in [name for name in records[0] if name.startswith("PSNR")]:
        gains = [record[metric]["llm"] - record[metric]["vote"] for record in records]
        figures += [*measured_means(records, metric), measured_mean("llm minus vote", metric, gains)]
    return Report(figures, sheet_of(records))


def _filtered(damaged: Image.Image, mask: Image.Image | None, settings: RestoreSettings) -> dict[str, Image.Image]:
    """scikit-image's answer, where it has one. Its denoiser is told the noise."""
    from skimage import restoration

    pixels = np.asarray(damaged) / 255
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
