"""Whether pictures are written in plain words, and in which. None stands for a trained tokenizer."""

from collections import Counter
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from PIL import Image

from wordsight.media.clips import read_whole_still
from wordsight.media.examples import reading_examples
from wordsight.media.pictures import read_still
from wordsight.media.sampling import sample_frames
from wordsight.media.sources import Media
from wordsight.tasks.restore.damage import read_mask
from wordsight.tokenizers.plain.base import PlainCodes, PlainTokenizer
from wordsight.tokenizers.plain.cells import ART_SIDE, cells_of, grids_of, within
from wordsight.tokenizers.plain.palette import MOST_COLOURS, appearance
from wordsight.tokenizers.plain.pixels import Pixels
from wordsight.tokenizers.plain.shapes import Shapes
from wordsight.tokenizers.plain.tracing import count_regions

PIXELS, SHAPES = Pixels(), Shapes()
# `python -m benchmarks.vocabularies` shows how these divide real pictures.
_ART_TEXTURE, _FLAT_TEXTURE = 0.5, 0.2
_UNTRACED = 0.05  # the share of a flat picture's variance that its shapes may miss
_MOST_REGIONS = 40  # of a flat picture; a chart's letters are more
_LOOKED_AT = 5  # examples
_SAMPLE = 256 * 256  # pixels
T = TypeVar("T")


class VocabularyChooser:
    """For when no tokenizer is named."""

    def check_can_invent(self) -> None:
        """Raises if this LLM can draw only what examples show."""

    def for_drawing(self, examples: Sequence[Media], start: Media | PlainCodes | None) -> PlainTokenizer | None:
        if isinstance(start, PlainCodes):
            return tokenizer_of(start)
        if start is not None:
            return vocabulary_of(read_input(start, "draw")) or SHAPES
        return _of_examples(examples) if examples else SHAPES

    def for_changing(self, inputs: Sequence[Media], *sides: Sequence[Media]) -> list[PlainTokenizer | None]:
        """For each input, given the pairs' befores and their afters."""
        shown = set(map(_of_examples, sides))
        if None in shown:
            return [None] * len(inputs)
        pictures = (read_input(media, "transform") for media in inputs)
        return [PIXELS if shown == {PIXELS} and _is_small(own) else _if_traceable(own) for own in pictures]

    def for_restoring(self, media: Media, examples: Sequence[Media], mask: Media | None) -> PlainTokenizer | None:
        """Damage may make a picture look like anything, so clean examples count first."""
        picture = read_input(media, "restore")
        hidden = None if mask is None else read_mask(mask, picture.size)
        vocabulary = _of_examples(examples) if examples else vocabulary_of(picture, hidden)
        if vocabulary is PIXELS and _is_small(picture, hidden):
            return PIXELS
        return vocabulary and _if_traceable(picture, hidden)


def tokenizer_of(codes: PlainCodes) -> PlainTokenizer:
    return PIXELS if codes.model == PIXELS.identity else SHAPES


def vocabulary_of(picture: Image.Image, hidden: np.ndarray | None = None) -> PlainTokenizer | None:
    """`pixels` for pixel art and digits, `shapes` for flat graphics, and None for a photo."""
    own = texture(picture, within(picture.size, _SAMPLE), hidden)
    if max(picture.size) > ART_SIDE and own > _ART_TEXTURE:
        return None
    (grid,) = grids_of([picture], hidden)
    if max(grid) > ART_SIDE:
        return SHAPES if own <= _FLAT_TEXTURE else None
    return PIXELS if picture.getcolors(MOST_COLOURS) or is_crisp(picture, grid, hidden) else None


def is_crisp(picture: Image.Image, grid: tuple[int, int], hidden: np.ndarray | None = None) -> bool:
    return texture(picture, grid, hidden) <= _ART_TEXTURE


def texture(picture: Image.Image, grid: tuple[int, int], hidden: np.ndarray | None) -> float:
    """Neighbours that differ a little, for each pair that are the same. Photos have many, and drawings few."""
    looks = appearance(cells_of(picture, grid))
    if hidden is not None:
        looks[cells_of(Image.fromarray(hidden), grid)] = np.nan
    steps = np.concatenate([np.linalg.norm(np.diff(looks, axis=axis), axis=-1).ravel() for axis in (0, 1)])
    return float((np.sum((steps > 2) & (steps <= 20)) + 1) / (np.sum(steps <= 2) + 1))


def read_input(media: Media | PlainCodes, task: str) -> Image.Image:
    """As RGBA."""
    decoded = tokenizer_of(media).decode(media) if isinstance(media, PlainCodes) else media
    return read_whole_still(decoded, task, transparent=True)


def read_example(media: Media) -> Image.Image:
    """As RGBA. A clip gives its middle frame."""
    with reading_examples():
        return read_still(media, transparent=True) or sample_frames(media, 1)[0].convert("RGBA")


def spread(items: Sequence[T], count: int) -> list[T]:
    """Taken evenly, since examples are often sorted."""
    return [items[round(index)] for index in np.linspace(0, len(items) - 1, min(len(items), count))]


def _of_examples(examples: Sequence[Media]) -> PlainTokenizer | None:
    return Counter(vocabulary_of(read_example(media)) for media in spread(examples, _LOOKED_AT)).most_common(1)[0][0]


def _is_small(picture: Image.Image, hidden: np.ndarray | None = None) -> bool:
    return max(grids_of([picture], hidden)[0]) <= ART_SIDE


def _if_traceable(picture: Image.Image, hidden: np.ndarray | None = None) -> PlainTokenizer | None:
    """A page of text is flat too, but a few shapes would lose it."""
    if vocabulary_of(picture, hidden) is None or count_regions(picture, hidden) > _MOST_REGIONS:
        return None
    (codes,), size = SHAPES.encode_together([picture], hidden=hidden), within(picture.size, _SAMPLE)
    made, wanted = (
        appearance(np.asarray(own.convert("RGBA").resize(size, Image.Resampling.BOX)))
        for own in (SHAPES.decode(codes), picture)
    )
    shown = np.ones(size[::-1], bool) if hidden is None else ~cells_of(Image.fromarray(hidden), size)
    missed = np.square(made - wanted)[shown].sum()
    return SHAPES if missed <= _UNTRACED * shown.sum() * wanted[shown].var(0).sum() else None
