"""An autoregressive prior over the bits of BSQ codes, which runs in exact integer arithmetic for coding.

A floating-point network gives results that differ in their last bit between machines and thread
counts, and one such bit makes a range decoder produce garbage from there on.
"""

import math
from collections.abc import Callable
from decimal import Context, Decimal, localcontext
from functools import cache

import numpy as np
import torch
import torch.nn.functional as F
from pydantic import PositiveInt
from torch import nn

from wordsight.priors.base import Prior, PriorConfig
from wordsight.tokenizers.layers.quantizers import to_bits

# What a token is predicted from, as (frames back, rows down, columns right). Part of the file format.
CONTEXT = [
    *((0, y, x) for y, x in ((0, -1), (0, -2), (-1, -1), (-1, 0), (-1, 1), (-2, 0))),
    *((1, y, x) for y in (-1, 0, 1) for x in (-1, 0, 1)),
    (2, 0, 0),
]
HISTORY = 2
_MARGIN = 2
_ONE = 2**10  # fixed-point scale
_LOGIT_STEP, _LOGIT_REACH = 32, 256  # logits are rounded to 1/32, within +-8


class BitPriorConfig(PriorConfig):
    width: PositiveInt = 128
    whole: bool = False  # a token's context crosses its square's borders; set in training, for a seamless tokenizer


class BitPrior(Prior):
    kind = "bit-prior"
    config_type = BitPriorConfig

    def __init__(self, config: BitPriorConfig) -> None:
        super().__init__(config)
        self.bits, self.grid = config.codebook_size.bit_length() - 1, math.isqrt(config.tokens)
        inputs, width = len(CONTEXT) * self.bits, config.width
        self.first, self.second = nn.Linear(inputs, 2 * width), nn.Linear(2 * width, width)
        self.direct = nn.Linear(inputs, self.bits)
        self.from_bit = nn.Parameter(0.1 * torch.randn(self.bits, width))
        self.to_bit = nn.Parameter(0.02 * torch.randn(self.bits, width))

    def loss(self, codes: torch.Tensor) -> torch.Tensor:
        """Coded bits for each raw bit of the first of (batch, 3, rows, columns) codes, which run back in time.

        A code of -1 is absent.
        """
        signs = (2.0 * to_bits(codes, self.bits) - 1) * (codes >= 0)[..., None]
        padded, (rows, columns) = F.pad(signs, (0, 0, *[_MARGIN] * 4)), signs.shape[2:4]
        context = torch.cat(
            [padded[:, t, _MARGIN + y :][:, :rows, _MARGIN + x :][:, :, :columns] for t, y, x in CONTEXT], -1
        )
        before = torch.ones(self.bits, self.bits, device=signs.device).tril(-1)[..., None] * self.from_bit
        hidden = self.second(self.first(context).relu())[..., None, :] + torch.einsum(
            "...j,ijw->...iw", signs[:, 0], before
        )
        logits = (hidden.relu() * self.to_bit).sum(-1) + self.direct(context)
        is_present = signs[:, 0] != 0
        return (F.softplus(-logits.float() * signs[:, 0]) * is_present).sum() / is_present.sum() / math.log(2)


class ExactPredictor:
    """Walks a clip's bits in coding order. Every value is a whole number below 2^53, so float64 sums are exact."""

    def __init__(self, prior: BitPrior, tiling: tuple[int, int]) -> None:
        self._bits, (columns, rows), grid = prior.bits, tiling, prior.grid
        self._weights = {
            name: (tensor.half().cpu().double() * _ONE).round().numpy() for name, tensor in prior.state_dict().items()
        }
        self._shape = (rows * columns, grid**2)
        # Where each code lies. Context never leaves a sheet, which is one square or the whole frame.
        tile, token = np.indices(self._shape).reshape(2, -1)
        if prior.config.whole:
            sheet, row, column = 0 * tile, tile // columns * grid + token // grid, tile % columns * grid + token % grid
            turn = 2 * row + column  # no code of such a diagonal is in another's context
        else:
            sheet, row, column, turn = tile, token // grid, token % grid, token
        order = np.argsort(turn, kind="stable")
        self._waves = np.split(order, np.flatnonzero(np.diff(turn[order])) + 1)
        self._cells = np.stack([sheet, row + _MARGIN, column + _MARGIN])
        self._signs = np.zeros(
            (1 + HISTORY, *(np.add(self._cells.max(1), (1, 1 + _MARGIN, 1 + _MARGIN))), prior.bits), np.int8
        )

    def frame(self, exchange: Callable[[np.ndarray, int, np.ndarray], np.ndarray]) -> np.ndarray:
        """The next frame's (tiles, tokens) codes. `exchange(flat places, bit, chances of a 1)` gives those bits."""
        weights = self._weights
        signs = self._signs = np.roll(self._signs, 1, axis=0)
        signs[0] = 0
        codes = np.zeros(math.prod(self._shape), np.int64)
        for places in self._waves:
            sheet, row, column = self._cells[:, places]
            around = [signs[t, sheet, row + y, column + x] for t, y, x in CONTEXT]
            context = np.concatenate(around, -1, dtype=np.float64)
            first = np.maximum(context @ weights["first.weight"].T + weights["first.bias"], 0)
            hidden = np.floor(first @ weights["second.weight"].T / _ONE) + weights["second.bias"]
            direct = (context @ weights["direct.weight"].T + weights["direct.bias"]) * _ONE
            for bit in range(self._bits):
                logits = np.maximum(hidden, 0) @ weights["to_bit"][bit] + direct[:, bit]
                steps = np.rint(logits * (_LOGIT_STEP / _ONE**2)).clip(-_LOGIT_REACH, _LOGIT_REACH).astype(int)
                ones = exchange(places, bit, _chances()[steps + _LOGIT_REACH])
                codes[places] |= ones.astype(np.int64) << bit
                signs[0, sheet, row, column, bit] = sign = 2 * ones - 1
                hidden += sign[:, None] * weights["from_bit"][bit]
        return codes.reshape(self._shape)


@cache
def _chances() -> np.ndarray:
    """The sigmoid in 65536ths, from decimal arithmetic, which unlike `exp` is the same everywhere."""
    steps = range(-_LOGIT_REACH, _LOGIT_REACH + 1)
    with localcontext(Context(prec=28)):
        return np.array([round(65536 / (1 + (Decimal(-step) / _LOGIT_STEP).exp())) / 65536 for step in steps])
