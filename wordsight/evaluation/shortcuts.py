"""What the fixed linear shortcuts of `cat` and `sweet` give alone: the baseline for any such model's networks."""

from collections.abc import Sequence
from functools import cache

import torch
import torch.nn.functional as F
from PIL import Image

from wordsight.batching import in_groups
from wordsight.tokenizers.base import Tokenizer
from wordsight.tokenizers.layers.blocks import cosine_filters
from wordsight.tokenizers.layers.quantizers import nearest
from wordsight.tokenizers.sweet.base import BaseSweet
from wordsight.tokenizers.sweet.model import SweetTokenizer

Pictures = Sequence[Image.Image]


def by_cosines(tokenizer: Tokenizer, frames: Pictures, tokens: int) -> list[Image.Image] | None:
    """From as many numbers as so many continuous tokens hold. None if a token has more than its patch has pixels."""
    ratio = round(tokenizer.side / tokens**0.5)
    if tokenizer.channels > ratio**2:
        return None
    filters = cosine_filters(ratio, tokenizer.channels) / ratio
    kept = (F.conv2d(tokenizer.cut(frame), filters, stride=ratio) for frame in frames)
    return [tokenizer.join(F.conv_transpose2d(numbers, filters, stride=ratio), frames[0].size) for numbers in kept]


@torch.no_grad()
def by_components(tokenizer: BaseSweet, frames: Pictures, decoded: Pictures) -> list[Image.Image] | None:
    """The tokenizer's own first frames, and later ones from principal components rounded to motion words.

    A model with no shortcut borrows that of `sweet`. None if its windows have another shape.
    """
    lender = tokenizer if isinstance(tokenizer, SweetTokenizer) and tokenizer.config.shortcuts else _shipped_sweet()
    if (lender.side, lender.window, lender.grid) != (tokenizer.side, tokenizer.window, tokenizer.grid):
        return None
    shortcut, book, made = lender.later_shortcut, lender.books()[1], []
    for window, first in zip(in_groups(frames, lender.window), decoded[:: lender.window], strict=True):
        pixels = torch.stack([lender.cut(frame) for frame in window], 1).to(lender.device)
        start = lender.cut(first)[:, None].to(lender.device)
        later = start + shortcut.decode(book[nearest(shortcut.encode(lender.residuals(pixels, start)), book)])
        made += [first, *(lender.join(squares, first.size) for squares in later.unbind(1)[: len(window) - 1])]
    return made


@cache
def _shipped_sweet() -> SweetTokenizer:
    return SweetTokenizer.load("sweet")
