"""Each task as a brief for the LLM, and the LLM's lines as a picture."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from PIL import Image

from wordsight.decoding.plain.rows import RowWriter
from wordsight.decoding.plain.shapes import ShapeWriter
from wordsight.decoding.plain.writer import Brief, Shown
from wordsight.decoding.progressive import DecodingOptions
from wordsight.decoding.prompter import Prompter
from wordsight.errors import UsageError, require_range
from wordsight.media.examples import Example, reading_examples
from wordsight.media.fingerprints import fingerprint
from wordsight.media.sources import Media
from wordsight.prompting.choice import nearest_first
from wordsight.tasks.plain.choice import PIXELS, is_crisp, read_example, read_input, spread
from wordsight.tasks.restore.damage import read_mask
from wordsight.tasks.results import Picture
from wordsight.tokenizers.plain.base import PlainCodes, PlainTokenizer, at_width
from wordsight.tokenizers.plain.cells import ART_SIDE, Size, cells_of
from wordsight.tokenizers.plain.palette import Palette, appearance, picture_of
from wordsight.tokenizers.plain.pixels import grid_of
from wordsight.tokenizers.plain.shapes import SIDE

_CLEAN_EXAMPLES = 3
_PAIRS = 6
_MOST_READ = 500  # examples, from which the nearest are shown
_SPRITE = (16, 16)
# What is tried in turn, until the prompt fits the context: cells, and shapes.
_BUDGETS = {"pixels": (None, *(side**2 for side in (64, 48, 32, 24, 16, 12, 8))), "shapes": (None, 20, 10, 5)}
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Commission:
    """One picture, ready for the LLM."""

    brief: Brief
    scale: tuple[float, float] = (1, 1)  # pixels of the result for each unit of the brief's size
    original: Image.Image | None = None  # its pixels stay where the LLM changes nothing
    hidden: np.ndarray | None = None  # if given, they stay everywhere else


class Painter:
    def __init__(self, prompter: Prompter, tokenizer: PlainTokenizer, options: DecodingOptions) -> None:
        if options.is_for_codebook:
            raise UsageError(f"spelling, corruption and any_word are for trained tokenizers, not {tokenizer.identity}.")
        self._prompter, self._tokenizer, self._options = prompter, tokenizer, options
        self._is_grid = tokenizer.identity == PIXELS.identity
        self._writer = RowWriter if self._is_grid else ShapeWriter

    def drawing(self, text: str, examples: Sequence[Example], width: int | None = None) -> Commission:
        """`width` is in cells, or for shapes in pixels."""

        def commission(codes: Sequence[PlainCodes]) -> Commission:
            size = Counter(map(self._size, codes)).most_common(1)[0][0] if codes else None
            like = next((own for own in codes if self._size(own) == size), None)
            size = size or (_SPRITE if self._is_grid else (SIDE, SIDE))
            brief = Brief("draw", at_width(size, width) if width else size, _labelled(codes, examples), text=text)
            return Commission(brief, self._scale(like) if like else (1, 1))

        if width is not None:
            require_range("size", width, 1, ART_SIDE if self._is_grid else np.inf)
        return self._fitting([read_example(example.media) for example in examples], commission)

    def change(
        self, text: str, start: Media | PlainCodes, examples: Sequence[Example], width: int | None = None
    ) -> Commission:
        """Shapes that are given as codes are changed as they are, and not traced again."""
        if self._is_grid and width is not None:
            raise UsageError("A grid that is changed keeps its size, so leave size out.")
        kept = start if isinstance(start, PlainCodes) and start.model == self._tokenizer.identity != "pixels" else None
        picture = read_input(start, "draw")

        def commission(codes: Sequence[PlainCodes]) -> Commission:
            given = kept or codes[-1]
            size = self._size(given) if width is None else at_width(given.size, width)
            brief = Brief("change", size, _labelled(codes, examples), given, text)
            return Commission(brief, self._scale(given), picture if self._is_grid else None)

        pictures = [read_example(example.media) for example in examples]
        return self._fitting(pictures if kept else [*pictures, picture], commission)

    def transformation(self, media: Media, pairs: Sequence[tuple[Media, Media]]) -> Commission:
        def commission(codes: Sequence[PlainCodes]) -> Commission:
            given, shown = codes[-1], list(map(Shown, codes[1::2], codes[:-1:2]))
            is_kept = all(self._size(own.after) == self._size(own.before or given) for own in shown)
            # The result grows or shrinks as the nearest pair's did: its cells, or for shapes its canvas.
            unit = self._scale if self._is_grid else self._size
            across, down = (np.array(unit(given)) * unit(codes[1]) / unit(codes[0])).tolist()
            if self._is_grid:
                return Commission(Brief("transform", grid_of(given) if is_kept else None, shown, given), (across, down))
            return Commission(Brief("transform", (max(1, round(across)), max(1, round(down))), shown, given))

        picture, pairs = read_input(media, "transform"), spread(pairs, _MOST_READ)
        nearest = _nearest(picture, None, [before for before, _ in pairs], _PAIRS)
        return self._fitting([*(read_example(side) for at in nearest for side in pairs[at]), picture], commission)

    def repair(
        self, media: Media | PlainCodes, examples: Sequence[Media], damage: str, mask: Media | None
    ) -> Commission:
        def commission(codes: Sequence[PlainCodes]) -> Commission:
            *clean, given = codes
            kind = "noise" if damage == "tokens" else damage
            brief = Brief("restore", self._size(given), list(map(Shown, clean)), given, damage=kind)
            # Under noise that touches every pixel, none is worth keeping.
            keeps = hidden is not None or (self._is_grid and is_crisp(picture, grid_of(given)))
            return Commission(brief, self._scale(given), picture if keeps else None, hidden)

        picture, own = read_input(media, "restore"), None if isinstance(media, PlainCodes) else fingerprint(media)
        hidden = None if mask is None else read_mask(mask, picture.size)
        with reading_examples():
            examples = [example for example in spread(examples, _MOST_READ) if fingerprint(example) != own]
        nearest = _nearest(picture, hidden, examples, _CLEAN_EXAMPLES)
        return self._fitting([*(read_example(examples[at]) for at in nearest), picture], commission, hidden)

    def stages(self, commission: Commission, seed: int) -> Iterator[Picture]:
        """The picture as it forms."""
        brief, tokenizer = commission.brief, self._tokenizer
        for stage in self._writer(self._prompter, self._options, brief, seed).stages():
            codes = tokenizer.parse("\n".join(stage.lines), None if self._is_grid else brief.size, brief.palette)
            width, height = np.maximum(1, np.round(np.multiply(self._size(codes), commission.scale)).astype(int))
            codes = replace(codes, size=(int(width), int(height)))
            image = _over_original(tokenizer.decode(codes), codes, commission)
            yield Picture(image, codes.words, codes, stage.prompt, stage.usage, tokenizer=tokenizer.identity)

    def _fitting(
        self,
        pictures: Sequence[Image.Image],
        commission: Callable[[Sequence[PlainCodes]], Commission],
        hidden: np.ndarray | None = None,
    ) -> Commission:
        """With the pictures as fine as the context allows. A puzzle is never reduced, since it would lose its point."""
        for tokens in _BUDGETS[self._tokenizer.identity]:
            codes = self._tokenizer.encode_together(pictures, tokens, hidden) if pictures else []
            made = commission(codes)
            made = replace(made, brief=replace(made.brief, palette=_joined_palette(codes, made.brief.given)))
            if any(len(own) > ART_SIDE**2 for own in codes):
                continue
            is_puzzle = made.brief.task == "transform" and self._is_grid and all(map(_is_exact, codes, pictures))
            if is_puzzle or self._writer(self._prompter, self._options, made.brief, 0).fits:
                if tokens:
                    unit = "cells" if self._is_grid else "shapes"
                    log.warning("The pictures were reduced to %d %s each, to fit the LLM's context.", tokens, unit)
                break
        return made

    def _size(self, codes: PlainCodes) -> Size:
        return grid_of(codes) if self._is_grid else codes.size

    def _scale(self, codes: PlainCodes) -> tuple[float, float]:
        return codes.size[0] / self._size(codes)[0], codes.size[1] / self._size(codes)[1]


def _labelled(codes: Sequence[PlainCodes], examples: Sequence[Example]) -> list[Shown]:
    return [Shown(own, label=example.text.replace("_", " ")) for own, example in zip(codes, examples, strict=False)]


def _joined_palette(codes: Sequence[PlainCodes], given: PlainCodes | None) -> Palette:
    """The given picture's words keep their colours, also where it was not encoded with the examples."""
    taken = set(given.text.split()) if given else set()
    shared = {word: colour for word, colour in (codes[0].palette if codes else {}).items() if word not in taken}
    return {**shared, **(given.palette if given else {})}


