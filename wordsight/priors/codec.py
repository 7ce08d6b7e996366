"""Compressed files: BSQ codes, range-coded under the bit prior. docs/formats.md gives the layout."""

import hashlib
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import zip_longest
from tempfile import SpooledTemporaryFile
from typing import Any, BinaryIO

import numpy as np
from PIL import Image

from wordsight.batching import in_groups
from wordsight.errors import MediaError, WordsightError, import_extra
from wordsight.media.clips import Frames
from wordsight.media.sources import Media, describe
from wordsight.priors.bits import BitPrior, ExactPredictor
from wordsight.tokenizers.base import Tokenizer
from wordsight.tokenizers.catalog import trained_tokenizer

SHIPPED_PRIORS = ("bsq-codec-prior", "bsq-2-prior", "bsq-prior")
MAGIC = b"WSZ"
EVEN_VERSION, TIMED_VERSION = 1, 2  # the second adds each frame's duration, and is written only where they differ
MAX_PIXELS = 50_000_000  # in one frame
_HEAD = struct.Struct("<3sB4sHH")  # magic, version, model, width, height
_CHUNK = struct.Struct("<BI")  # frames, 32-bit words that follow
_TAIL = struct.Struct("<fI")  # frames a second or 0, CRC-32 of the codes; a CRC-32 of the file follows
_COUNT = struct.Struct("<I")  # of the durations before it, which are f32 seconds
_CHUNK_FRAMES = 32


@dataclass(frozen=True)
class Contents:
    tokenizer: Tokenizer
    size: tuple[int, int]
    fps: float | None
    rows: Iterator[np.ndarray]  # each frame's (tiles, tokens) codes, decoded as they are asked for
    durations: np.ndarray | None = None  # seconds for each frame, where they differ


class Codec:
    def __init__(self, prior: str | None = None, tokenizer: str | None = None) -> None:
        """With no prior named, it writes with the first shipped one that suits, and reads the files of them all."""
        self._is_named = bool(prior or tokenizer)
        if tokenizer and not prior:
            identity = trained_tokenizer(tokenizer).identity
            prior = _shipped(lambda shipped: shipped.config.tokenizer_identity == identity)
        self.prior = BitPrior.load(prior or SHIPPED_PRIORS[0])
        self.tokenizer = self.prior.open_tokenizer(tokenizer)
        self._model = _model_hash(self.prior)

    def compress(self, media: Media, file: BinaryIO) -> Frames:
        """Returns the frames, spent, for their size and count."""
        frames = Frames(media)
        if not _is_allowed(frames.size):
            raise MediaError(
                f"{describe(media)}: the codec's limit is {MAX_PIXELS // 10**6} megapixels, and 65535 a side."
            )
        # The head's version depends on the timing, which is known only after the last frame.
        with SpooledTemporaryFile(2**24) as body:
            body.writelines(self._body(frames))
            body.seek(0)
            version = EVEN_VERSION if frames.uneven_durations is None else TIMED_VERSION
            piece, checksum = _HEAD.pack(MAGIC, version, self._model, *frames.size), 0
            while piece:
                file.write(piece)
                piece, checksum = body.read(2**20), zlib.crc32(piece, checksum)
        file.write(struct.pack("<I", checksum))
        return frames

    def decompress(self, file: BinaryIO, name: str) -> tuple[Iterator[Image.Image], float | None]:
        """The frames and their mean rate. Frames of uneven length carry it, as `save_media` reads it."""
        contents = self.read(file, name)
        frames = contents.tokenizer.decode_stream(contents.rows, contents.size)
        return frames if contents.durations is None else _timed(frames, contents.durations, name), contents.fps

    def read(self, file: BinaryIO, name: str) -> Contents:
        """The whole file is checked before any of it is decoded."""
        head = file.read(_HEAD.size)
        if not head.startswith(MAGIC) or len(head) < _HEAD.size:
            raise WordsightError(f"{name} is not a file from `wordsight compress`, or it is cut short.")
        _, version, model, *size = _HEAD.unpack(head)
        if version not in (EVEN_VERSION, TIMED_VERSION):
            raise WordsightError(f"{name} has format version {version}: it is damaged, or needs a newer wordsight.")
        end = file.seek(0, 2) - _TAIL.size - 4
        if end <= _HEAD.size or not _checksum_holds(file) or not _is_allowed((size[0], size[1])):
            raise WordsightError(f"{name} is damaged or cut short.")
        if model != self._model:
            if not self._is_named and (prior := _shipped(lambda shipped: _model_hash(shipped) == model)):
                file.seek(0)
                return Codec(prior).read(file, name)
            raise WordsightError(f"{name} was compressed with another model. Name its prior with --prior.")
        file.seek(end)
        fps, codes_checksum = _TAIL.unpack(file.read(_TAIL.size))
        durations = None
        if version == TIMED_VERSION:
            durations, end = _read_durations(file, end, name)
        file.seek(_HEAD.size)
        rows = self._rows(file, end, (size[0], size[1]), codes_checksum, name)
        return Contents(self.tokenizer, (size[0], size[1]), round(fps, 3) if 0 < fps < 1e6 else None, rows, durations)

    def _body(self, frames: Frames) -> Iterator[bytes]:
        predictor, checksum = self._predictor(frames.size), 0
        for chunk in in_groups(self.tokenizer.encode_stream(frames), _CHUNK_FRAMES):
            words = _encode(chunk, predictor)
            checksum = zlib.crc32(np.stack(chunk).astype("<i8").tobytes(), checksum)
            yield _CHUNK.pack(len(chunk), len(words)) + words.astype("<u4").tobytes()
        if (durations := frames.uneven_durations) is not None:
            yield durations.astype("<f4").tobytes() + _COUNT.pack(len(durations))
        yield _TAIL.pack(frames.fps or 0, checksum)

    def _rows(self, file: BinaryIO, end: int, size: tuple[int, int], expected: int, name: str) -> Iterator[np.ndarray]:
        damaged = WordsightError(f"{name} is damaged: its codes don't decode to what was written.")
        tiles, predictor, checksum = int(np.prod(self.tokenizer.tiling(size))), None, 0
        while file.tell() < end:
            count, length = _CHUNK.unpack(file.read(_CHUNK.size))
            # No bit costs under 1/2200 of a bit, so a small file can't claim a huge picture.
            raw_bits = count * tiles * self.tokenizer.tokens * self.prior.bits
            if not count or file.tell() + 4 * length > end or raw_bits > 2200 * 32 * (length + 2):
                raise damaged
            predictor = predictor or self._predictor(size)
            try:
                chunk = _decode(np.frombuffer(file.read(4 * length), "<u4").astype(np.uint32), count, predictor)
            except (AssertionError, ValueError):  # how constriction refuses data
                raise damaged from None
            checksum = zlib.crc32(np.stack(chunk).astype("<i8").tobytes(), checksum)
            if file.tell() == end and checksum != expected:
                raise damaged
            yield from chunk

    def _predictor(self, size: tuple[int, int]) -> ExactPredictor:
        return ExactPredictor(self.prior, self.tokenizer.tiling(size))


