"""What every eye offers. Features are (pictures, dimensions) arrays, and all else derives from them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from PIL import Image

Box = tuple[float, float, float, float]  # left, top, right, bottom, as shares of the picture

# The whole picture, its quarters, then its sixteenths, each in reading order.
PYRAMID: list[Box] = [(x / n, y / n, (x + 1) / n, (y + 1) / n) for n in (1, 2, 4) for y in range(n) for x in range(n)]


class Eye(ABC):
    identity: str  # all that decides the features
    side: int  # of the square that pictures are resized to
    lexicon: Sequence[str]
    object_words: int  # this many words at the lexicon's start name things; the rest describe the scene

    @abstractmethod
    def embed(self, pictures: Sequence[Image.Image]) -> np.ndarray: ...

    @abstractmethod
    def embed_regions(self, picture: Image.Image) -> np.ndarray:
        """Features for each box of PYRAMID."""

    @abstractmethod
    def score(self, features: np.ndarray) -> np.ndarray:
        """(pictures, lexicon), from 0 to 1."""

    @abstractmethod
    def signature(self, features: np.ndarray, shots: float = 1) -> np.ndarray:
        """Unit vectors whose dot products say how alike pictures are, for classes of `shots` examples."""

    @abstractmethod
    def match_names(self, features: np.ndarray, names: Sequence[str]) -> np.ndarray:
        """(pictures, names) log-odds that each name fits, from the name alone."""

    @abstractmethod
    def related_words(self, name: str, count: int) -> list[str]:
        """The lexicon's words that come closest to a name, best first."""


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)


def centred(vectors: np.ndarray) -> np.ndarray:
    return vectors - vectors.mean(axis=-1, keepdims=True)
