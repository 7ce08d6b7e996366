"""Example pictures at a tokenizer's size, each read and encoded once."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from PIL import Image

from wordsight.errors import UsageError
from wordsight.media.examples import reading_examples
from wordsight.media.fingerprints import fingerprint
from wordsight.media.sampling import sample_frames
from wordsight.media.sources import Media
from wordsight.tokenizers.base import Tokenizer
from wordsight.tokenizers.tensors import to_pictures, to_tensor

_SPARE = 20_000
_TRIED = 12  # pictures by which a tokenizer is chosen


class EncodedExamples:
    """A cache of examples' pixels and codes, for one tokenizer."""

    def __init__(self, tokenizer: Tokenizer) -> None:
        if tokenizer.channels:
            raise UsageError("This tokenizer's tokens are continuous, so an LLM can't write them. Use a discrete one.")
        self.tokenizer = tokenizer
        self._pixels: dict[str, torch.Tensor] = {}
        self._codes: dict[str, np.ndarray] = {}

    def add(self, media: Sequence[Media], decoded: Sequence[Image.Image] | None = None) -> list[str]:
        """The keys under which these pictures are kept. `decoded` are the same ones, if the caller has read them."""
        side = self.tokenizer.side
        if len(self._pixels) > len(media) + _SPARE:  # a long-lived Agent must not grow without end
            self._pixels, self._codes = {}, {}
        with reading_examples():
            keys = [fingerprint(item) for item in media]
            for key, item in zip(keys, decoded or media, strict=True):
                if key not in self._pixels:
                    self._pixels[key] = to_tensor(sample_frames(item, 1, side), side)[0].half()
        return keys

    def pixels(self, keys: Sequence[str]) -> torch.Tensor:
        if not keys:
            return torch.zeros(0, 3, self.tokenizer.side, self.tokenizer.side)
        return torch.stack([self._pixels[key] for key in keys]).float()

    def codes(self, keys: Sequence[str]) -> np.ndarray:
        if fresh := [key for key in dict.fromkeys(keys) if key not in self._codes]:
            self._codes.update(zip(fresh, self.tokenizer.encode_squares(self.pixels(fresh)), strict=True))
        return np.stack([self._codes[key] for key in keys])


def best_for(choices: Sequence[EncodedExamples], media: Sequence[Media]) -> EncodedExamples:
    """The one whose tokenizer rebuilds some of these pictures best, from about as many tokens as the shortest takes."""
    if not media or len(choices) == 1:
        return choices[-1]
    tokens, sides = min(own.tokenizer.tokens for own in choices), sorted(own.tokenizer.side for own in choices)
    tried = media[:: math.ceil(len(media) / _TRIED)]
    with reading_examples():
        pictures = [sample_frames(item, 1, sides[-1])[0] for item in tried]

    def error(tokenizer: Tokenizer) -> float:
        count = next(end for end in tokenizer.layer_ends if end >= tokens)
        rebuilt = tokenizer.decode_squares(tokenizer.encode_squares(to_tensor(pictures, tokenizer.side), count))
        return float((to_tensor(to_pictures(rebuilt), sides[0]) - to_tensor(pictures, sides[0])).square().mean())

    best = min(choices, key=lambda own: error(own.tokenizer))
    best.add(tried, pictures)
    return best