def _shipped(suits: Callable[[BitPrior], bool]) -> str | None:
    return next((name for name in SHIPPED_PRIORS if suits(BitPrior.load(name))), None)


def _model_hash(prior: BitPrior) -> bytes:
    return hashlib.sha256((prior.config.tokenizer_identity + prior.identity).encode()).digest()[:4]


def _read_durations(file: BinaryIO, end: int, name: str) -> tuple[np.ndarray, int]:
    """The durations that stop at `end`, and where they start."""
    file.seek(end - _COUNT.size)
    (count,) = _COUNT.unpack(file.read(_COUNT.size))
    start = end - _COUNT.size - 4 * count
    if count and start > _HEAD.size:
        file.seek(start)
        durations = np.frombuffer(file.read(4 * count), "<f4")
        if ((durations > 0) & (durations < 1e6)).all():
            return durations, start
    raise WordsightError(f"{name} is damaged: its frame times can't be right.")


def _timed(frames: Iterable[Image.Image], durations: np.ndarray, name: str) -> Iterator[Image.Image]:
    for frame, seconds in zip_longest(frames, durations):
        if frame is None or seconds is None:
            raise WordsightError(f"{name} is damaged: it has not one time for each frame.")
        frame.info["duration"] = 1000 * float(seconds)
        yield frame


def _range_coding() -> tuple[Any, Any]:
    """constriction's coders and its model of a bit. It is not installed where it has no wheel."""
    stream = import_extra("constriction", "codec").stream
    return stream.queue, stream.model.Bernoulli(perfect=False)


def _encode(rows: Iterable[np.ndarray], predictor: ExactPredictor) -> np.ndarray:
    coding, model = _range_coding()
    encoder = coding.RangeEncoder()

    def write(places: np.ndarray, bit: int, chances: np.ndarray) -> np.ndarray:
        ones = (row.ravel()[places] >> bit & 1).astype(np.int32)
        encoder.encode(ones, model, chances)
        return ones

    for row in rows:  # noqa: B007
        predictor.frame(write)
    return encoder.get_compressed()


def _decode(words: np.ndarray, count: int, predictor: ExactPredictor) -> list[np.ndarray]:
    coding, model = _range_coding()
    decoder = coding.RangeDecoder(words)
    return [predictor.frame(lambda places, bit, chances: decoder.decode(model, chances)) for _ in range(count)]


def _is_allowed(size: tuple[int, int]) -> bool:
    return 0 < size[0] * size[1] <= MAX_PIXELS and max(size) < 2**16


def _checksum_holds(file: BinaryIO) -> bool:
    file.seek(0)
    checksum = 0
    while block := file.read(2**20):
        checksum = zlib.crc32(block, checksum)
    return checksum == 0x2144DF1C  # the CRC-32 of any data followed by its own CRC-32
