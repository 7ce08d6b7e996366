"""Plain words as a code file, and shapes as an SVG file that holds its own words."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

from pydantic import PositiveInt, StringConstraints

from wordsight.errors import UsageError, WordsightError, require_range
from wordsight.media.pictures import check_size
from wordsight.media.text import read_text
from wordsight.settings import Settings, parse_settings
from wordsight.storage import digest, write_file
from wordsight.tokenizers.catalog import plain_tokenizer
from wordsight.tokenizers.codes import MAGIC, Codes
from wordsight.tokenizers.plain.base import PlainCodes, PlainTokenizer, at_width
from wordsight.tokenizers.plain.shapes import Shapes, shapes_of
from wordsight.tokenizers.plain.svg import svg_of

OPENING = f"{MAGIC} 3 "
_DESCRIPTION = re.compile(r'<desc id="markup-(\w+)">(.*?)</desc>(.*)</svg>', re.DOTALL)


class _Header(Settings):
    tokenizer: Literal["pixels", "shapes"]
    width: PositiveInt
    height: PositiveInt
    colours: dict[
        Annotated[str, StringConstraints(pattern="^[a-z]+[0-9]*$")],
        Annotated[str, StringConstraints(pattern="^#[0-9a-f]{8}$")],
    ]
    checksum: str = ""

    def checksum_with(self, codes: PlainCodes) -> str:
        return digest(self.width, self.height, sorted(self.colours.items()), codes.lines)[:8]


def format_plain(codes: PlainCodes) -> str:
    colours = {word: f"#{bytes(colour).hex()}" for word, colour in codes.palette.items()}
    fields = {"tokenizer": codes.model, "width": codes.size[0], "height": codes.size[1], "colours": colours}
    checksum = _Header.model_validate(fields).checksum_with(codes)
    return f"{OPENING}{json.dumps(fields | {'checksum': checksum})}\n{codes.text}\n"


def parse_plain(text: str, path: Path, tokenizer: PlainTokenizer | None, edited: bool) -> PlainCodes:
    """A text with no header needs its `tokenizer`."""
    if tokenizer and not text.startswith(OPENING):
        return _parsed(tokenizer, text, path, None)
    first, _, body = text.partition("\n")
    try:
        header = parse_settings(_Header, json.loads(first.removeprefix(OPENING)), path)
    except (ValueError, RecursionError):
        raise WordsightError(f"{path}: the header line is damaged.") from None
    check_size(str(path), header.width, header.height)
    if tokenizer and tokenizer.identity != header.tokenizer:
        raise WordsightError(f"{path} is written in {header.tokenizer}, not in {tokenizer.identity}.")
    codes = _parsed(plain_tokenizer(header.tokenizer), body, path, header)
    if not edited and header.checksum != header.checksum_with(codes):
        raise WordsightError(f"{path} is not as `encode` wrote it. If you changed it on purpose, pass --edited.")
    return codes


def is_svg(path: Path) -> bool:
    return path.suffix.lower() == ".svg"


def save_svg(codes: Codes, path: Path, width: int | None = None, shapes: int | None = None) -> None:
    if not isinstance(codes, PlainCodes) or codes.model != Shapes.identity:
        raise UsageError(f"{path}: only shapes can be saved as SVG. End the name in .png, or use --tokenizer shapes.")
    require_range("tokens", 1 if shapes is None else shapes, 1)
    codes = replace(codes, values=codes.values[:, :shapes], size=at_width(codes.size, width) if width else codes.size)
    opening, markup = svg_of(shapes_of(codes), codes.palette, codes.size).split("\n", 1)
    description = f'<desc id="markup-{_markup_checksum(markup)}">{format_plain(codes)}</desc>'
    write_file(path, f"{opening}\n{description}\n{markup}")


def read_svg(path: Path) -> PlainCodes:
    """Only the words in its description are read, and never its markup."""
    found = _DESCRIPTION.search(read_text(path))
    if not found or found[1] != _markup_checksum(found[3]):
        raise WordsightError(f"{path} is not an SVG as wordsight wrote it. Save it as a PNG, which can be traced.")
    return parse_plain(found[2], path, None, edited=False)


def _markup_checksum(markup: str) -> str:
    return digest(markup.replace("</svg>", "").split())[:8]


def _parsed(tokenizer: PlainTokenizer, text: str, path: Path, header: _Header | None) -> PlainCodes:
    palette = {word: tuple(bytes.fromhex(colour[1:])) for word, colour in header.colours.items()} if header else {}
    try:
        return tokenizer.parse(text, (header.width, header.height) if header else None, palette)
    except WordsightError as error:
        raise WordsightError(f"{path}: {error}") from None
