"""Shapes: in one reply, or the largest first and then the details, in turn or in bands side by side."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

from wordsight.decoding.plain.writer import LineWriter, bare
from wordsight.llm.grammar import any_of
from wordsight.llm.protocol import Generation
from wordsight.tokenizers.plain.palette import NAMES
from wordsight.tokenizers.plain.shapes import MOST_SHAPES, SHAPES
from wordsight.tokenizers.plain.svg import FORMS, canvas_height, read_shape

_SEGMENT = 14  # shapes, which makes three rounds
_BANDS = 3
_ADDED = 15  # shapes that a result may have beyond the given picture's
_LINE_TOKENS = 40
_COMMENT = re.compile(r"\s(#\s|//|--\s|<!--|\([a-z]).*", re.IGNORECASE)
_RULES = """shape ::= colour " " ("box" point point | "oval" point point | outline | stroke)
outline ::= ("polygon" | "blob") point{3,16}
stroke ::= "line" number point{2,16}
point ::= number number
number ::= " " "-"? [0-9]{1,3} ("." [0-9])?"""


class ShapeWriter(LineWriter):
    unit = "shape"

    @property
    def fits(self) -> bool:
        """Whether the context holds the task, with an example if it has any."""
        shortest = self._render(replace(self._brief, examples=self._brief.examples[:1]), **self._sizes(self._most))
        return self._prompter.token_budget(self._tokens(self._most)).holds(shortest)

    def _rounds(self) -> Iterator[list[str]]:
        most, options = self._most, self._options
        self._brief = self._fitted(self._tokens(most), lambda brief: self._render(brief, **self._sizes(most)))
        segment = min(most, options.segment or (most if options.decoding == "auto" else _SEGMENT))
        (reply,) = self._ask([self._shapes_request(segment, is_first=segment < most)])
        if not (lines := self._read(reply, [])):
            raise self._unusable(reply)
        yield list(lines)
        if segment < most and options.decoding in ("pnar", "chained"):
            edges = [round(self._height * band / _BANDS) for band in range(_BANDS + 1)]
            each = max(1, (most - segment) // _BANDS)
            replies = self._ask([self._shapes_request(each, written=lines, band=band) for band in pairwise(edges)])
            for reply in replies:
                lines += self._read(reply, lines)
            yield lines
            return
        for start in range(segment, most, segment):
            (reply,) = self._ask([self._shapes_request(min(segment, most - start), written=lines)])
            lines += (added := self._read(reply, lines))
            yield list(lines)
            if not added:
                return

    def _read(self, reply: str, written: Sequence[str]) -> list[str]:
        """The reply's new shapes. Those that stay bad are left out."""
        lines = _shapes_in(reply)[: MOST_SHAPES - len(written)]
        if all(map(self._fault_of, lines)) and len(lines) != 1 and not written:
            return []

        def request(at: int, line: str) -> Generation:
            earlier = [*written, *(own for own in lines[:at] if not self._fault_of(own))]
            return self._shapes_request(1, written=earlier, faulty=line[:400], fault=self._fault_of(line))

        mended = self._mended(lines, self._fault_of, request, lambda _, own: next(reversed(_shapes_in(own)), None))
        shapes = [str(read_shape(line, self._brief.palette)) for line in mended if not self._fault_of(line)]
        return [shape for shape in shapes if shape not in written]

    def _fault_of(self, line: str) -> str:
        try:
            read_shape(line, self._brief.palette)
        except ValueError as error:
            return str(error)
        return ""

    def _shapes_request(self, count: int, **step: Any) -> Generation:
        may_be_done = ' | "done"' * bool(step.get("written") and "fault" not in step)
        colours = any_of(dict.fromkeys([*self._brief.palette, *NAMES]))
        # The last line needs no line break. A model that is made to write one goes on, and soon repeats itself.
        root = f'"\\n"? (shape ("\\n" shape){{0,{count - 1}}}{may_be_done}) "\\n"?'
        grammar = f"root ::= {root}\n{_RULES}\ncolour ::= {colours}"
        return self._request(self._render(self._brief, **self._sizes(count), **step), self._tokens(count), grammar)

    def _sizes(self, count: int) -> dict[str, int]:
        return {"count": count, "height": self._height}

    def _tokens(self, count: int) -> int:
        """A traced picture has long lines, which its result will mostly repeat."""
        given = self._brief.given
        return count * _LINE_TOKENS + (self._prompter.llm.count(given.text) if given else 0)

    @property
    def _height(self) -> int:
        return max(1, round(canvas_height(self._brief.size or (1, 1))))

    @cached_property
    def _most(self) -> int:
        given, affordable = self._brief.given, self._prompter.llm.context // (2 * _LINE_TOKENS)
        return min(MOST_SHAPES, max(min(SHAPES, affordable), len(given) + _ADDED if given else 1))


def _shapes_in(reply: str) -> list[str]:
    """The lines that are meant as shapes, valid or not. Of several fenced attempts, the last counts."""
    fenced = [lines for block in reply.split("```")[1::2] if (lines := _shapes_in(block))]
    if fenced:
        return fenced[-1]
    lines = [bare(_COMMENT.sub("", line)) for line in reply.splitlines()]
    return [line for line in lines if _is_meant_as_shape(line.split())]


def _is_meant_as_shape(words: list[str]) -> bool:
    numbers = sum(bool(re.fullmatch(r"-?[\d.]+", word)) for word in words)
    return 2 * numbers > len(words) > 2 or (len(words) > 1 and words[1] in FORMS and 2 * numbers >= len(words) - 2 > 0)
