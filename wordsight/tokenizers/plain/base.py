"""What `pixels` and `shapes` share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, overload

import numpy as np
from PIL import Image

from wordsight.errors import UsageError, WordsightError, require_range
from wordsight.media.clips import read_whole_still
from wordsight.media.sources import Media, is_media
from wordsight.tokenizers.codes import Codes

Palette = Mapping[str, tuple[int, ...]]  # each word's red, green, blue and opacity
LARGEST_SIZE = 8192  # pixels that a picture may be painted at


@dataclass(frozen=True, eq=False)
class PlainCodes(Codes):
    """`values` is (1, lines, tokens of a line). A token is a cell's colour word, or a whole shape."""

    palette: Palette = field(default_factory=dict, repr=False)  # any other word is CSS's colour of that name

    @property
    def lines(self) -> list[str]:
        return [" ".join(self.vocabulary[code] for code in line) for line in self.values[0].tolist()]

    @property
    def text(self) -> str:
        return "\n".join(self.lines)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, PlainCodes):
            return NotImplemented
        return (self.size, self.text, self.palette) == (other.size, other.text, other.palette)


class PlainTokenizer(ABC):
    identity: ClassVar[str]  # its name

    @abstractmethod
    def encode_together(
        self, pictures: Sequence[Image.Image], tokens: int | None = None, hidden: np.ndarray | None = None
    ) -> list[PlainCodes]:
        """RGBA pictures, under one palette. `hidden` marks pixels of the last one, which are written `unknown`."""

    @abstractmethod
    def parse(self, text: str, size: tuple[int, int] | None = None, palette: Palette | None = None) -> PlainCodes:
        """Codes from their lines. A WordsightError names the first line that is not valid."""

    @abstractmethod
    def _paint(self, codes: PlainCodes, size: tuple[int, int], tokens: int | None) -> Image.Image: ...

    @overload
    def encode(self, media: Media, tokens: int | None = None) -> PlainCodes: ...
    @overload
    def encode(self, media: list[Any], tokens: int | None = None) -> list[PlainCodes]: ...
    def encode(self, media: Any, tokens: int | None = None) -> PlainCodes | list[PlainCodes]:
        """A picture as words. Each of a list gets its own palette.

        Args:
            media: A picture, or several.
            tokens: The most cells, or the most shapes.
        """
        if isinstance(media, Iterable) and not is_media(media):
            return [self.encode(item, tokens) for item in media]
        require_range("tokens", 1 if tokens is None else tokens, 1)
        return self.encode_together([read_whole_still(media, self.identity, transparent=True)], tokens)[0]

    def decode(self, codes: Codes | list[Any], *, tokens: int | None = None, size: int | None = None) -> Any:
        """A PIL image, which is RGBA if any of it is see-through.

        Args:
            codes: What `encode` or `parse` returned, or a list of them.
            tokens: Paint only the first so many shapes.
            size: The width in pixels. By default it is the original's.
        """
        if isinstance(codes, list):
            return [self.decode(item, tokens=tokens, size=size) for item in codes]
        if not isinstance(codes, Codes):
            raise UsageError(f"decode takes the codes that encode returns, not {type(codes).__name__}.")
        if not isinstance(codes, PlainCodes) or codes.model != self.identity:
            raise WordsightError(f"These codes were made by another model ({codes.model}, not {self.identity}).")
        require_range("tokens", 1 if tokens is None else tokens, 1)
        return self._paint(codes, codes.size if size is None else at_width(codes.size, size), tokens)

    def bits(self, codes: PlainCodes) -> float:
        """Their size as text."""
        return 8 * len(codes.text)


def at_width(size: tuple[int, int], width: int) -> tuple[int, int]:
    require_range("size", width, 1, math.floor(LARGEST_SIZE * min(1, size[0] / size[1])))
    return width, max(1, round(size[1] * width / size[0]))
