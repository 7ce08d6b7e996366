"""`shapes`: a coloured shape on each line, painted from back to front."""

from collections.abc import Sequence

import numpy as np
from PIL import Image

from wordsight.errors import WordsightError, require_range
from wordsight.tokenizers.plain.base import PlainCodes, PlainTokenizer
from wordsight.tokenizers.plain.cells import Size
from wordsight.tokenizers.plain.palette import UNKNOWN, Palette, picture_of
from wordsight.tokenizers.plain.svg import Shape, painted, read_shape

SHAPES = 40  # the usual budget
MOST_SHAPES = 400
SIDE = 512  # pixels, where no picture gives a size


class Shapes(PlainTokenizer):
    identity = "shapes"

    def encode_together(
        self, pictures: Sequence[Image.Image], tokens: int | None = None, hidden: np.ndarray | None = None
    ) -> list[PlainCodes]:
        from wordsight.tokenizers.plain.tracing import trace

        require_range("tokens", tokens or SHAPES, 1, MOST_SHAPES)
        traced, palette = trace(pictures, tokens or SHAPES, hidden)
        return [self.codes(shapes, picture.size, palette) for shapes, picture in zip(traced, pictures, strict=True)]

    def parse(self, text: str, size: Size | None = None, palette: Palette | None = None) -> PlainCodes:
        """Codes from lines such as `red oval 50 50 40 40`.

        Args:
            text: A line for each shape.
            size: The picture's width and height, 512 by 512 by default.
            palette: The RGBA colours of words that are not CSS's, or differ from them.
        """
        shapes = []
        for number, line in enumerate(filter(str.strip, text.splitlines()), 1):
            try:
                shapes.append(read_shape(line, palette or {}))
            except ValueError as error:
                raise WordsightError(f"Shape {number}: {error}") from None
        if not 0 < len(shapes) <= MOST_SHAPES:
            raise WordsightError(f"There are {len(shapes)} shapes. A picture has from 1 to {MOST_SHAPES}.")
        return self.codes(shapes, size or (SIDE, SIDE), palette or {})

    def codes(self, shapes: Sequence[Shape], size: Size, palette: Palette) -> PlainCodes:
        values = np.arange(len(shapes)).reshape(1, -1, 1)
        return PlainCodes(values, size, self.identity, tuple(map(str, shapes)), palette=palette)

    def _paint(self, codes: PlainCodes, size: Size, tokens: int | None) -> Image.Image:
        return picture_of(painted(shapes_of(codes)[:tokens], codes.palette, size))


def shapes_of(codes: PlainCodes) -> list[Shape]:
    return [read_shape(line, {*codes.palette, UNKNOWN}) for line in codes.lines]
