"""Codes as a text file: a header line, then a line of words for each layer of each square."""

import json
from itertools import pairwise
from pathlib import Path

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from wordsight.errors import WordsightError
from wordsight.media.pictures import check_size
from wordsight.media.text import read_text
from wordsight.settings import Settings, parse_settings
from wordsight.tokenizers.base import MAX_FRAMES, Codes, Tokenizer
from wordsight.tokenizers.catalog import load_tokenizer

MAGIC = "wordsight-codes"
FORMAT_VERSION = 1


class _Header(Settings):
    tokenizer: str
    model: str
    width: PositiveInt
    height: PositiveInt
    frames: int = Field(ge=1, le=MAX_FRAMES)
    fps: PositiveFloat | None
    tokens: PositiveInt


def format_codes(codes: Codes, tokenizer: Tokenizer, name: str) -> str:
    header = _Header(
        tokenizer=name, model=codes.model, width=codes.size[0], height=codes.size[1],
        frames=codes.frames, fps=codes.fps, tokens=len(codes),
    )  # fmt: skip
    lines = [f"{MAGIC} {FORMAT_VERSION} {json.dumps(header.model_dump())}"]
    words, length = codes.words, codes.values.shape[-1]
    ends = [end for end in tokenizer.layer_ends if end <= length]
    for square in range(0, len(words), length):
        lines += [" ".join(words[square + start : square + end]) for start, end in pairwise((0, *ends))]
    return "\n".join(lines) + "\n"


def read_codes(path: Path, tokenizer_name: str | None = None) -> tuple[Codes, Tokenizer]:
    text = read_text(path).lstrip()
    if not text.startswith(MAGIC):
        if tokenizer_name is None:
            raise WordsightError(
                f"{path} has no header from `wordsight encode`, so name its tokenizer with --tokenizer."
            )
        tokenizer = load_tokenizer(tokenizer_name)
        return tokenizer.square_codes(_values(text.split(), tokenizer, path)), tokenizer

    first, _, body = text.partition("\n")
    header = _parse_header(first, path)
    check_size(str(path), header.width, header.height)
    tokenizer = load_tokenizer(tokenizer_name or header.tokenizer)
    if header.model != tokenizer.identity:
        raise WordsightError(f"{path} was made by another model. Name that one's folder with --tokenizer.")
    size, words = (header.width, header.height), body.split()
    squares = (tokenizer.steps(header.frames), int(np.prod(tokenizer.tiling(size))))
    if len(words) != header.tokens or header.tokens % (squares[0] * squares[1]):
        raise WordsightError(
            f"{path} is cut short or damaged: it has {len(words)} words and should have {header.tokens}."
        )
    if not tokenizer.vocabulary and not body.endswith("\n"):
        raise WordsightError(f"{path} does not end in a newline, so its last number may be cut short.")
    values = _values(words, tokenizer, path).reshape(*squares, -1)
    return Codes(values, size, header.model, tokenizer.vocabulary, header.frames, header.fps), tokenizer


def _parse_header(line: str, path: Path) -> _Header:
    try:
        _, version, fields = line.split(" ", 2)
        if int(version) != FORMAT_VERSION:
            raise WordsightError(f"{path} has format version {version}, which needs a newer wordsight.")
        return parse_settings(_Header, json.loads(fields), path)
    except (ValueError, RecursionError):
        raise WordsightError(f"{path}: the header line is damaged.") from None


def _values(words: list[str], tokenizer: Tokenizer, path: Path) -> np.ndarray:
    known = {word: code for code, word in enumerate(tokenizer.vocabulary)}
    codes = []
    for number, word in enumerate(words, 1):
        is_number = not known and word.isdecimal() and len(word) < 19
        codes.append(int(word) if is_number else known.get(word.lower(), -1))
        if not 0 <= codes[-1] < tokenizer.codebook_size:
            raise WordsightError(f"{path}: word {number}, {word!r:.40}, is not in this tokenizer's codebook.")
    return np.array(codes, np.int64)
