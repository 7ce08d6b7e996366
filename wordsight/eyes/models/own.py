"""A user's own object as an eye."""

import secrets
from collections.abc import Sequence

import numpy as np
from PIL import Image

from wordsight.errors import UsageError, WordsightError
from wordsight.eyes.models.base import BaseEye, Eye
from wordsight.media.sources import as_media

_DEFAULT_SIDE = 224
_LARGEST_FEATURE = np.finfo(np.float16).max  # features are kept in half precision


class OwnEye(BaseEye):
    def __init__(self, own: Eye) -> None:
        self._own, self.name = own, type(own).__name__
        if missing := [part for part in ("lexicon", "embed", "score") if not hasattr(own, part)]:
            raise UsageError(f"An eye is a name, or has lexicon, embed and score. {self.name} lacks {missing[0]}.")
        self.lexicon = list(own.lexicon)
        self.object_words, self.side = len(self.lexicon), getattr(own, "side", _DEFAULT_SIDE)
        # Two objects of one class may be different models, so features are reused only under a stated identity.
        self.is_cacheable = hasattr(own, "identity")
        self.identity = f"own/{getattr(own, 'identity', secrets.token_hex())}"

    def embed(self, pictures: Sequence[Image.Image]) -> np.ndarray:
        features = _array(self._own.embed(list(pictures)))
        if features.ndim != 2 or len(features) != len(pictures) or not (np.abs(features) <= _LARGEST_FEATURE).all():
            raise WordsightError(
                f"{self.name}.embed must return a row of numbers within ±{_LARGEST_FEATURE:.0f} for each of "
                f"{len(pictures)} pictures; it returned shape {features.shape}."
            )
        return features

    def score(self, features: np.ndarray) -> np.ndarray:
        scores, shape = _array(self._own.score(features)), (len(features), len(self.lexicon))
        if scores.shape != shape or not ((scores >= 0) & (scores <= 1.001)).all():
            raise WordsightError(f"{self.name}.score must return values from 0 to 1, of shape {shape}.")
        return scores


def _array(values: object) -> np.ndarray:
    return np.asarray(as_media(values), np.float32)  # which also takes a tensor, from any device
