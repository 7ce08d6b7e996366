"""A grid of colour words: in one reply, or as a coarse grid and then bands of rows."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from wordsight.decoding.plain.writer import Brief, LineWriter, bare
from wordsight.llm.grammar import any_of
from wordsight.llm.protocol import Generation
from wordsight.tokenizers.plain.base import PlainCodes
from wordsight.tokenizers.plain.cells import ART_SIDE
from wordsight.tokenizers.plain.palette import AIR, COMMON, NAMES, UNKNOWN
from wordsight.tokenizers.plain.pixels import grid_of

ONE_REPLY = 32 * 32  # cells
_BAND = 256  # cells
_COARSE = 16  # cells a side, at most
_WINDOW = 2  # rows shown above a band
_SPARE_TOKENS = 200  # for the sentences that a step adds to the prompt


class RowWriter(LineWriter):
    unit = "row"

    @property
    def fits(self) -> bool:
        """Whether the context holds the task, with an example if it has any."""
        return self._holds(self._is_banded)

    def _rounds(self) -> Iterator[list[str]]:
        self._brief = brief = self._fitted(self._room(self._is_banded), self._widest(self._is_banded))
        if brief.size is None:
            yield self._written(brief, [None])[0]
            return
        width, height = brief.size
        lines = brief.given.lines if brief.given and brief.task != "transform" else [" ".join([AIR] * width)] * height
        if not self._is_banded:
            (rows,) = self._written(brief, [self._open]) if self._open else [[]]
            yield [*lines[: self._open.start], *rows, *lines[self._open.stop :]]
            return
        factor = max(2, math.ceil(max(width, height) / _COARSE))
        small = _with_pictures(brief, lambda codes: replace(codes, values=_coarse(codes.values[0], factor)[None]))
        small = replace(small, size=(math.ceil(width / factor), math.ceil(height / factor)))
        (coarse,) = self._written(small, [range(math.ceil(height / factor))])
        for row in self._open:
            words = coarse[row * len(coarse) // height].split()
            lines[row] = self._kept(brief, row, [words[column * len(words) // width] for column in range(width)])
        yield list(lines)
        in_turn = self._options.decoding in ("auto", "par")
        for bands in [[band] for band in self._bands] if in_turn else [self._bands]:
            above = lines[max(0, bands[0].start - self._window) : bands[0].start] if in_turn else []
            for band, rows in zip(bands, self._written(brief, bands, coarse, above), strict=True):
                lines[band.start : band.stop] = rows
            yield list(lines)

    def _written(
        self, brief: Brief, bands: Sequence[range | None], coarse: Sequence[str] = (), above: Sequence[str] = ()
    ) -> list[list[str]]:
        """Each band's rows, asked for side by side. None is a whole picture whose size the LLM decides."""
        replies = self._ask([self._band_request(brief, band, coarse=coarse, written=above) for band in bands])
        return [self._read(brief, band, reply, coarse) for band, reply in zip(bands, replies, strict=True)]

    def _read(self, brief: Brief, band: range | None, reply: str, coarse: Sequence[str]) -> list[str]:
        rows = _rows_in(reply, self._is_word, len(band or ()))
        widths = Counter(len(row.split()) for row in rows if all(map(self._is_word, row.split())))
        if not widths:
            raise self._unusable(reply)
        # Pairs only suggest a size. A result that has another width throughout is the LLM's own decision.
        is_whole = brief is self._brief and not self._is_banded
        if (
            band is None
            or brief.size is None
            or (brief.task == "transform" and is_whole and brief.size[0] not in widths)
        ):
            brief, band = replace(brief, size=(widths.most_common(1)[0][0], len(rows))), range(len(rows))
        assert brief.size
        width, height = brief.size
        rows = rows[band.start : band.stop] if len(rows) == height else rows[: len(band)]

        def fault_of(row: str) -> str:
            if wrong := [word for word in row.split() if not self._is_word(word)]:
                return f"{wrong[0]!r:.40} is no colour word."
            return f"It has {len(row.split())} words, and must have {width}." * (len(row.split()) != width)

        def request(at: int, row: str) -> Generation:
            step = {"written": rows[max(0, at - _WINDOW) : at], "faulty": row[: 40 * width], "fault": fault_of(row)}
            return self._band_request(brief, band[at : at + 1], coarse=coarse, **step)

        def read(at: int, reply: str) -> str | None:
            found = _rows_in(reply, self._is_word, 1)
            return found[band[at] if len(found) == height else -1] if found else None

        mended = self._mended(rows, fault_of, request, read)
        if all(map(fault_of, mended)):
            raise self._unusable(reply)
        valid = [row.split() for row in mended if not fault_of(row)]
        rows = [
            self._kept(brief, row, self._squared(line.split(), valid) if fault_of(line) else line.split())
            for row, line in zip(band, mended, strict=False)
        ]
        if rest := band[len(rows) :]:  # the reply stopped early
            rows += self._written(brief, [rest], coarse, rows[-_WINDOW:])[0]
        return rows

    def _squared(self, words: list[str], valid: list[list[str]]) -> list[str]:
        """A row that stayed bad is laid over the good row that is most like it."""
        like = max(valid, key=lambda row: SequenceMatcher(None, row, words, autojunk=False).ratio())
        return [words[at] if at < len(words) and self._is_word(words[at]) else word for at, word in enumerate(like)]

    def _kept(self, brief: Brief, row: int, words: list[str]) -> str:
        """Outside a mask, the LLM changes nothing."""
        known = self._known(brief, row) or [UNKNOWN] * len(words)
        return " ".join(word if old == UNKNOWN else old for word, old in zip(words, known, strict=True))

    @staticmethod
    def _known(brief: Brief, row: int) -> list[str]:
        given = brief.given
        return [given.vocabulary[code] for code in given.values[0, row]] if given and brief.damage == "mask" else []

    def _is_word(self, word: str) -> bool:
        return word in self._brief.palette or word in COMMON

    def _band_request(self, brief: Brief, band: range | None, **step: Any) -> Generation:
        tokens = self._tokens(len(band) * brief.size[0] if band and brief.size else self._cells)
        return self._request(self._band_prompt(brief, band, **step), 2 * tokens, self._grammar(brief, band))

    def _band_prompt(self, brief: Brief, band: range | None, coarse: Sequence[str] = (), **step: Any) -> str:
        if not (band and brief.size):
            return self._render(brief, height=None, **step)
        width, height = brief.size
        if coarse and brief.damage in ("noise", "blur", "mask"):  # such a repair needs only its own rows in full
            brief = _with_pictures(brief, lambda codes: replace(codes, values=_rows_like(codes, band, height)))
            step["is_cropped"] = True
        if coarse:
            step["part"] = [row * len(coarse) // height + 1 for row in (band[0], band[-1])]
        first = band.start + 1 if len(band) < height or "fault" in step else None
        return self._render(brief, coarse=coarse, first=first, count=len(band), width=width, height=height, **step)

    def _grammar(self, brief: Brief, band: range | None) -> str:
        words = dict.fromkeys([*brief.palette, *([] if brief.task in ("transform", "restore") else [AIR, *NAMES])])
        if not (band and brief.size):
            body = f'row ("\\n" row){{0,{ART_SIDE - 1}}} "\\n"?\nrow ::= word (" " word){{0,{ART_SIDE - 1}}}'
        elif brief.damage == "mask":
            rows = [["word" if word == UNKNOWN else f'"{word}"' for word in self._known(brief, row)] for row in band]
            body = " ".join(' " " '.join(row) + ' "\\n"' for row in rows)
        else:
            body = " ".join(["row"] * len(band)) + f'\nrow ::= word (" " word){{{brief.size[0] - 1}}} "\\n"'
        return f'root ::= "\\n"? {body}\nword ::= {any_of(words)}'

    @cached_property
    def _open(self) -> range:
        """The rows that are to be written."""
        rows = range(self._brief.size[1] if self._brief.size else 0)
        if self._brief.damage != "mask":
            return rows
        masked = [row for row in rows if UNKNOWN in self._known(self._brief, row)]
        return range(masked[0], masked[-1] + 1) if masked else range(0)

    @cached_property
    def _bands(self) -> list[range]:
        rows = self._options.segment or max(1, _BAND // (self._brief.size or (1,))[0])
        return [self._open[at : at + rows] for at in range(0, len(self._open), rows)]

    @cached_property
    def _is_banded(self) -> bool:
        is_chosen = self._options.decoding != "auto" or self._options.segment
        return len(self._bands) > 1 and bool(is_chosen or self._cells > ONE_REPLY or not self._holds(False))

    @property
    def _window(self) -> int:
        return _WINDOW if self._options.window is None else self._options.window

    @cached_property
    def _cells(self) -> int:
        """To be written; a guess where the LLM decides the size."""
        if self._brief.size:
            return self._brief.size[0] * len(self._open)
        return max(len(codes) for codes in (self._brief.given, *(own.after for own in self._brief.examples)) if codes)

    def _holds(self, is_banded: bool) -> bool:
        prompt = self._widest(is_banded)(replace(self._brief, examples=self._brief.examples[:1]))
        return self._prompter.token_budget(self._room(is_banded)).holds(prompt)

    def _widest(self, is_banded: bool) -> Callable[[Brief], str]:
        if is_banded:
            return lambda brief: self._band_prompt(brief, self._bands[0], coarse=[AIR])
        return lambda brief: self._band_prompt(brief, self._open)

    def _room(self, is_banded: bool) -> int:
        width = (self._brief.size or (0,))[0]
        cells = (len(self._bands[0]) + self._window) * width + _COARSE**2 if is_banded else self._cells
        return self._tokens(cells) + _SPARE_TOKENS

    def _tokens(self, cells: int) -> int:
        return math.ceil(cells * self._tokens_of_a_cell) + 16

    @cached_property
    def _tokens_of_a_cell(self) -> float:
        """With a margin, since the result's words are not the same ones."""
        brief, count = self._brief, self._prompter.llm.count
        sample = brief.given or (brief.examples[0].after if brief.examples else None)
        return 1.2 * (count(sample.text) - count("a") + 1) / len(sample) if sample else 4


def _rows_in(reply: str, is_word: Callable[[str], bool], expected: int) -> list[str]:
    """The reply's last grid, with any bad rows in it. Thoughts, headings and earlier attempts are left out."""
    lines = ["" if "```" in line or line.rstrip("* ").endswith(":") else bare(line) for line in reply.splitlines()]
    blocks = []
    for _, group in groupby(lines, bool):
        block = [line.split() for line in group]
        rows = [words for words in block if 2 * sum(map(is_word, words)) > len(words)]
        # At either end, only its length tells a row of wrong words from a sentence.
        places = [at for at, words in enumerate(block) if words in rows]
        if len(places) and places[-1] - places[0] + 1 < expected:
            places = [at for at, words in enumerate(block) if len(words) in map(len, rows)]
        blocks += [[" ".join(words) for words in block[places[0] : places[-1] + 1]]] if places else []
    if complete := [block for block in blocks if len(block) == expected]:
        return complete[-1]
    if sum(map(len, blocks)) == expected or all(len(block) == 1 for block in blocks):  # set apart by blank lines
        return [row for block in blocks for row in block]
    return blocks[-1]


def _with_pictures(brief: Brief, change: Callable[[PlainCodes], PlainCodes]) -> Brief:
    examples = [
        replace(own, after=change(own.after), before=own.before and change(own.before)) for own in brief.examples
    ]
    return replace(brief, examples=examples, given=brief.given and change(brief.given))


def _rows_like(codes: PlainCodes, band: range, height: int) -> np.ndarray:
    start = min(band.start * grid_of(codes)[1] // height, grid_of(codes)[1] - 1)
    return codes.values[:, start : start + len(band)]


def _coarse(values: np.ndarray, factor: int) -> np.ndarray:
    """The commonest code of each block."""
    rows, columns = (range(0, side, factor) for side in values.shape)
    return np.array(
        [[np.bincount(values[y : y + factor, x : x + factor].flat).argmax() for x in columns] for y in rows]
    )
