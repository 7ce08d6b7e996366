"""How well a tokenizer in training brings back files that it is not trained on, and how it uses its codes."""

import logging
import math

import numpy as np
import torch

from wordsight.errors import MediaError
from wordsight.tokenizers.base import Tokenizer
from wordsight.training.data import Samples

_FEWEST_FILES = 10  # a smaller set can't spare one
_SHARE = 0.05
_MEASURED = 32  # training files that stand in when none is held out
_COLLAPSED_SHARE = 0.02  # of the codes that the pictures could have used
_SETTLED = 0.1  # a codebook is narrow at the start, so it is judged only after this share of the run
log = logging.getLogger(__name__)


def held_out_count(files: int, at_most: int) -> int:
    return min(at_most, math.ceil(_SHARE * files)) if files >= _FEWEST_FILES else 0


class Validation:
    def __init__(self, samples: Samples, count: int) -> None:
        order = np.random.default_rng(0).permutation(len(samples))
        self.held_out = order[:count].tolist()
        self._samples, self._measured = samples, order[: count or _MEASURED]
        self._name = "held_out_psnr" if count else "training_psnr"
        self._has_warned = False

    @torch.no_grad()
    def measure(self, model: Tokenizer, progress: float) -> dict[str, float]:
        qualities, rows = [], []
        for index in self._measured.tolist():
            try:
                sample = self._samples.read(index, np.random.default_rng(index))
            except MediaError:
                continue
            pixels = sample[str(self._samples.squares)].to(model.device)
            clip = pixels.reshape(1, -1, *pixels.shape[-3:])
            codes, made = model.round_trip(clip, model.tokens)
            qualities.append(10 * math.log10(4 / max(4e-10, float((made.clamp(-1, 1) - clip).square().mean()))))
            rows.append(codes.flatten(0, 1).cpu().numpy())
        if not rows:
            return {}
        figures = {self._name: float(np.mean(qualities))}
        if model.channels:
            return figures
        if progress >= _SETTLED and not self._has_warned and (sign := collapse(np.stack(rows), model.codebook_size)):
            self._has_warned = True
            log.warning(
                "The codebook seems to have collapsed: %s. Start again with a lower train.learning_rate or a longer "
                "train.warmup; for BSQ, also raise options.entropy.",
                sign,
            )
        return figures | {"distinct_codes": len(np.unique(rows))} | model.usage(np.concatenate(rows))


def collapse(codes: np.ndarray, codebook_size: int) -> str | None:
    """What shows a collapse in (files, steps, tokens) codes, if anything does."""
    distinct, attainable = len(np.unique(codes)), min(codebook_size, codes.size)
    if distinct <= max(1, _COLLAPSED_SHARE * attainable) and attainable > 1:
        return f"{codes.size} tokens use only {distinct} of its {codebook_size} codes"
    if len(codes) > 1 and (codes[1:] == codes[:1]).mean() > 0.95:
        return f"{len(codes)} different files get nearly the same codes"
    return None
