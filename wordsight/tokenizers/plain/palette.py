"""The few colours that stand for some pictures' pixels, and their names."""

from functools import cache

import numpy as np
from PIL import Image, ImageColor
from scipy.cluster.vq import vq
from scipy.spatial.distance import cdist
from skimage.color import rgb2lab

from wordsight.tokenizers.plain.base import Palette as Palette

Colour = tuple[int, ...]  # red, green, blue and opacity

AIR = "air"  # see-through
UNKNOWN = "unknown"  # hidden by a mask
MOST_COLOURS = 32
CSS: dict[str, Colour] = {name: (*ImageColor.getrgb(name), 255) for name in sorted(ImageColor.colormap)}
COMMON = {AIR: (255, 255, 255, 0), **CSS}  # the words that need no palette
# One name for each of CSS's colours.
NAMES = [name for name in CSS if "grey" not in name and name not in ("aqua", "fuchsia")]

_MEAN_ERROR, _WORST_ERROR = 8, 44  # in levels; the first is 30 dB
_MOST_CLUSTERED = 20_000  # distinct colours
_NEARLY_AS_NEAR = 10  # in CIELAB
_FAINT = 192  # a colour that is less opaque says so in its name


def palette_of(pixels: np.ndarray, exact: bool = True, error: float = _MEAN_ERROR) -> dict[str, Colour]:
    """For RGBA pixels. With `exact`, up to 32 colours are all kept; otherwise as few as come within `error`."""
    colours, counts = distinct(pixels)
    is_air = colours[:, 3] == 0
    air = {AIR: tuple(colours[is_air][0].tolist())} if is_air.any() else {}
    colours, counts = colours[~is_air], counts[~is_air]
    if len(colours) > (MOST_COLOURS if exact else 1):
        step = len(colours) // _MOST_CLUSTERED + 1
        colours = _clustered(colours[::step], counts[::step], error)
    return air | _named(colours)


def distinct(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The colours among RGBA pixels and their counts, the commonest first."""
    packed, counts = np.unique(np.ascontiguousarray(pixels).view(np.uint32), return_counts=True)
    order = np.argsort(-counts, kind="stable")
    return packed[order].view(np.uint8).reshape(-1, 4), counts[order]


def nearest_colours(pixels: np.ndarray, palette: Palette) -> np.ndarray:
    """For each RGBA pixel, its place in the palette."""
    places = vq(appearance(pixels.reshape(-1, 4)), appearance(np.array(list(palette.values()))))[0]
    return np.asarray(places, np.int64).reshape(pixels.shape[:-1])


def appearance(pixels: np.ndarray) -> np.ndarray:
    """RGBA colours as they look on black and on white, scaled so that a distance is an error in levels."""
    opacity = pixels[..., 3:] / 255
    on_black = pixels[..., :3] * opacity
    return np.concatenate([on_black, on_black + 255 * (1 - opacity)], -1) / 6**0.5


def picture_of(pixels: np.ndarray) -> Image.Image:
    """RGBA only if something is see-through."""
    return Image.fromarray(np.asarray(pixels if pixels[..., 3].min() < 255 else pixels[..., :3], np.uint8))


def _clustered(colours: np.ndarray, counts: np.ndarray, error: float) -> np.ndarray:
    """k-means, with a further centre where the error is largest, until the error is small."""
    points = appearance(colours)
    centres = points[:1].copy()
    while True:
        for _ in range(4):
            owners, errors = vq(points, centres)
            for centre in np.unique(owners):
                centres[centre] = np.average(points[owners == centre], 0, counts[owners == centre])
        is_close = np.average(errors**2, weights=counts) <= error**2 and errors.max() <= _WORST_ERROR
        if is_close or len(centres) == MOST_COLOURS:
            break
        centres = np.vstack([centres, points[np.argmax(counts * errors**2)]])

    def real(members: np.ndarray) -> int:
        """A colour that fills most of its cluster is kept exactly, as a background should be."""
        is_dominant = 2 * counts[members[0]] > counts[members].sum()
        return int(members[0 if is_dominant else errors[members].argmin()])

    return colours[sorted(real(np.flatnonzero(owners == centre)) for centre in np.unique(owners))]


def _named(colours: np.ndarray) -> dict[str, Colour]:
    """Where a colour's nearest name is taken and no other comes close, it is numbered: black, black2."""
    if not len(colours):
        return {}
    distances = cdist(rgb2lab(colours[:, :3] / 255), _names_in_lab())
    names: dict[str, int] = {}
    for index in np.argsort(distances.min(1), kind="stable"):
        own, prefix = distances[index], "faint" * int(colours[index, 3] < _FAINT)
        near = [prefix + NAMES[name] for name in np.argsort(own) if own[name] <= own.min() + _NEARLY_AS_NEAR]
        numbered = (f"{near[0]}{number}" for number in range(2, len(colours) + 2))
        names[next(name for name in (*near, *numbered) if name not in names)] = index
    return {name: tuple(colours[names[name]].tolist()) for name in sorted(names, key=names.__getitem__)}


@cache
def _names_in_lab() -> np.ndarray:
    return np.asarray(rgb2lab(np.array([CSS[name][:3] for name in NAMES]) / 255))
