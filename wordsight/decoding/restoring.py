"""Restoring: a draft from the pixels, then the LLM's choice among the nearest examples' codes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from PIL import Image

from wordsight.decoding.drafts import DRAFTERS, nearest_examples
from wordsight.decoding.evidence import Evidence, codes_of, from_draft, vectors_of
from wordsight.decoding.imputing import impute
from wordsight.decoding.models import Models
from wordsight.decoding.progressive import Progression, ProgressiveWriter
from wordsight.decoding.results import Picture
from wordsight.decoding.shelf import ExampleShelf
from wordsight.errors import MediaError, UsageError, require_choice, require_range
from wordsight.media.clips import is_clip
from wordsight.media.fingerprints import fingerprint
from wordsight.media.pictures import read_picture
from wordsight.media.sources import Media, describe
from wordsight.tokenizers.base import Codes
from wordsight.tokenizers.pixels import resized, to_pictures, to_tensor

DAMAGES = (*DRAFTERS, "tokens")


@dataclass(frozen=True)
class Case:
    """One damaged picture, ready for the LLM."""

    picture: Image.Image
    mask: Image.Image | None
    evidence: Evidence

    def image(self, values: np.ndarray) -> Image.Image:
        """At the input's size, and unchanged outside a mask."""
        made = resized(to_pictures(self.evidence.tokenizer.decode_squares(values[None]))[0], self.picture.size)
        return Image.composite(made, self.picture, self.mask) if self.mask else made


class Restorer:
    def __init__(
        self, models: Models, shelf: ExampleShelf, examples: Sequence[Media], damage: str, how: Progression
    ) -> None:
        require_choice("damage", damage, DAMAGES)
        self._models, self._shelf, self._damage, self._how = models, shelf, damage, how
        self._tokenizer = shelf.tokenizer
        self._keys = list(dict.fromkeys(shelf.add(examples)))

    def prepare(self, media: Media | Codes, mask: Media | None = None) -> Case:
        if (mask is None) == (self._damage == "mask"):
            raise UsageError("damage='mask' and a mask go together. In the mask, white marks what is missing.")
        tokenizer = self._tokenizer
        if isinstance(media, Codes):
            tokenizer.check(media)
            if media.values.shape != (1, 1, tokenizer.tokens):
                raise UsageError("restore takes the whole codes of one picture that fits one square.")
            picture, others = tokenizer.decode(media), self._keys
        else:
            picture, own = read_picture(media), fingerprint(media)
            if is_clip(media):
                raise MediaError(f"{describe(media)}: restore works on pictures, not on clips.")
            others = [key for key in self._keys if key != own]
        if not others:
            raise UsageError("restore needs examples other than the damaged picture itself.")
        pixels = to_tensor([picture], tokenizer.side)
        missing = None if mask is None else _read_mask(mask, picture.size)
        pool = self._pool if len(others) == len(self._keys) else self._shelf.pixels(others)
        if self._damage == "tokens":
            observed = media.values[0, 0] if isinstance(media, Codes) else tokenizer.encode_squares(pixels)[0]
            vectors, doubt = impute(tokenizer, observed, self._shelf.codes(others))
            drafted = tokenizer.decode_squares(codes_of(tokenizer, vectors)[None])[0]
        else:
            draft = DRAFTERS[self._damage](pixels[0], pool, _hole(missing, tokenizer.side))
            drafted, (vectors,) = draft.pixels, vectors_of(tokenizer, tokenizer.encode_squares(draft.pixels[None]))
            doubt = vectors_of(tokenizer, tokenizer.encode_squares(draft.variants)).var(0).mean(-1)
        neighbours = self._shelf.codes([others[i] for i in nearest_examples(drafted, pool)])
        return Case(picture, missing, from_draft(tokenizer, vectors, doubt, neighbours))

    def stages(self, case: Case, seed: int) -> Iterator[Picture]:
        require_range("seed", seed, 0)
        evidence, options, vote = case.evidence, case.evidence.options(), case.evidence.vote()
        writer = ProgressiveWriter(self._models, self._tokenizer, self._how, evidence.examples)
        for stage in writer.write(lambda written: options, seed, guess=evidence.best_fitting()):
            # An LLM is too sure of the one example that it follows, so the vote has half the say.
            values = evidence.estimate([(said + voted) / 2 for said, voted in zip(stage.beliefs, vote, strict=False)])
            yield Picture(
                case.image(values), stage.words, self._tokenizer.square_codes(values), stage.prompt, stage.usage
            )

    @cached_property
    def _pool(self) -> torch.Tensor:
        return self._shelf.pixels(self._keys)


def _read_mask(mask: Media, size: tuple[int, int]) -> Image.Image:
    missing = read_picture(mask).convert("L").point(lambda level: 255 * (level >= 128))
    if missing.size != size:
        raise MediaError(
            f"{describe(mask)}: the mask is {missing.width}x{missing.height}, and the picture is {size[0]}x{size[1]}."
        )
    if missing.getextrema()[0] == 255:
        raise MediaError(f"{describe(mask)}: the mask is all white, which leaves nothing of the picture.")
    return missing


def _hole(missing: Image.Image | None, side: int) -> torch.Tensor:
    """Every pixel of the resized picture that a missing one has touched."""
    if missing is None:
        return torch.zeros(side, side, dtype=torch.bool)
    return torch.tensor(np.asarray(resized(missing.convert("F"), (side, side)))).abs() > 0
