"""Compressed files: BSQ codes, range-coded under the bit prior. docs/formats.md gives the layout."""

import hashlib
import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import BinaryIO

import constriction
import numpy as np
from PIL import Image

from wordsight.errors import MediaError, WordsightError
from wordsight.media.clips import Frames
from wordsight.media.sources import Media, describe
from wordsight.priors.bits import BitPrior, ExactPredictor
from wordsight.tokenizers.base import in_groups

MAGIC = b"WSZ"
FORMAT_VERSION = 1
MAX_PIXELS = 50_000_000  # in one frame
_HEAD = struct.Struct("<3sB4sHH")  # magic, version, model, width, height
_CHUNK = struct.Struct("<BI")  # frames, 32-bit words that follow
_TAIL = struct.Struct("<fI")  # frames a second or 0, CRC-32 of the codes; a CRC-32 of the file follows
_CHUNK_FRAMES = 32
_BIT = constriction.stream.model.Bernoulli(perfect=False)


@dataclass(frozen=True)
class Contents:
    size: tuple[int, int]
    fps: float | None
    rows: Iterator[np.ndarray]  # each frame's (tiles, tokens) codes, decoded as they are asked for


class Codec:
    def __init__(self, prior: str = "bsq-prior", tokenizer: str | None = None) -> None:
        self.prior = BitPrior.load(prior)
        self.tokenizer = self.prior.open_tokenizer(tokenizer)
        self._model = hashlib.sha256((self.tokenizer.identity + self.prior.identity).encode()).digest()[:4]

    def compress(self, media: Media, file: BinaryIO) -> Frames:
        """Returns the frames, spent, for their size and count."""
        frames = Frames(media)
        if not _is_allowed(frames.size):
            raise MediaError(
                f"{describe(media)}: the codec's limit is {MAX_PIXELS // 10**6} megapixels, and 65535 a side."
            )
        checksum = 0
        for piece in self._pieces(frames):
            checksum = zlib.crc32(piece, checksum)
            file.write(piece)
        file.write(struct.pack("<I", checksum))
        return frames

    def decompress(self, file: BinaryIO, name: str) -> tuple[Iterator[Image.Image], float | None]:
        contents = self.read(file, name)
        return self.tokenizer.decode_stream(contents.rows, contents.size), contents.fps

    def read(self, file: BinaryIO, name: str) -> Contents:
        """The whole file is checked before any of it is decoded."""
        head = file.read(_HEAD.size)
        if not head.startswith(MAGIC) or len(head) < _HEAD.size:
            raise WordsightError(f"{name} is not a file from `wordsight compress`, or it is cut short.")
        _, version, model, *size = _HEAD.unpack(head)
        if version != FORMAT_VERSION:
            raise WordsightError(f"{name} has format version {version}: it is damaged, or needs a newer wordsight.")
        end = file.seek(0, 2) - _TAIL.size - 4
        if end <= _HEAD.size or not _checksum_holds(file) or not _is_allowed((size[0], size[1])):
            raise WordsightError(f"{name} is damaged or cut short.")
        if model != self._model:
            raise WordsightError(f"{name} was compressed with another model. Name its prior with --prior.")
        file.seek(end)
        fps, codes_checksum = _TAIL.unpack(file.read(_TAIL.size))
        file.seek(_HEAD.size)
        rows = self._rows(file, end, (size[0], size[1]), codes_checksum, name)
        return Contents((size[0], size[1]), round(fps, 3) if 0 < fps < 1e6 else None, rows)

    def _pieces(self, frames: Frames) -> Iterator[bytes]:
        yield _HEAD.pack(MAGIC, FORMAT_VERSION, self._model, *frames.size)
        predictor, checksum = self._predictor(frames.size), 0
        for chunk in in_groups(self.tokenizer.encode_stream(frames), _CHUNK_FRAMES):
            words = _encode(chunk, predictor)
            checksum = zlib.crc32(np.stack(chunk).astype("<i8").tobytes(), checksum)
            yield _CHUNK.pack(len(chunk), len(words)) + words.astype("<u4").tobytes()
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
        return ExactPredictor(self.prior, int(np.prod(self.tokenizer.tiling(size))))


def _encode(rows: Iterable[np.ndarray], predictor: ExactPredictor) -> np.ndarray:
    encoder = constriction.stream.queue.RangeEncoder()

    def write(token: int, bit: int, chances: np.ndarray) -> np.ndarray:
        ones = (row[:, token] >> bit & 1).astype(np.int32)
        encoder.encode(ones, _BIT, chances)
        return ones

    for row in rows:  # noqa: B007
        predictor.frame(write)
    return encoder.get_compressed()


def _decode(words: np.ndarray, count: int, predictor: ExactPredictor) -> list[np.ndarray]:
    decoder = constriction.stream.queue.RangeDecoder(words)
    return [predictor.frame(lambda token, bit, chances: decoder.decode(_BIT, chances)) for _ in range(count)]


def _is_allowed(size: tuple[int, int]) -> bool:
    return 0 < size[0] * size[1] <= MAX_PIXELS and max(size) < 2**16


def _checksum_holds(file: BinaryIO) -> bool:
    file.seek(0)
    checksum = 0
    while block := file.read(2**20):
        checksum = zlib.crc32(block, checksum)
    return checksum == 0x2144DF1C  # the CRC-32 of any data followed by its own CRC-32
