"""Media into an eye's features, with each example looked at only once."""

import io
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from PIL import Image

from wordsight.errors import require_range
from wordsight.hardware import cpu_threads
from wordsight.media.clips import sample_frames
from wordsight.media.fingerprints import fingerprint
from wordsight.media.sources import Media
from wordsight.storage import DiskCache, cache_folder, digest
from wordsight.tokenizers.eyes.base import PYRAMID, Eye
from wordsight.tokenizers.pixels import resized
from wordsight.tokenizers.words import Words, pyramid_words, ranked_words

CLIP_FRAMES = 8
DEFAULT_WORDS = 10
_BATCH = 4  # larger batches fall out of a CPU's cache and are slower
_READ_AHEAD = 16
_REMEMBERED = 50_000


class Viewer:
    """Features are (frames, dimensions) for each input: one row for a picture."""

    def __init__(self, eye: Eye) -> None:
        self.eye = eye
        self._memory: dict[str, np.ndarray] = {}
        self._disk = DiskCache(cache_folder() / "features-1.sqlite")

    def look(self, media: Sequence[Media]) -> list[np.ndarray]:
        return [features for group in self._look_in_groups(media) for features in group]

    def recall(self, media: Sequence[Media]) -> list[np.ndarray]:
        """As `look`, for examples: what was seen before comes from memory or from disk."""
        if len(self._memory) > _REMEMBERED:
            self._memory.clear()
        keys = [digest(self.eye.identity, fingerprint(item)) for item in media]
        if unknown := [key for key in dict.fromkeys(keys) if key not in self._memory]:
            for key, stored in self._disk.get(unknown).items():
                self._memory[key] = np.load(io.BytesIO(stored)).astype(np.float32)
        unseen = {key: item for key, item in zip(keys, media, strict=True) if key not in self._memory}
        waiting = iter(unseen)
        for group in self._look_in_groups(list(unseen.values())):
            fresh = {next(waiting): features for features in group}
            self._memory.update(fresh)
            self._disk.put({key: _packed(features) for key, features in fresh.items()})
        return [self._memory[key] for key in keys]

    def words(self, media: Media, budget: int | None = None, pyramid: bool = False) -> Words:
        budget = budget if budget is not None else len(PYRAMID) if pyramid else DEFAULT_WORDS
        require_range("budget", budget, 1, len(PYRAMID) if pyramid else float("inf"))
        if pyramid:
            return pyramid_words(self.eye, self.regions(media), budget)
        return ranked_words(self.eye, self.look([media])[0], budget)

    def regions(self, media: Media) -> np.ndarray:
        """(21, dimensions) features of the pyramid's boxes; for a clip, of its middle frame."""
        return self.eye.embed_regions(sample_frames(media, 1, self.eye.side)[0])

    def _look_in_groups(self, media: Sequence[Media]) -> Iterator[list[np.ndarray]]:
        # A PIL image holds an open file, which two threads must not read at once.
        threads = 1 if any(isinstance(item, Image.Image) for item in media) else min(cpu_threads(), 8)
        with ThreadPoolExecutor(threads) as readers:
            for start in range(0, len(media), _READ_AHEAD):
                clips = list(readers.map(self._frames, media[start : start + _READ_AHEAD]))
                frames = [frame for clip in clips for frame in clip]
                batches = [self.eye.embed(frames[i : i + _BATCH]) for i in range(0, len(frames), _BATCH)]
                # Rounded as on disk, so that a cached example gives the same answer as a fresh one.
                features = np.concatenate(batches).astype(np.float16).astype(np.float32)
                yield np.split(features, np.cumsum([len(clip) for clip in clips])[:-1])

    def _frames(self, media: Media) -> list[Image.Image]:
        side = self.eye.side
        return [resized(frame, (side, side)) for frame in sample_frames(media, CLIP_FRAMES, side)]


def signatures(eye: Eye, seen: Sequence[np.ndarray], shots: float = 1) -> np.ndarray:
    """One unit vector for each picture or clip."""
    return eye.signature(np.stack([features.mean(axis=0) for features in seen]), shots)


def _packed(features: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, features.astype(np.float16))
    return buffer.getvalue()