def _is_exact(codes: PlainCodes, picture: Image.Image) -> bool:
    return bool(PIXELS.decode(codes).convert("RGBA").convert("RGBa").tobytes() == picture.convert("RGBa").tobytes())


def _nearest(picture: Image.Image, hidden: np.ndarray | None, examples: Sequence[Media], count: int) -> list[int]:
    if len(examples) <= count:
        return list(range(len(examples)))

    def small(own: Image.Image) -> np.ndarray:
        return appearance(np.asarray(own.resize(_SPRITE, Image.Resampling.BOX)))

    own, shown = small(picture), slice(None) if hidden is None else ~cells_of(Image.fromarray(hidden), _SPRITE)
    errors = [np.square(small(read_example(media)) - own)[shown].sum() for media in examples]
    return nearest_first(-np.array(errors), count)


def _over_original(image: Image.Image, codes: PlainCodes, commission: Commission) -> Image.Image:
    """Words hold only so many colours, so what is unchanged is taken from the pixels."""
    original, given, changed = commission.original, commission.brief.given, commission.hidden
    if original is None or given is None:
        return image
    if changed is None:
        cells = np.not_equal(codes.words, given.words).reshape(given.values.shape[1:])
        changed = cells_of(Image.fromarray(cells), image.size)
    return picture_of(np.where(changed[..., None], np.asarray(image.convert("RGBA")), np.asarray(original)))
