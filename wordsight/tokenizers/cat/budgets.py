"""From complexity scores to levels, where level 0 has the fewest tokens."""

import io
from collections.abc import Sequence

import numpy as np
from PIL import Image
from pydantic import PositiveFloat
from scipy.special import entr

from wordsight.media.clips import Frames
from wordsight.media.pictures import resized
from wordsight.media.sampling import sample_frames
from wordsight.media.sources import Media
from wordsight.settings import Settings

LEVELS = 3
WHOLE_JPEG = "jpeg-whole"
_CLOSE = 0.01  # a mean this near its target counts as on it
_CUTS = 400
_LONGEST_JPEG = 65_500


class ScoredConfig(Settings):
    """Training fills in the thresholds, above which a picture gets the next larger latent, and what they aim at."""

    thresholds: tuple[float, float] = (4, 7)
    mean_tokens: PositiveFloat | None = None
    scorer: str = "embedded"  # the LLM whose scores those are; or jpeg or jpeg-whole; or none, for one fixed ratio


def is_llm_scorer(scorer: str | None) -> bool:
    return scorer not in ("jpeg", WHOLE_JPEG, "none")


def levels_for(scores: Sequence[float] | np.ndarray, thresholds: Sequence[float]) -> np.ndarray:
    """A score that equals a threshold stays below it."""
    return np.searchsorted(thresholds, scores)


def fit_thresholds(scores: Sequence[float] | np.ndarray, tokens: Sequence[int], target: float) -> tuple[float, float]:
    """Equation 2. Of the pairs that give the target mean of tokens, the one that uses the levels most evenly."""
    ordered = np.sort(scores)
    cuts = np.unique([ordered[0] - 1, *np.quantile(ordered, np.linspace(0, 1, _CUTS + 1), method="lower")])
    below = np.searchsorted(ordered, cuts, "right") / len(ordered)
    low, high = np.triu_indices(len(cuts))
    shares = np.stack([below[low], below[high] - below[low], 1 - below[high]], 1)
    misses = np.abs(shares @ tokens / target - 1)
    best = np.lexsort((-entr(shares).sum(1), np.maximum(misses, _CLOSE)))[0]
    return float(cuts[low[best]]), float(cuts[high[best]])


def acceptable_levels(errors: np.ndarray, tolerance: float) -> np.ndarray:
    """Equation 1. From (pictures, levels) errors, each picture's lowest level within `tolerance` of its best."""
    return (errors - errors.min(1, keepdims=True) < tolerance).argmax(1)


def jpeg_size(picture: Image.Image) -> int:
    """The measure of complexity that needs no LLM."""
    file = io.BytesIO()
    picture.save(file, "JPEG", quality=75)
    return file.tell()


def jpeg_score(media: Media, side: int, scorer: str | None) -> float:
    """Bytes for one square: the picture shrunk to it, or with `jpeg-whole` the mean of its squares at its own size."""
    if scorer != WHOLE_JPEG:
        return jpeg_size(resized(sample_frames(media, 1, side)[0], (side, side)))
    picture = next(iter(Frames(media)))
    picture = picture.crop((0, 0, min(picture.width, _LONGEST_JPEG), min(picture.height, _LONGEST_JPEG)))
    if max(picture.size) <= side:  # it is enlarged to fill its square
        picture = resized(picture, (side, side))
    header = jpeg_size(Image.new("RGB", (1, 1)))
    return (jpeg_size(picture) - header) * side**2 / (picture.width * picture.height)
