"""Media into sights, with each example looked at only once."""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np
from PIL import Image

from wordsight.hardware import cpu_threads
from wordsight.media.fingerprints import fingerprint
from wordsight.media.sampling import sample_frames
from wordsight.media.sources import Media
from wordsight.storage import DiskCache, cache_folder, digest
from wordsight.tokenizers.base import in_groups
from wordsight.tokenizers.eyes.base import Eye
from wordsight.tokenizers.motion import MotionReader
from wordsight.tokenizers.pixels import resized
from wordsight.tokenizers.sight import Sight

CLIP_FRAMES = 8
_BATCH = 4  # larger batches fall out of a CPU's cache and are slower
_READ_AHEAD = 16
_REMEMBERED = 50_000
Reading = Callable[[Sequence[Media]], Iterable[np.ndarray]]


class Viewer:
    def __init__(self, eye: Eye, motion: str | None = None) -> None:
        """`motion` names the SweetTokenizer for clips, which loads at the first of them."""
        self.eye, self._motion_name = eye, motion
        self._memory: dict[str, np.ndarray] = {}
        self._disk = DiskCache(cache_folder() / "features-1.sqlite")

    def look(self, media: Sequence[Media]) -> list[Sight]:
        return self._sights(media, lambda identity, read, items: list(read(items)))

    def recall(self, media: Sequence[Media]) -> list[Sight]:
        """As `look`, for examples: what was seen before comes from memory or from disk."""
        return self._sights(media, self._remembered)

    def regions(self, media: Media) -> np.ndarray:
        """(21, dimensions) features of the pyramid's boxes; for a clip, of its middle frame."""
        return self.eye.embed_regions(sample_frames(media, 1, self.eye.side)[0])

    @cached_property
    def _reader(self) -> MotionReader:
        return MotionReader(str(self._motion_name))

    def _sights(
        self, media: Sequence[Media], get: Callable[[str, Reading, Sequence[Media]], list[np.ndarray]]
    ) -> list[Sight]:
        sights = [Sight(features.astype(np.float32)) for features in get(self.eye.identity, self._features, media)]
        if self._motion_name and (clips := [i for i, sight in enumerate(sights) if len(sight.features) > 1]):
            reader = self._reader
            found = get(reader.identity, lambda items: map(reader.codes, items), [media[i] for i in clips])
            for index, codes in zip(clips, found, strict=True):
                sights[index] = Sight(sights[index].features, reader.motion(codes))
        return sights

    def _remembered(self, identity: str, read: Reading, media: Sequence[Media]) -> list[np.ndarray]:
        if len(self._memory) > _REMEMBERED:
            self._memory.clear()
        keys = [digest(identity, fingerprint(item)) for item in media]
        if unknown := [key for key in dict.fromkeys(keys) if key not in self._memory]:
            self._memory.update({key: np.load(io.BytesIO(kept)) for key, kept in self._disk.get(unknown).items()})
        unseen = {key: item for key, item in zip(keys, media, strict=True) if key not in self._memory}
        for fresh in in_groups(zip(unseen, read(list(unseen.values())), strict=True), _READ_AHEAD):
            self._memory.update(fresh)
            self._disk.put({key: _packed(values) for key, values in fresh})
        return [self._memory[key] for key in keys]

    def _features(self, media: Sequence[Media]) -> Iterator[np.ndarray]:
        """In half precision as on disk, so that a cached example gives the same answer as a fresh one."""
        # A PIL image holds an open file, which two threads must not read at once.
        threads = 1 if any(isinstance(item, Image.Image) for item in media) else min(cpu_threads(), 8)
        with ThreadPoolExecutor(threads) as readers:
            for group in in_groups(media, _READ_AHEAD):
                clips = list(readers.map(self._frames, group))
                batches = in_groups((frame for clip in clips for frame in clip), _BATCH)
                features = np.concatenate(list(map(self.eye.embed, batches))).astype(np.float16)
                yield from np.split(features, np.cumsum([len(clip) for clip in clips])[:-1])

    def _frames(self, media: Media) -> list[Image.Image]:
        side = self.eye.side
        return [resized(frame, (side, side)) for frame in sample_frames(media, CLIP_FRAMES, side)]


def _packed(values: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, values)
    return buffer.getvalue()
