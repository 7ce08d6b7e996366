"""A head that finds everyday things on the frozen eye's feature maps."""

from typing import NamedTuple, Self

import torch
import torch.nn.functional as F
from einops import rearrange
from pydantic import Field, PositiveInt, model_validator
from torch import nn

from wordsight.checkpoints import StoredModel
from wordsight.eyes.models.wordhead import Calibration
from wordsight.settings import Settings

CELL, GRID = 32, 9  # the head reads a square of GRID cells of CELL pixels
FINE, COARSE, CLASSES = 120, 1280, 1000  # channels of the eye's two maps, and ImageNet's classes


class ThingHeadConfig(Settings):
    things: tuple[str, ...] = ()  # training finds them in the table
    groups: tuple[str, ...] = ()  # one for each thing: its own name, if it belongs to none
    width: PositiveInt = 256
    dropout: float = Field(0.25, ge=0, lt=1)

    @model_validator(mode="after")
    def _groups_match(self) -> Self:
        if len(self.groups) != len(self.things):
            raise ValueError("give one group for each thing")
        return self

    @property
    def names(self) -> list[str]:
        """All whose presence is scored: the things, then their groups."""
        return list(dict.fromkeys([*self.things, *self.groups]))


class ThingLogits(NamedTuple):
    presence: torch.Tensor  # (pictures, names) log-odds
    cover: torch.Tensor  # (pictures, cells, things) log-odds that the thing's box covers a cell
    density: torch.Tensor  # (pictures, cells, things) log of how many lie in a cell, given that there are any


class ThingHead(StoredModel):
    kind = "thing-head"
    config_type = ThingHeadConfig
    config: ThingHeadConfig
    frequency: torch.Tensor
    lookalikes: torch.Tensor

    def __init__(self, config: ThingHeadConfig) -> None:
        super().__init__(config)
        width, things, names = config.width, len(config.things), len(config.names)
        self.coarse = nn.Linear(COARSE, width)
        self.fine = nn.Sequential(nn.LayerNorm(4 * FINE), nn.Linear(4 * FINE, width))
        self.context = nn.Linear(COARSE, width)
        self.neighbours = nn.Conv2d(width, width, 3, padding=1, groups=width)
        self.mix = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, width), nn.GELU())
        self.cells = nn.Linear(width, names + 2 * things)
        self.whole = nn.Linear(COARSE, names, bias=False)
        self.calibration = Calibration()
        nn.init.constant_(self.cells.bias, -6)  # most things are absent from most cells
        nn.init.zeros_(self.whole.weight)
        self.register_buffer("frequency", torch.full([names], 0.5))  # the share of training pictures with each name
        # The ImageNet classes that the eye took each thing for in training.
        self.register_buffer("lookalikes", torch.ones(things, CLASSES, dtype=torch.bool))

    def forward(self, fine: torch.Tensor, coarse: torch.Tensor) -> ThingLogits:
        """From maps of (pictures, FINE, 18, 18) and (pictures, COARSE, 9, 9). Presence is not yet calibrated."""
        fine = rearrange(fine, "b c (h i) (w j) -> b (h w) (c i j)", i=2, j=2)
        coarse = rearrange(coarse, "b c h w -> b (h w) c")
        whole = F.dropout(F.layer_norm(coarse.mean(1).sqrt(), [COARSE]), 0.5, self.training)
        cells = self.coarse(self._drop(coarse)) + 0.5 * self.fine(self._drop(fine))
        cells = F.gelu(cells + 0.3 * self.context(whole)[:, None])
        around = self.neighbours(rearrange(cells, "b (h w) c -> b c h w", h=GRID))
        cells = cells + self.mix(rearrange(around, "b c h w -> b (h w) c"))
        things = len(self.config.things)
        presence, cover, density = self.cells(cells).float().tensor_split([-2 * things, -things], -1)
        return ThingLogits(presence.logsumexp(1) - 2 + 0.3 * self.whole(whole).float(), cover, density)

    def _drop(self, cells: torch.Tensor) -> torch.Tensor:
        """Whole channels, since neighbouring cells repeat each other."""
        return cells * F.dropout(torch.ones_like(cells[:, :1]), self.config.dropout) if self.training else cells
