"""A clip's motion words, from a SweetTokenizer."""

from collections.abc import Sequence

import numpy as np
import torch
from PIL import Image

from wordsight.errors import WordsightError
from wordsight.eyes.motion import Motion
from wordsight.media.sampling import Windows
from wordsight.tokenizers.catalog import trained_tokenizer
from wordsight.tokenizers.sweet.base import BaseSweet
from wordsight.tokenizers.tensors import to_tensor

_WINDOWS = 6


class MotionReader:
    def __init__(self, name: str) -> None:
        if not isinstance(tokenizer := trained_tokenizer(name), BaseSweet):
            raise WordsightError(f"{name} holds a '{tokenizer.kind}' model, not a 'sweet' one.")
        self._tokenizer = tokenizer
        self.identity = f"{tokenizer.identity}/{_WINDOWS}"
        self.windows = Windows(_WINDOWS, tokenizer.window, tokenizer.side)
        self._books = tokenizer.books()
        self._words = np.array(tokenizer.vocabulary, object)
        still = self._encode(torch.zeros(1, tokenizer.window, 3, tokenizer.side, tokenizer.side))[0, 0, 0]
        vectors = torch.cat(self._books).cpu().numpy()
        self._movements = np.linalg.norm(vectors - vectors[still], axis=1)

    def codes(self, windows: Sequence[Sequence[Image.Image]]) -> np.ndarray:
        return self._encode(torch.stack([to_tensor(frames) for frames in windows]))

    def motion(self, codes: np.ndarray) -> Motion:
        return Motion(self._words[codes], self._movements[codes])

    def _encode(self, pixels: torch.Tensor) -> np.ndarray:
        tokenizer = self._tokenizer
        codes = tokenizer.motion(tokenizer.residuals(pixels.to(tokenizer.device)), self._books[1]).codes
        return codes.view(-1, tokenizer.grid, tokenizer.grid).cpu().numpy().astype(np.int32)
