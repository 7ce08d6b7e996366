"""Media and examples as the tasks read them, for programs that want to show them."""

import os
from contextlib import AbstractContextManager, nullcontext
from itertools import islice
from pathlib import Path

from PIL import Image

from wordsight.errors import UsageError, require_range
from wordsight.media.archives import ZipLimits
from wordsight.media.clips import Frames
from wordsight.media.examples import LABELLED, Examples, Record, load_examples, load_records, opened_zip
from wordsight.media.sampling import sample_frames
from wordsight.media.sources import Media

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
    with _opened(source, unpack_into) as opened:
        examples = load_examples(opened, LABELLED)
    classes: dict[str, list[Media]] = {}
    for example in examples:
        classes.setdefault(example.text, []).append(example.media)
    return classes


def read_records(source: Examples, *, unpack_into: str | os.PathLike[str] | None = None) -> list[Record]:
    """Media with their fields, from any examples that `extract` takes. `unpack_into` is as for `read_examples`."""
    with _opened(source, unpack_into) as opened:
        return load_records(opened)


def _opened(source: Examples, into: str | os.PathLike[str] | None) -> AbstractContextManager[Examples]:
    if into is None:
        return nullcontext(source)
    if not isinstance(source, str | os.PathLike):
        raise UsageError("With unpack_into, the source must be the path of a zip.")
    return opened_zip(Path(source), Path(into), _UPLOAD_LIMITS)


def _within(frame: Image.Image, side: int | None) -> Image.Image:
    if side is None or max(frame.size) <= side:
        return frame
    width, height = (max(1, round(length * side / max(frame.size))) for length in frame.size)
    return frame.resize((width, height), reducing_gap=2)
