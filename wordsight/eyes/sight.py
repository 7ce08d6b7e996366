"""Media into features, with a cache so that each example is encoded only once."""

import io
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property

import numpy as np
from PIL import Image

from wordsight.eyes.colours import colour_shares
from wordsight.eyes.features import Features
from wordsight.eyes.models.base import BaseEye
from wordsight.eyes.models.embedded import EmbeddedEye
from wordsight.eyes.motion import MotionReader
from wordsight.eyes.ocr import TextReader
from wordsight.eyes.scene import Lexicon, Scene
from wordsight.eyes.things import SIDE as THINGS_SIDE
from wordsight.eyes.words import pyramid_words
from wordsight.hardware import cpu_threads
from wordsight.media.fingerprints import fingerprint
from wordsight.media.sampling import sample_frames
from wordsight.media.sources import Media
from wordsight.storage import DiskCache, cache_folder, digest
from wordsight.tokenizers.base import in_groups

CLIP_FRAMES = 8
_READ_AHEAD = 16
_KEPT_IN_MEMORY = 50_000
_QUARTERS = ("top left", "top right", "bottom left", "bottom right")
Reading = Callable[[Sequence[Media]], Iterable[np.ndarray]]


class FeatureExtractor:
    def __init__(self, eye: BaseEye, motion: str | None = None, ocr: bool = False) -> None:
        """`motion` names the SweetTokenizer for clips, which loads at the first of them."""
        self.eye, self._motion_name = eye, motion
        self._text_reader = TextReader() if ocr else None
        self._memory: dict[str, np.ndarray] = {}
        self._finding = threading.Lock()
        self._disk = DiskCache(cache_folder() / "features-1.sqlite")

    def extract(self, media: Sequence[Media]) -> list[Features]:
        return self._extract(media, lambda identity, read, items: list(read(items)))

    def extract_cached(self, media: Sequence[Media]) -> list[Features]:
        """As `extract`, for examples: what was encoded before comes from memory or from disk."""
        return self._extract(media, self._cached)

    def regions(self, media: Media) -> np.ndarray:
        """(21, dimensions) features of the pyramid's boxes; for a clip, of its middle frame."""
        return self.eye.embed_regions(sample_frames(media, 1, self.eye.side)[0])

    def scene(self, media: Media, features: Features) -> Scene:
        """With the things in it, which take a second pass of the eye."""
        with self._finding:  # tasks run in threads, and may share an example's open file
            finder = self.eye.finder if isinstance(self.eye, EmbeddedEye) else None
            frames = sample_frames(media, CLIP_FRAMES if finder else 1, THINGS_SIDE)
            colours = colour_shares(frames[len(frames) // 2])
            if finder:
                return Scene(self.eye, self.lexicon, features, finder.find(frames), colours)
            quarters = pyramid_words(self.eye, self.regions(media), 1 + len(_QUARTERS))
        regions = zip(_QUARTERS, quarters[1:], quarters.scores[1:], strict=True)
        return Scene(self.eye, self.lexicon, features, None, colours, list(regions))

    @cached_property
    def lexicon(self) -> Lexicon:
        return Lexicon(self.eye)

    @cached_property
    def _reader(self) -> MotionReader:
        return MotionReader(str(self._motion_name))

    def _extract(
        self, media: Sequence[Media], get: Callable[[str, Reading, Sequence[Media]], list[np.ndarray]]
    ) -> list[Features]:
        extracted = [Features(frames.astype(np.float32)) for frames in get(self.eye.identity, self._features, media)]
        if self._motion_name and (clips := [i for i, features in enumerate(extracted) if len(features.frames) > 1]):
            reader = self._reader
            found = get(reader.identity, lambda items: map(reader.codes, items), [media[i] for i in clips])
            for index, codes in zip(clips, found, strict=True):
                extracted[index] = Features(extracted[index].frames, reader.motion(codes))
        if ocr := self._text_reader:
            texts = get(ocr.identity, lambda items: map(ocr.lines, items), media)
            extracted = [replace(f, text=tuple(lines.tolist())) for f, lines in zip(extracted, texts, strict=True)]
        return extracted

    def _cached(self, identity: str, read: Reading, media: Sequence[Media]) -> list[np.ndarray]:
        if len(self._memory) > _KEPT_IN_MEMORY:
            self._memory.clear()
        keys = [digest(identity, fingerprint(item)) for item in media]
        if self.eye.is_cacheable and (unknown := [key for key in dict.fromkeys(keys) if key not in self._memory]):
            self._memory.update({key: np.load(io.BytesIO(kept)) for key, kept in self._disk.get(unknown).items()})
        unseen = {key: item for key, item in zip(keys, media, strict=True) if key not in self._memory}
        for fresh in in_groups(zip(unseen, read(list(unseen.values())), strict=True), _READ_AHEAD):
            self._memory.update(fresh)
            if self.eye.is_cacheable:
                self._disk.put({key: _packed(values) for key, values in fresh})
        return [self._memory[key] for key in keys]

    def _features(self, media: Sequence[Media]) -> Iterator[np.ndarray]:
        """In half precision as on disk, so that a cached example gives the same answer as a fresh one."""
        # A PIL image holds an open file, which two threads must not read at once.
        threads = 1 if any(isinstance(item, Image.Image) for item in media) else min(cpu_threads(), 8)
        with ThreadPoolExecutor(threads) as readers:
            for group in in_groups(media, max(_READ_AHEAD, self.eye.batch)):
                clips = list(readers.map(self._frames, group))
                batches = in_groups((frame for clip in clips for frame in clip), self.eye.batch)
                features = np.concatenate(list(map(self.eye.embed, batches))).astype(np.float16)
                yield from np.split(features, np.cumsum([len(clip) for clip in clips])[:-1])

    def _frames(self, media: Media) -> list[Image.Image]:
        return [self.eye.resize(frame) for frame in sample_frames(media, CLIP_FRAMES, self.eye.side)]


def _packed(values: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, values)
    return buffer.getvalue()
