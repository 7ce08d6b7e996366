"""The things in a picture or a clip: how likely, how many, where, and of which colour."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from PIL import Image
from scipy.special import expit, softmax

from wordsight.eyes.colours import ranked_colours
from wordsight.eyes.meaning.taxonomy import taxonomy
from wordsight.eyes.models.heads import CELL, GRID, SIGHTED, ThingHead
from wordsight.fitted import EYE, constants

SIDE = CELL * GRID
_SQUEEZE = 1.5  # an ordinary photo's proportions; a longer picture is read in overlapping windows
_SUSPECTED = -1.5  # above these log-odds the head has seen something, though it may have the name wrong
_MOST_CELLS = 6 * GRID


@dataclass(frozen=True, eq=False)
class Thing:
    name: str
    group: str
    chances: np.ndarray  # in each frame
    frequency: float  # the share of the training pictures that have one
    amount: float  # the sum of its density
    area: float  # as a share of the picture
    places: tuple[str, ...]  # two, if it ends elsewhere than it starts
    colours: dict[str, float]  # largest share first
    rival: int | None = None  # the ImageNet class that its place looks like instead

    @property
    def chance(self) -> float:
        return overall(self.chances)

    @property
    def count(self) -> int:
        """The likeliest number, if it is there at all. The head's sum is scaled down, since rare crowds inflate it."""
        return max(1, round(self.amount * float(constants(EYE, "scene")["count_scale"])))


@dataclass(frozen=True)
class Detection:
    things: list[Thing]  # all that the head knows, likeliest first
    groups: list[Thing]  # only their names, chances and frequencies mean anything
    windows: np.ndarray  # (windows, dimensions) features of a long picture's parts; none for any other


def overall(chances: np.ndarray) -> float:
    """The mean of a clip's two best frames: a brief sighting counts, and a mistake in one frame is halved."""
    return float(np.sort(chances)[-2:].mean())


class ThingFinder:
    def __init__(
        self,
        head: ThingHead,
        maps: Callable[[Sequence[Image.Image], tuple[int, int]], tuple[np.ndarray, np.ndarray]],
        class_logits: Callable[[np.ndarray], np.ndarray],
        classes: Sequence[str],
    ) -> None:
        """The last three are the embedded eye's: its feature maps, its ImageNet classifier, and that one's names."""
        self.head, self._feature_maps, self._class_logits = head, maps, class_logits
        self._frequencies = head.weights["frequency"].tolist()
        self._rivals = _rivals(head, classes)
        # If ImageNet sees an animal that the head doesn't know, anywhere in the picture, the head's animals lose.
        is_a = taxonomy().is_a
        animals = [thing for thing in head.config.things if is_a(thing, "animal")]
        unnamed = [is_a(name, "animal") and not any(is_a(name, animal) for animal in animals) for name in classes]
        self._unnamed_animals = np.outer([thing in animals for thing in head.config.things], unnamed)

    def find(self, frames: Sequence[Image.Image]) -> Detection:
        found = list(map(self._in_frame, frames))
        things = [_over_time(states) for states in zip(*(frame.things for frame in found), strict=True)]
        groups = [_over_time(states) for states in zip(*(frame.groups for frame in found), strict=True)]
        things.sort(key=lambda thing: -thing.chance)
        return Detection(things, groups, np.concatenate([frame.windows for frame in found]))

    def _in_frame(self, picture: Image.Image) -> Detection:
        presence, cover, density, coarse, windows = self._maps(picture)
        config = self.head.config
        # A box includes some background. Cubing the cover keeps mostly the cells in its middle.
        weights = (cover / cover.max((1, 2), keepdims=True).clip(1e-9)) ** 3
        regions = np.einsum("thw,chw->tc", weights, coarse, optimize=True) / weights.sum((1, 2))[:, None].clip(1e-9)
        classes = softmax(self._class_logits(regions), axis=1)
        classes = np.maximum(classes, softmax(self._class_logits(coarse.mean((1, 2)))) * self._unnamed_animals)
        rivals = -np.log1p(-classes.clip(max=0.999)) * (classes > SIGHTED) * self._rivals
        things = []
        for index, colours in enumerate(ranked_colours(picture, weights)):
            name, group, rivalry = config.things[index], config.groups[index], rivals[index].sum()
            chance = expit(presence[index] - rivalry)
            amount = float(density[index].sum())
            place, area = _place(weights[index] if amount < 2 else density[index]), float(cover[index].mean())
            rival = int(rivals[index].argmax()) if rivalry and presence[index] > _SUSPECTED else None
            frequency = self._frequencies[index]
            things.append(Thing(name, group, np.array([chance]), frequency, amount, area, place, colours, rival))
        groups = [
            Thing(name, name, expit(presence[[index]]), self._frequencies[index], 1, 0, (), {})
            for index, name in enumerate(config.names)
            if index >= len(things)
        ]
        return Detection(things, groups, windows)

    def _maps(self, picture: Image.Image) -> tuple[np.ndarray, ...]:
        """Presence (names), cover and density (things, rows, columns), the eye's map, and each window's mean."""
        ratios = (picture.width / picture.height, picture.height / picture.width)
        columns, rows = (min(round(GRID * ratio / _SQUEEZE), _MOST_CELLS) for ratio in ratios)
        columns, rows = (cells if cells > GRID + 1 else GRID for cells in (columns, rows))
        (fine,), (coarse,) = self._feature_maps([picture], (CELL * columns, CELL * rows))
        corners = [(top, left) for top in _starts(rows) for left in _starts(columns)]
        windows = np.stack([coarse[:, y : y + GRID, x : x + GRID] for y, x in corners])
        details = np.stack([fine[:, 2 * y : 2 * (y + GRID), 2 * x : 2 * (x + GRID)] for y, x in corners])
        presence, cover, density = self.head.logits(details, windows)
        # Each window's density assumes that the thing is in it, so overlapping ones are blended by their chances.
        chances = expit(presence[:, : cover.shape[1], None, None]).clip(1e-6)
        maps = np.stack([expit(cover), np.exp(density) * chances / chances.max(0)], 1)
        total, seen = np.zeros((*maps.shape[1:3], rows, columns), np.float32), np.zeros((rows, columns), np.float32)
        for (y, x), window in zip(corners, maps, strict=True):
            total[..., y : y + GRID, x : x + GRID] += window
            seen[y : y + GRID, x : x + GRID] += 1
        return presence.max(0), *(total / seen), coarse, windows.mean((2, 3))[: len(corners) if len(corners) > 1 else 0]


