"""The heads on the embedded eye's frozen features, in NumPy. The networks that train them are in `training/recipes`."""

from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from einops import rearrange
from pydantic import Field, PositiveInt, model_validator
from scipy.special import expit, logsumexp, ndtr, softmax

from wordsight.checkpoints import misfit, read_checkpoint
from wordsight.settings import Settings

SIGHTED = 0.2  # an object counts as seen from this score on
CELL, GRID = 32, 9  # the head reads a square of GRID cells of CELL pixels
FINE, COARSE, CLASSES = 120, 1280, 1000  # channels of the eye's two maps, and ImageNet's classes


class WordHeadConfig(Settings):
    words: tuple[str, ...] = ()  # training finds them in the captions
    features: PositiveInt = 1280
    width: PositiveInt = 512
    dropout: float = Field(0.65, ge=0, lt=1)
    calibrated: bool = False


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


class Writing(NamedTuple):
    """What an eye makes of a picture that may be mainly writing."""

    kind: str = ""  # such as "receipt"
    is_sure: bool = False


class WritingHeadConfig(Settings):
    kinds: tuple[str, ...]  # the first, which is empty, stands for a picture that is not mainly writing
    sure: float = Field(gt=0, lt=1)  # thresholds for the probability of all the others
    possible: float = Field(gt=0, lt=1)


class _Head:
    kind: ClassVar[str]
    config_type: ClassVar[type[Settings]]
    config: Any

    def __init__(self, name: str) -> None:
        self.config, stored = read_checkpoint(name, self.kind, self.config_type)
        self.weights = {key: values.astype(np.float32) for key, values in stored.items()}
        try:
            fits = self._fits_config()
        except (ValueError, LookupError):
            fits = False
        if not fits:
            raise misfit(name)

    def _fits_config(self) -> bool:
        """Tries the weights on blank features."""
        raise NotImplementedError

    def _linear(self, layer: str, values: np.ndarray) -> np.ndarray:
        return values @ self.weights[f"{layer}.weight"].T + self.weights.get(f"{layer}.bias", 0)

    def _calibrated(self, logits: np.ndarray) -> np.ndarray:
        return self.weights["calibration.scale"] * logits + self.weights["calibration.shift"]


class WordHead(_Head):
    """Words for people, actions, colours and places."""

    kind, config_type = "word-head", WordHeadConfig

    def score(self, features: np.ndarray, objects: np.ndarray) -> np.ndarray:
        """Scores are lowered for objects that training hardly showed: a head that knows only dogs calls a lion one."""
        logits = self._linear("output", _gelu(self._linear("hidden", _normalised(np.sqrt(features)))))
        chances = expit(self._calibrated(logits) if self.config.calibrated else logits)
        strangeness = (objects * (objects > SIGHTED)) @ (1 - self.weights["familiarity"])
        return chances * (1 - 0.9 * strangeness[:, None]) ** 2

    def _fits_config(self) -> bool:
        return self.score(np.zeros((1, COARSE), np.float32), np.zeros((1, CLASSES))).size == len(self.config.words)


class WritingHead(_Head):
    """Whether a picture is mainly writing, and of which kind."""

    kind, config_type = "writing-head", WritingHeadConfig

    @staticmethod
    def inputs(features: np.ndarray) -> np.ndarray:
        return _normalised(np.sqrt(features))

    def kind_of(self, frames: np.ndarray) -> Writing | None:
        """From the features of a picture, or of a clip's frames. None for a photo."""
        chances = softmax(self._linear("output", self.inputs(frames)), axis=1).mean(0)
        kind, chance = self.config.kinds[1 + chances[1:].argmax()], float(1 - chances[0])
        return Writing(kind, chance > self.config.sure) if chance > self.config.possible else None

    def _fits_config(self) -> bool:
        return self._linear("output", np.zeros(COARSE)).size == len(self.config.kinds)


class ThingHead(_Head):
    """Everyday things, with their places and numbers."""

    kind, config_type = "thing-head", ThingHeadConfig

    def logits(self, fine: np.ndarray, coarse: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From maps of (pictures, FINE, 18, 18) and (pictures, COARSE, 9, 9), it gives three arrays.

        Presence is (pictures, names) log-odds. Cover is (pictures, things, 9, 9) log-odds that a thing's box covers a
        cell. Density, of the same shape, is the logarithm of how many lie in a cell if there are any.
        """
        fine = rearrange(fine, "b c (h i) (w j) -> b (h w) (c i j)", i=2, j=2)
        coarse, weights = rearrange(coarse, "b c h w -> b (h w) c"), self.weights
        whole = _normalised(np.sqrt(coarse.mean(1)))
        cells = self._linear("coarse", coarse) + 0.5 * self._normalised_linear("fine", fine)
        cells = _gelu(cells + 0.3 * self._linear("context", whole)[:, None])
        padded = np.pad(rearrange(cells, "b (h w) c -> b h w c", h=GRID), [(0, 0), (1, 1), (1, 1), (0, 0)])
        squares = np.lib.stride_tricks.sliding_window_view(padded, (3, 3), (1, 2))
        around = np.einsum("bhwcij,cij->bhwc", squares, weights["neighbours.weight"][:, 0]) + weights["neighbours.bias"]
        cells = cells + _gelu(self._normalised_linear("mix", around.reshape(cells.shape)))
        outputs = rearrange(self._linear("cells", cells), "b (h w) n -> b n h w", h=GRID)
        things = len(self.config.things)
        presence, cover, density = np.split(outputs, [-2 * things, -things], 1)
        return self._calibrated(logsumexp(presence, (2, 3)) - 2 + 0.3 * self._linear("whole", whole)), cover, density

    def _normalised_linear(self, layers: str, values: np.ndarray) -> np.ndarray:
        scale, shift = self.weights[f"{layers}.0.weight"], self.weights[f"{layers}.0.bias"]
        return self._linear(f"{layers}.1", _normalised(values) * scale + shift)

    def _fits_config(self) -> bool:
        blank = np.zeros((1, FINE, 2 * GRID, 2 * GRID), np.float32), np.zeros((1, COARSE, GRID, GRID), np.float32)
        shapes = self.logits(*blank)[0][0].shape, self.weights["frequency"].shape, self.weights["lookalikes"].shape
        return shapes == ((len(self.config.names),),) * 2 + ((len(self.config.things), CLASSES),)


def _normalised(values: np.ndarray) -> np.ndarray:
    """Layer normalisation."""
    return (values - values.mean(-1, keepdims=True)) / np.sqrt(values.var(-1, keepdims=True) + 1e-5)


def _gelu(values: np.ndarray) -> np.ndarray:
    return values * ndtr(values)
