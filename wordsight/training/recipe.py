"""What the trainer needs to know about a model."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any, ClassVar

import torch
from PIL import Image
from pydantic import PositiveInt
from torch import nn

from wordsight.media.output import contact_sheet
from wordsight.settings import Settings
from wordsight.stored_model import StoredModel
from wordsight.tokenizers.base import Tokenizer
from wordsight.tokenizers.tensors import to_pictures
from wordsight.training.data import Batch, Samples

Losses = dict[str, torch.Tensor]


@dataclass(frozen=True)
class Moment:
    step: int
    progress: float  # from 0 to 1 over the run


class RegionOptions(Settings):
    """For a seamless tokenizer, which must meet the borders between its squares in training."""

    squares: PositiveInt = 2  # across each crop


def training_side(model: Tokenizer, options: Settings) -> int:
    return model.side * (options.squares if isinstance(options, RegionOptions) else 1)


def stage_at(shares: Sequence[float], progress: float) -> tuple[int, float, float]:
    """The stage's index, and the progress at which it starts and ends."""
    ends = [end / sum(shares) for end in accumulate(shares)]
    index = min(bisect_right(ends, progress), bisect_left(ends, ends[-1]))
    return index, ends[index - 1] if index else 0, ends[index]


class Recipe(nn.Module):
    """Holds the model and whatever else is trained beside it, such as a critic."""

    model_type: ClassVar[type[StoredModel]]
    options_type: ClassVar[type[Settings]]
    model: Any
    samples: Samples

    def __init__(self, config: Any, options: Any, data: Path) -> None:
        super().__init__()
        self.options = options

    def forward(self, batch: Batch, moment: Moment) -> Losses:
        """Weighted terms, which the trainer logs and adds up."""
        raise NotImplementedError

    @property
    def stage_shares(self) -> Sequence[float]:
        """How the run is divided between the stages of a curriculum."""
        return (1,)

    def after_step(self, moment: Moment) -> None:
        """For changes that no gradient makes."""

    def sheet(self, model: Any, batch: Batch) -> Image.Image | None:
        """A picture of how well `model`, the average of the weights so far, is doing."""
        return None


def reconstruction_sheet(model: Tokenizer, pixels: torch.Tensor) -> Image.Image:
    rows = {"original": pixels[:12]}
    rows |= {f"{end} tokens": model.round_trip(pixels[:12, None], end)[1][:, 0] for end in model.layer_ends}
    return contact_sheet([(title, to_pictures(row)) for title, row in rows.items()])
