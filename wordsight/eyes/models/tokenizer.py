"""An eye whose words are a tokenizer's own, so that one string both describes a picture and rebuilds it."""

import re
from collections.abc import Sequence

import numpy as np
from PIL import Image

from wordsight.errors import UsageError, require_range
from wordsight.eyes.models.base import BaseEye
from wordsight.tokenizers.catalog import trained_tokenizer
from wordsight.tokenizers.tensors import to_tensor


class TokenizerEye(BaseEye):
    """A feature for each word of the codebook: zero if the first layers lack it, else more the earlier it comes."""

    def __init__(self, source: str) -> None:
        """`source` is a name or a folder, and may end in `::layers=N`. The default is the semantic layers, or all."""
        name, _, option = source.partition("::")
        self._tokenizer = tokenizer = trained_tokenizer(name)
        if not tokenizer.vocabulary:
            raise UsageError(
                f"The codes of {name} are not words, so it can't be an eye. Use photos-2, photos or sweet."
            )
        self._tokens = tokenizer.semantic_tokens or tokenizer.tokens
        if option:
            if not (layers := re.fullmatch("layers=([0-9]{1,6})", option)):
                raise UsageError(f"Can't read {option!r}. Write it like tokenizer:{name}::layers=2.")
            require_range("layers", int(layers[1]), 1, len(tokenizer.layer_ends))
            self._tokens = tokenizer.layer_ends[int(layers[1]) - 1]
        self.identity, self.side = f"tokenizer/{tokenizer.identity}/{self._tokens}", tokenizer.reading_side
        self.lexicon = [word.replace("_", " ") for word in tokenizer.vocabulary]
        self.object_words = len(self.lexicon)

    def embed(self, pictures: Sequence[Image.Image]) -> np.ndarray:
        codes = self._tokenizer.encode_squares(to_tensor(pictures, self.side), self._tokens)
        features = np.zeros((len(pictures), len(self.lexicon)), np.float32)
        np.maximum.at(features, (np.arange(len(codes))[:, None], codes), np.arange(1, self._tokens + 1) ** -0.5)
        return features

    def score(self, features: np.ndarray) -> np.ndarray:
        return features
