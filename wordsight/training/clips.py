"""Short stretches of clips, for training: real ones, and ones made by moving photos."""

from collections.abc import Sequence

import numpy as np
import torch
import torch.nn.functional as F

from wordsight.media.sources import Media
from wordsight.training.data import Augmentation, Batch, PictureSamples, Samples, augmented
from wordsight.training.frames import random_frames

_STILL_CAMERA = 0.6  # the share of made clips in which only the cut-outs move
# Of a movement in 16 frames: shifts in halves of the side, the turn in radians, and the logarithm of the zoom.
_CAMERA_SPEED, _CUT_OUT_SPEED = (0.1, 0.1, 0.03, 0.04), (0.25, 0.25, 0.6, 0.1)


class ClipSamples(Samples):
    squares = "clip"

    def __init__(self, files: Sequence[Media], side: int, frames: int, augmentation: Augmentation) -> None:
        self.files, self.side, self.frames, self.augmentation = files, side, frames, augmentation

    def __len__(self) -> int:
        return len(self.files)

    def read(self, index: int, random: np.random.Generator) -> Batch:
        frames = random_frames(self.files[index], self.frames, round(self.side / self.augmentation.min_crop), random)
        return {"clip": augmented(frames, self.side, self.augmentation, random)}


class WithMovingPhotos(Samples):
    """Clips, of which a share is replaced by a crop of one photo, with oval cut-outs of another moving over it."""

    squares = "clip"

    def __init__(self, clips: ClipSamples, photos: PictureSamples, share: float) -> None:
        self.clips, self.photos, self.share = clips, photos, share

    def __len__(self) -> int:
        return len(self.clips)

    def read(self, index: int, random: np.random.Generator) -> Batch:
        if random.random() >= self.share:
            return self.clips.read(index, random)
        ground, texture = (self.photos.read(n, random)["pixels"] for n in random.integers(len(self.photos), size=2))
        is_still = random.random() < _STILL_CAMERA
        clip = _sampled(ground, self._places(np.zeros(4), np.array(_CAMERA_SPEED) * (not is_still), random))
        for _ in range(random.integers(1, 3)):
            start = np.array([*random.uniform(-0.7, 0.7, 2), random.uniform(0, np.pi), 0])
            places = self._places(start, np.array(_CUT_OUT_SPEED), random)
            radii = torch.from_numpy(random.uniform((0.06, 0.2), (0.35, 0.7))).float()
            cover = ((1 - (places / radii).norm(dim=-1)) * radii.min() * self.clips.side / 2).clamp(0, 1)
            clip = clip.lerp(_sampled(texture, places), cover[:, None])
        return {"clip": clip}

    def _places(self, start: np.ndarray, speeds: np.ndarray, random: np.random.Generator) -> torch.Tensor:
        """(frames, side, side, 2): where each pixel lies on a layer that moves along a random curve."""
        times = np.arange(self.clips.frames)[:, None] / 16
        x, y, turn, zoom = (start + speeds * (random.normal(size=4) * times + random.normal(size=4) * times**2 / 2)).T
        cos, sin = np.exp(zoom) * np.cos(turn), np.exp(zoom) * np.sin(turn)
        maps = torch.tensor(np.array([[cos, -sin, x], [sin, cos, y]])).permute(2, 0, 1).float()
        return F.affine_grid(maps, [len(maps), 3, self.clips.side, self.clips.side], align_corners=False)


def _sampled(picture: torch.Tensor, places: torch.Tensor) -> torch.Tensor:
    return F.grid_sample(picture.expand(len(places), -1, -1, -1), places, "bilinear", "reflection", False)


class Mixed(Samples):
    """Each sample of the first set, together with a random one of the second."""

    def __init__(self, first: Samples, second: Samples) -> None:
        self.first, self.second, self.squares = first, second, first.squares

    def __len__(self) -> int:
        return len(self.first)

    def read(self, index: int, random: np.random.Generator) -> Batch:
        return self.first.read(index, random) | self.second.read(int(random.integers(len(self.second))), random)
