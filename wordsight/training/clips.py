"""Short stretches of clips, for training."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import islice

import numpy as np
from PIL import Image

from wordsight.media.clips import stream_frames
from wordsight.media.pictures import shrink
from wordsight.media.sources import Media
from wordsight.training.data import Augmentation, Batch, Samples, augmented

_STRETCH = 128  # frames of a clip that are decoded and kept at a time


class ClipSamples(Samples):
    def __init__(self, files: Sequence[Media], side: int, frames: int, augmentation: Augmentation) -> None:
        self.files, self.side, self.frames, self.augmentation = files, side, frames, augmentation

    def __len__(self) -> int:
        return len(self.files)

    def read(self, index: int, random: np.random.Generator) -> Batch:
        path, at_least = str(self.files[index]), round(self.side / self.augmentation.min_crop)
        stretch = _stretch(path, int(random.integers(_length(path))) // _STRETCH, at_least)
        start = int(random.integers(max(1, len(stretch) - self.frames + 1)))
        frames = [stretch[min(start + step, len(stretch) - 1)] for step in range(self.frames)]
        return {"clip": augmented(frames, self.side, self.augmentation, random)}


@lru_cache(2**16)
def _length(path: str) -> int:
    return sum(1 for _ in stream_frames(path))


@lru_cache(64)
def _stretch(path: str, number: int, at_least: int) -> list[Image.Image]:
    frames = islice(stream_frames(path), number * _STRETCH, (number + 1) * _STRETCH)
    return [shrink(frame.read(), at_least) for frame in frames]


class Mixed(Samples):
    """Each sample of the first set, together with a random one of the second."""

    def __init__(self, first: Samples, second: Samples) -> None:
        self.first, self.second = first, second

    def __len__(self) -> int:
        return len(self.first)

    def read(self, index: int, random: np.random.Generator) -> Batch:
        return self.first.read(index, random) | self.second.read(int(random.integers(len(self.second))), random)
