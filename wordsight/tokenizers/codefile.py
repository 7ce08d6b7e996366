"""Codes as a text file: a header line, then a line of words for each layer of each square, or packed numbers."""

import json
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field, PositiveInt

from wordsight.errors import UsageError, WordsightError
from wordsight.media.pictures import check_size
from wordsight.media.text import read_text
from wordsight.settings import Settings, parse_settings
from wordsight.storage import digest
from wordsight.tokenizers.catalog import AnyTokenizer, is_plain, plain_tokenizer, trained_tokenizer
from wordsight.tokenizers.codes import LATENT_DECIMALS, MAGIC, MAX_FRAMES, Codes
from wordsight.tokenizers.packing import pack, unpack
from wordsight.tokenizers.plain.base import PlainCodes, PlainTokenizer
from wordsight.tokenizers.plain.files import OPENING, format_plain, is_svg, parse_plain, read_svg

if TYPE_CHECKING:
    from wordsight.tokenizers.base import Tokenizer

FORMAT_VERSION = 1
COMPACT_VERSION = 2


class _Header(Settings):
    tokenizer: str
    model: str
    width: PositiveInt
    height: PositiveInt
    frames: int = Field(ge=1, le=MAX_FRAMES)
    fps: float | None = Field(gt=0, lt=1e6)
    tokens: PositiveInt
    checksum: str = ""

    def checksum_with(self, values: np.ndarray) -> str:
        """Over what the file means, so that an editor may change its spacing and its encoding."""
        return digest(self.width, self.height, self.frames, self.fps, _whole_numbers(values).ravel().tolist())[:8]


def _whole_numbers(values: np.ndarray) -> np.ndarray:
    return (np.round(values * 10**LATENT_DECIMALS) if values.dtype.kind == "f" else values).astype(np.int64)


def format_codes(codes: Codes, tokenizer: AnyTokenizer, name: str, compact: bool = False) -> str:
    if isinstance(tokenizer, PlainTokenizer):
        if compact or not isinstance(codes, PlainCodes):
            raise UsageError(f"{name} writes words to be read, and has no compact form.")
        return format_plain(codes)
    header = _Header(
        tokenizer=name, model=codes.model, width=codes.size[0], height=codes.size[1],
        frames=codes.frames, fps=codes.fps, tokens=len(codes),
    )  # fmt: skip
    fields = header.model_dump() | {"checksum": header.checksum_with(codes.values)}
    if compact:
        body = pack(_whole_numbers(codes.values).reshape(len(codes), -1))
        return f"{MAGIC} {COMPACT_VERSION} {json.dumps(fields)}\n{body}"
    lines = [f"{MAGIC} {FORMAT_VERSION} {json.dumps(fields)}"]
    words, length = codes.words, codes.values.shape[2]
    ends = [end for end in tokenizer.layer_ends_at(codes.size) if end < length and not tokenizer.channels]
    for square in range(0, len(words), length):
        lines += [" ".join(words[square + start : square + end]) for start, end in pairwise((0, *ends, length))]
    return "\n".join(lines) + "\n"


def read_codes(
    path: Path, tokenizer_name: str | None = None, edited: bool = False, headless: str | None = None
) -> tuple[Codes, AnyTokenizer]:
    """`headless` names the tokenizer for a file with no header, if `tokenizer_name` does not."""
    text, plain = read_text(path).lstrip(), plain_tokenizer(str(tokenizer_name)) if is_plain(tokenizer_name) else None
    if is_svg(path) or text.startswith(OPENING) or (plain and not text.startswith(MAGIC)):
        codes = read_svg(path) if is_svg(path) else parse_plain(text, path, plain, edited)
        return codes, plain_tokenizer(codes.model)
    if not text.startswith(MAGIC):
        if (tokenizer_name := tokenizer_name or headless) is None:
            raise WordsightError(
                f"{path} has no header from `wordsight encode`, so name its tokenizer with --tokenizer."
            )
        tokenizer = trained_tokenizer(tokenizer_name)
        return tokenizer.square_codes(_values(text.split(), tokenizer, path)), tokenizer

    first, _, body = text.partition("\n")
    header, is_compact = _parse_header(first, path)
    check_size(str(path), header.width, header.height)
    tokenizer = trained_tokenizer(tokenizer_name or header.tokenizer)
    if header.model != tokenizer.identity:
        raise WordsightError(f"{path} was made by another model. Name that one's folder with --tokenizer.")
    size = (header.width, header.height)
    squares = (tokenizer.steps(header.frames), int(np.prod(tokenizer.tiling(size))))
    if is_compact:
        values = _unpacked(body, header, squares[0] * squares[1], tokenizer, path)
    elif len(words := body.split()) != header.tokens or header.tokens % (squares[0] * squares[1]):
        raise WordsightError(
            f"{path} is cut short or damaged: it has {len(words)} words and should have {header.tokens}."
        )
    else:
        values = _values(words, tokenizer, path)
    if not edited and header.checksum != header.checksum_with(values):
        raise WordsightError(f"{path} is not as `encode` wrote it. If you changed it on purpose, pass --edited.")
    values = values.reshape(*squares, -1, *values.shape[1:])
    return Codes(values, size, header.model, tokenizer.vocabulary, header.frames, header.fps), tokenizer


def _parse_header(line: str, path: Path) -> tuple[_Header, bool]:
    """The header, and whether the compact form follows."""
    try:
        _, version, fields = line.split(" ", 2)
        if int(version) not in (FORMAT_VERSION, COMPACT_VERSION):
            raise WordsightError(f"{path} has format version {version}, which needs a newer wordsight.")
        return parse_settings(_Header, json.loads(fields), path), int(version) == COMPACT_VERSION
    except (ValueError, RecursionError):
        raise WordsightError(f"{path}: the header line is damaged.") from None


def _unpacked(body: str, header: _Header, squares: int, tokenizer: "Tokenizer", path: Path) -> np.ndarray:
    # A token stands for at least a pixel, which bounds what a damaged header can make this unpack.
    most = max(squares * tokenizer.tokens, header.frames * header.width * header.height)
    try:
        if header.tokens % squares or header.tokens > most:
            raise ValueError("impossible number of tokens")
        numbers = unpack(body, header.tokens, tokenizer.channels or 1)
    except ValueError:
        raise WordsightError(f"{path} is cut short or damaged.") from None
    return numbers / 10**LATENT_DECIMALS if tokenizer.channels else numbers[:, 0]


def _values(words: list[str], tokenizer: "Tokenizer", path: Path) -> np.ndarray:
    if tokenizer.channels:
        return _latents(words, tokenizer.channels, path)
    known = {word: code for code, word in enumerate(tokenizer.vocabulary)}
    codes = []
    for number, word in enumerate(words, 1):
        is_number = not known and word.isdecimal() and len(word) < 19
        codes.append(int(word) if is_number else known.get(word.lower(), -1))
        if not 0 <= codes[-1] < tokenizer.codebook_size:
            raise WordsightError(f"{path}: word {number}, {word!r:.40}, is not in this tokenizer's codebook.")
    return np.array(codes, np.int64)


def _latents(words: list[str], channels: int, path: Path) -> np.ndarray:
    latents = np.zeros((len(words), channels))
    for index, word in enumerate(words):
        try:
            latents[index] = np.asarray_chkfinite(word.split(","), float).reshape(channels).clip(-1e9, 1e9)
        except ValueError:
            raise WordsightError(
                f"{path}: token {index + 1}, {word!r:.40}, is not {channels} numbers joined by commas."
            ) from None
    return latents
