"""Everyday names for the colours in part of a picture."""

import numpy as np
from PIL import Image

from wordsight.fitted import EYE, constants

COLOURS = ("red", "orange", "yellow", "green", "blue", "purple", "pink", "brown", "black", "gray", "white")
_HUE_ENDS = (15, 42, 70, 170, 260, 300, 342)  # in degrees, for the first seven colours; then red again
_SIDE = 48
FLOOR = 0.03  # a smaller share of a picture is noise


def colour_shares(picture: Image.Image) -> dict[str, float]:
    """Largest share first. The middle counts most, since that is where a subject tends to be."""
    bell = np.exp(-(np.linspace(-1.5, 1.5, _SIDE) ** 2))
    return ranked_colours(picture, np.outer(bell, bell)[None])[0]


def ranked_colours(picture: Image.Image, masks: np.ndarray) -> list[dict[str, float]]:
    """Shares under each of the (masks, rows, columns). Vivid colours weigh more: a red bus is mostly gray pixels."""
    weights = (_stretching(masks.shape[1]) @ masks @ _stretching(masks.shape[2]).T).reshape(len(masks), -1)
    fitted, pixels = constants(EYE, "colours"), np.eye(len(COLOURS))[_colour_names(picture).ravel()]
    # What fills the whole picture is likely to be background.
    shares = weights @ pixels * [fitted[name] for name in COLOURS] / (pixels.mean(0) + FLOOR) ** fitted["contrast"]
    shares /= shares.sum(1, keepdims=True).clip(1e-12)
    return [{COLOURS[index]: float(row[index]) for index in np.argsort(-row, kind="stable")} for row in shares]


def _stretching(cells: int) -> np.ndarray:
    """The (_SIDE, cells) matrix of linear interpolation."""
    places = ((np.arange(_SIDE) + 0.5) * cells / _SIDE - 0.5).clip(0, cells - 1)
    return (1 - np.abs(places[:, None] - np.arange(cells))).clip(0)


def _colour_names(picture: Image.Image) -> np.ndarray:
    small = picture.resize((_SIDE, _SIDE), Image.Resampling.BOX)
    hue, saturation, value = np.asarray(small.convert("HSV")).transpose(2, 0, 1) / 255
    names = np.searchsorted(_HUE_ENDS, hue * 360) % len(_HUE_ENDS)
    is_red, is_orange = names == 0, names == 1
    for name, where in (
        ("brown", (is_orange & ((value < 0.75) | (saturation < 0.5))) | (is_red & (saturation < 0.55) & (value < 0.7))),
        ("pink", is_red & (saturation < 0.45) & (value >= 0.7)),
        ("gray", saturation < 0.27),
        ("white", (saturation < 0.27) & (value > 0.6)),
        ("black", value < 0.2),
    ):
        names[where] = COLOURS.index(name)
    return names