def _rivals(head: ThingHead, classes: Sequence[str]) -> np.ndarray:
    """(things, classes): how much an ImageNet class in a thing's place speaks against the thing.

    A head that knows ten animals takes a lion for one of them, and a shell for a cake. A class counts twice if the
    thing never looked like it in training.
    """
    words, is_strange = taxonomy(), head.weights["lookalikes"] == 0
    is_animal, rivals = np.array([words.is_a(name, "animal") for name in classes]), []
    for strange, thing in zip(is_strange, head.config.things, strict=True):
        if words.is_a(thing, "animal") or words.is_a(thing, "person"):  # what they wear or hold is no rival
            rivals.append((1 + strange) * is_animal * [not words.is_a(name, thing) for name in classes])
        else:
            rivals.append(2 * strange * [not words.is_akin(name, thing) for name in classes])
    return np.array(rivals)


def _starts(cells: int) -> list[int]:
    """Of windows that overlap by about half."""
    return np.linspace(0, cells - GRID, math.ceil(2 * (cells - GRID) / GRID) + 1).round().astype(int).tolist()


def _place(weights: np.ndarray) -> tuple[str, ...]:
    """The part of the picture that holds the weights' centre."""
    centre = [(profile @ (np.arange(len(profile)) + 0.5)) / len(profile) for profile in map(weights.sum, (1, 0))]
    y, x = np.array(centre) / max(weights.sum(), 1e-9)
    row = "top" if y < 1 / 3 else "bottom" if y > 2 / 3 else ""
    column = "left" if x < 0.4 else "right" if x > 0.6 else ""
    return (f"{row} {column}".strip() or "middle",)


def _over_time(states: Sequence[Thing]) -> Thing:
    """One thing from its state in each frame: as in the best frame, with the places where it is first and last seen."""
    chances = np.concatenate([state.chances for state in states])
    seen = [state for state, chance in zip(states, chances, strict=True) if chance >= chances.max() / 2]
    places = tuple(dict.fromkeys(seen[0].places + seen[-1].places))
    amount = float(np.median([state.amount for state in seen]))
    return replace(states[int(chances.argmax())], chances=chances, places=places, amount=amount)
