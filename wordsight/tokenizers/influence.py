"""Which part of the picture each token affects."""

import numpy as np
from PIL import Image

from wordsight.errors import UsageError
from wordsight.media.output import contact_sheet
from wordsight.tokenizers.base import Tokenizer
from wordsight.tokenizers.codes import Codes

_REPLACEMENTS = 8
_ROW = 16


def influence_maps(tokenizer: Tokenizer, codes: np.ndarray) -> np.ndarray:
    """(tokens, side, side): the mean change in each pixel when one of a square's tokens is replaced."""
    original, random = tokenizer.decode_squares(codes[None]), np.random.default_rng(0)
    maps = []
    for token in range(len(codes)):
        changed = np.tile(codes, (_REPLACEMENTS, 1))
        changed[:, token] = random.integers(tokenizer.codebook_size, size=_REPLACEMENTS)
        maps.append((tokenizer.decode_squares(changed) - original).abs().mean((0, 1)).numpy())
    return np.stack(maps)


def influence_sheet(tokenizer: Tokenizer, codes: Codes) -> Image.Image:
    """For the first square, with each map scaled to its own peak."""
    if tokenizer.channels:
        raise UsageError("Influence maps need a tokenizer with a codebook.")
    maps = influence_maps(tokenizer, codes.values[0, 0])
    pictures = [Image.fromarray((255 * values / (values.max() or 1)).astype(np.uint8)) for values in maps]
    return contact_sheet(
        [(f"from token {start + 1}", pictures[start : start + _ROW]) for start in range(0, len(maps), _ROW)]
    )
