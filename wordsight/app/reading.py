"""Media and examples as the tasks read them, for programs that want to show them."""

import os
from itertools import islice
from pathlib import Path

from PIL import Image

from wordsight.errors import UsageError, require_range
from wordsight.media.archives import ZipLimits, unpack
from wordsight.media.clips import Frames
from wordsight.media.datasets.options import DataSet
from wordsight.media.examples import LABELLED, Examples, load_examples, load_zip
from wordsight.media.sampling import sample_frames
from wordsight.media.sources import Media
from wordsight.media.text import shown_as

_UPLOAD_LIMITS = ZipLimits(bytes=500 * 10**6, entries=5000)


def read_frames(media: Media, count: int = 1, side: int | None = None, *, spread: bool = True) -> list[Image.Image]:
    """A picture, or up to `count` frames of a clip: spread over its length, or else its first. None exceeds `side`."""
    require_range("count", count, 1)
    if side is not None:
        require_range("side", side, 1)
    frames = sample_frames(media, count, side) if spread else islice(Frames(media), count)
    return [_within(frame, side) for frame in frames]


def read_examples(source: Examples, *, unpack_into: str | os.PathLike[str] | None = None) -> dict[str, list[Media]]:
    """Each label's media, from any source that `classify` takes.

    `unpack_into` is for an uploaded zip, which then goes there and not into the cache, within tighter limits.
    """
    if unpack_into is None:
        examples = load_examples(source, LABELLED)
    elif isinstance(source, str | os.PathLike):
        examples = load_zip(Path(source), LABELLED, into=Path(unpack_into), limits=_UPLOAD_LIMITS)
    else:
        raise UsageError("With unpack_into, the source must be the path of a zip.")
    classes: dict[str, list[Media]] = {}
    for example in examples:
        classes.setdefault(example.text, []).append(example.media)
    return classes


def unpack_upload(path: Path, into: Path) -> DataSet:
    """A zip of examples in an empty folder of the caller's, within tighter limits than the cache has."""
    with shown_as(path, path.name):
        unpack(path, into, _UPLOAD_LIMITS)
    return DataSet(into, within=into)


def _within(frame: Image.Image, side: int | None) -> Image.Image:
    if side is None or max(frame.size) <= side:
        return frame
    width, height = (max(1, round(length * side / max(frame.size))) for length in frame.size)
    return frame.resize((width, height), reducing_gap=2)
