"""A picture, a clip or one page of a document as a Page."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np
from PIL import Image

from wordsight.eyes.reading.layout import grid_of, laid_out
from wordsight.eyes.reading.letters import pieces_of
from wordsight.eyes.reading.marks import marks
from wordsight.eyes.reading.pages import Page
from wordsight.eyes.reading.pieces import Piece, rows_of
from wordsight.eyes.reading.scattered import commonest, is_scattered, placed
from wordsight.media import pdf
from wordsight.media.documents import Document

if TYPE_CHECKING:
    from wordsight.eyes.reading.ocr import Ocr

IDENTITY = "pp-ocr-6/1"  # of the pages in the cache
SIDE = 1500  # a picture is decoded at least this large
_FRAMES = 4  # of a clip
_FLAT = 0.6  # the share of a page or a plain sign that is its ground colour
_PAGEFUL = 100  # characters
_LEAST_SIDE = 64


def has_ocr() -> bool:
    return all(map(find_spec, ("rapidocr", "cv2")))


def looks_flat(picture: Image.Image) -> bool:
    """Whether it may be a page, for an eye that can't tell."""
    small = picture.resize((96, 96), Image.Resampling.NEAREST)
    return max(picture.size) > _LEAST_SIDE and _FLAT < commonest(np.asarray(small))[1] < 1


class Reader:
    @cached_property
    def ocr(self) -> "Ocr":
        from wordsight.eyes.reading.ocr import Ocr

        return Ocr()

    def picture(self, picture: Image.Image, kind: str = "") -> Page:
        """`kind` is what the eye takes it for. It stands only if the text bears it out."""
        pieces, pixels = self.ocr.pieces(picture)
        page = _page(pieces, _codes(picture))
        is_long = sum(map(len, page.lines)) >= _PAGEFUL
        if not page.text or not (looks_flat(picture) or (is_long and kind not in ("", "sign"))):
            return page
        kind = kind if kind not in ("", "sign") else "document" if is_long else "sign"
        has_places = kind == "chart" or (kind == "screenshot" and is_scattered(pieces) and not grid_of(pieces))
        rows = list(placed(pieces, pixels)) if has_places else []
        return replace(page, kind=kind, placed=[*rows, *marks(pieces, pixels)] if rows and kind == "chart" else rows)

    def clip(self, frames: Sequence[Image.Image]) -> Page:
        """Later frames add only what is new."""
        pages = [self.picture(frame) for frame in (frames[1::2] if len(frames) > _FRAMES else frames)]
        lines: list[str] = []
        for page in pages:
            seen = {" ".join(line.split()) for line in lines}
            lines += [line for line in page.lines if " ".join(line.split()) not in {"", *seen}]
        return Page("", lines, codes=list(dict.fromkeys(code for page in pages for code in page.codes)))

    def page(self, document: Document, number: int, kind: str, uses_ocr: bool, reads_pictures: bool) -> Page:
        """A PDF's own text needs no OCR. With `reads_pictures`, the text of the pictures beside it follows."""
        letters, is_whole = pdf.letters(document.media, number) if document.is_pdf else ([], False)
        if uses_ocr and not is_whole and (read := self.picture(document.picture(number), kind)).text:
            return read
        page = _page(pieces_of(letters), _codes(document.picture(number)) if uses_ocr and is_whole else [])
        if reads_pictures and is_whole:
            pasted = (self.picture(own).lines for own in pdf.pictures(document.media, number))
            page = replace(page, lines=[*page.lines, *(line for lines in pasted if lines for line in ("", *lines))])
        shown_kind = "receipt" if kind == "receipt" and not is_whole else "document"
        return replace(page, kind=shown_kind if page.text else "", is_unread=not (is_whole or uses_ocr))


def _page(pieces: Sequence[Piece], codes: Sequence[str]) -> Page:
    """The heading is the first line that is about as tall as any near the top."""
    top = [piece for row in rows_of(pieces)[:6] for piece in row if sum(map(str.isalpha, piece.text)) > 3]
    tallest = max((piece.height for piece in top if len(piece.centres)), default=0)
    heading = next((piece.text for piece in top if len(piece.centres) and piece.height > 0.8 * tallest), "")
    return Page(lines=laid_out(pieces), codes=codes, heading=heading)


def _codes(picture: Image.Image) -> list[str]:
    if not find_spec("zxingcpp"):  # an earlier release's ocr extra lacks it
        return []
    import zxingcpp

    found = zxingcpp.read_barcodes(np.asarray(picture.convert("L")))
    return list(dict.fromkeys(f"{code.format}: {code.text}" for code in found))
