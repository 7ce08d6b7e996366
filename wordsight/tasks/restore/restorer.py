"""Restoring: a draft from the picture's own pixels, which the LLM revises where structure is missing."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from PIL import Image

from wordsight.decoding.progressive import DecodingOptions
from wordsight.errors import UsageError, require_range
from wordsight.llm.meter import Usage
from wordsight.media.clips import read_whole_still
from wordsight.media.fingerprints import fingerprint
from wordsight.media.sources import Media
from wordsight.tasks.encoded_examples import EncodedExamples
from wordsight.tasks.models import Models
from wordsight.tasks.pairs.decoder import PairDecoder
from wordsight.tasks.restore.damage import check_damage, read_mask
from wordsight.tasks.restore.repairs import Repair, clean, fill, impute, realign
from wordsight.tasks.results import Picture
from wordsight.tasks.small_llm import for_llm
from wordsight.tokenizers.codes import Codes
from wordsight.tokenizers.tensors import to_tensor


class Restorer:
    def __init__(
        self,
        models: Models,
        encoded: EncodedExamples,
        examples: Sequence[Media],
        damage: str,
        settings: DecodingOptions,
    ) -> None:
        self._models, self._encoded, self._damage, self._settings = models, encoded, damage, settings
        self._tokenizer = encoded.tokenizer
        self._keys = list(dict.fromkeys(encoded.add(examples)))

    def prepare(self, media: Media | Codes, mask: Media | None = None) -> Repair:
        repair = self._repair(media, mask)
        windows = [replace(own, pairs=for_llm(self._models, PairDecoder).shown(own.pairs)) for own in repair.windows]
        return replace(repair, windows=windows)

    def _repair(self, media: Media | Codes, mask: Media | None) -> Repair:
        check_damage(self._damage, mask)
        tokenizer = self._tokenizer
        picture, others = self._read(media)
        if self._damage == "tokens":
            if not others:
                raise UsageError("damage='tokens' needs examples, from which it learns which tokens go together.")
            observed = media.values[0, 0] if isinstance(media, Codes) else self._codes_of(picture)
            return impute(picture, observed, tokenizer, self._encoded.codes(others))
        pool = self._encoded.pixels(others)
        if mask is not None:
            return fill(picture, read_mask(mask, picture.size), tokenizer, pool)
        if self._damage in ("noise", "blur"):
            return clean(picture, self._damage == "blur", tokenizer, pool)
        return realign(picture, self._damage == "rotation", tokenizer, pool)

    def stages(self, repair: Repair, seed: int) -> Iterator[Picture]:
        """The draft, then the picture after each round of each window. `codes` are the latest window's."""
        require_range("seed", seed, 0)
        drafted = repair.windows[0].pairs.draft if repair.windows else self._codes_of(repair.draft)
        result = Picture(repair.draft, [], self._tokenizer.square_codes(drafted), "", Usage(), "", self._tokenizer.name)
        yield result
        finished: list[np.ndarray] = []
        for window in repair.windows:
            decoder = for_llm(self._models, PairDecoder)(self._models, window.pairs, self._settings, seed)
            earlier = result
            for codes, stage in decoder.stages():
                result = Picture(
                    repair.image([*finished, codes]),
                    earlier.words + stage.words,
                    self._tokenizer.square_codes(codes),
                    stage.prompt or earlier.prompt,
                    earlier.usage + stage.usage,
                    tokenizer=earlier.tokenizer,
                )
                yield result
            finished.append(codes)

    def _read(self, media: Media | Codes) -> tuple[Image.Image, list[str]]:
        """The picture, and the examples that are not that picture."""
        if isinstance(media, Codes):
            self._tokenizer.check(media)
            if media.frames > 1 or (self._damage == "tokens" and media.values.shape != (1, 1, self._tokenizer.tokens)):
                raise UsageError("restore takes the whole codes of one picture that fits one square.")
            return self._tokenizer.decode(media), self._keys
        picture, own = read_whole_still(media, "restore"), fingerprint(media)
        return picture, [key for key in self._keys if key != own]

    def _codes_of(self, picture: Image.Image) -> np.ndarray:
        return np.asarray(self._tokenizer.encode_squares(to_tensor([picture], self._tokenizer.side))[0])
