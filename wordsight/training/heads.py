"""What the recipes for the eye's heads share: pictures held out of training, which calibrate the scores."""

import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from pydantic import Field
from torch import nn

from wordsight.media.sources import Media
from wordsight.settings import Settings

_FEWEST_HELD_OUT = 20  # fewer would calibrate to chance


class HeadOptions(Settings):
    held_out: float = Field(default=0.1, ge=0, le=0.5)  # the share of the pictures that only calibrate


class Calibration(nn.Module):
    """Platt scaling: a line through a head's log-odds, fitted on pictures that the head was not trained on."""

    def __init__(self) -> None:
        super().__init__()
        self.scale, self.shift = nn.Parameter(torch.ones(1)), nn.Parameter(torch.zeros(1))

    def forward(self, logits: torch.Tensor) -> torch.Tensor:
        return self.scale * logits + self.shift


def held_out(files: Sequence[Media], share: float = HeadOptions().held_out) -> np.ndarray:
    """Chosen by file name, so that all heads leave out the same pictures."""
    chosen = np.array([zlib.crc32(Path(str(file)).name.encode(errors="ignore")) / 2**32 < share for file in files])
    return chosen & (_FEWEST_HELD_OUT <= chosen.sum() < len(files))


@contextmanager
def as_in_use(model: nn.Module) -> Iterator[None]:
    """With no dropout and no gradient."""
    model.eval()
    with torch.no_grad():
        yield
    model.train()


def summed_error(logits: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
    """Cross-entropy, summed over each picture's outputs."""
    return F.binary_cross_entropy_with_logits(logits, targets, reduction="sum") / len(logits)
