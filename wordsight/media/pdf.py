"""A PDF's pages as pictures, and the text that they hold as text."""

import math
import os
import threading
import unicodedata
from collections.abc import Iterator
from contextlib import closing, contextmanager
from ctypes import c_double
from typing import Any, BinaryIO, NamedTuple

from PIL import Image

from wordsight.errors import MediaError
from wordsight.media.sources import Media, describe, open_source

MAX_PAGES, MAX_MEGABYTES = 500, 200
_DOTS_AN_INCH, _PIXELS = 150, (1_500_000, 9_000_000)  # some writers take a pixel for a point, so the size is bounded
_CAPTION = 200  # characters; no more than these on a page-wide picture are a stamp on a scan
_LEAST_SHARE, _MOST_PIXELS = 0.03, 50_000_000  # of a picture on a page that is worth reading
_lock = threading.Lock()  # PDFium is not safe for threads


class Letter(NamedTuple):
    """In points, with y running down."""

    character: str
    x: float  # where it starts on its baseline
    y: float
    width: float
    size: float
    angle: float  # clockwise, in radians


def is_pdf(file: BinaryIO) -> bool:
    start = file.read(1024)
    file.seek(0)
    return start.lstrip(b"\xef\xbb\xbf\0 \t\r\n").startswith(b"%PDF-")


def count_pages(media: Media) -> int:
    with _opened(media) as document:
        return len(document)


def check_pages(media: Media, count: int) -> None:
    if count > MAX_PAGES:
        raise MediaError(f"{describe(media)}: it is above the limit of {MAX_PAGES} pages. Split it.")


def rendered(media: Media, number: int = 0) -> Image.Image:
    with _opened_page(media, number) as page:
        width, height = page.get_size()
        pixels = min(max(width * height * (_DOTS_AN_INCH / 72) ** 2, _PIXELS[0]), _PIXELS[1])
        scale = min((pixels / (width * height)) ** 0.5, 20_000 / max(width, height))
        with closing(page.render(scale)) as bitmap:
            return Image.Image.convert(bitmap.to_pil(), "RGB")


def letters(media: Media, number: int) -> tuple[list[Letter], bool]:
    """The page's own text, and whether it seems to be all. A scan has none, and a font may not say what it writes."""
    import pypdfium2.raw as pdfium

    with _opened_page(media, number) as page, closing(page.get_textpage()) as text:
        found, x, y = [], c_double(), c_double()
        for index in range(text.count_chars()):
            code = pdfium.FPDFText_GetUnicode(text, index)
            character = "-" if code == 2 else chr(min(code, 0x10FFFF))  # PDFium marks a hyphen that ends a line so
            pdfium.FPDFText_GetCharOrigin(text, index, x, y)
            angle, (left, bottom, right, top) = pdfium.FPDFText_GetCharAngle(text, index), text.get_charbox(index, True)
            width, size = (right - left, top - bottom)[:: -1 if round(angle / 1.5708) % 2 else 1]
            found.append(Letter(character, x.value, -y.value, width, size, angle))
        bounds = (own.get_bounds() for own in page.get_objects([pdfium.FPDF_PAGEOBJ_IMAGE], 1))
        covered = sum((right - left) * (top - bottom) for left, bottom, right, top in bounds)
        is_scan = covered > 0.3 * page.get_width() * page.get_height()
    for (left, bottom, right, top), is_ticked in _tick_boxes(media, number):  # a tick is a drawing, or a dingbat
        found = [own for own in found if not (left <= own.x < right and bottom <= -own.y <= top)]
        found.append(Letter("☑" if is_ticked else "☐", left, -(3 * bottom + top) / 4, right - left, top - bottom, 0))
    printed = [own.character for own in found if not own.character.isspace()]
    sound = sum(unicodedata.category(own) not in ("Cc", "Co", "Cn") and own != "\ufffd" for own in printed)
    if sound < 0.8 * len(printed):
        return [], False
    return found, sound > (_CAPTION if is_scan else 0)


def pictures(media: Media, number: int) -> list[Image.Image]:
    """The page's larger pictures, but for those under its text, as a searchable scan is."""
    import pypdfium2.raw as pdfium

    found = []
    with _opened_page(media, number) as page, closing(page.get_textpage()) as text:
        for own in page.get_objects([pdfium.FPDF_PAGEOBJ_IMAGE], 1):
            left, bottom, right, top = own.get_bounds()
            is_large = (right - left) * (top - bottom) > _LEAST_SHARE * page.get_width() * page.get_height()
            if (
                is_large
                and math.prod(own.get_px_size()) <= _MOST_PIXELS
                and not text.get_text_bounded(left, bottom, right, top).strip()
            ):
                found.append(own.get_bitmap().to_pil().convert("RGB"))
    return found


def _tick_boxes(media: Media, number: int) -> list[tuple[tuple[float, float, float, float], bool]]:
    """Each check box or radio button of a form, and whether it is on."""
    import pypdfium2.raw as pdfium

    found, box = [], pdfium.FS_RECTF()
    with _opened(media) as document, closing(document[number]) as page:
        for index in range(pdfium.FPDFPage_GetAnnotCount(page) if document.formenv else 0):
            field = pdfium.FPDFPage_GetAnnot(page, index)
            kind = pdfium.FPDFAnnot_GetFormFieldType(document.formenv, field)
            if kind in (pdfium.FPDF_FORMFIELD_CHECKBOX, pdfium.FPDF_FORMFIELD_RADIOBUTTON):
                pdfium.FPDFAnnot_GetRect(field, box)
                is_ticked = bool(pdfium.FPDFAnnot_IsChecked(document.formenv, field))
                found.append(((box.left, box.bottom, box.right, box.top), is_ticked))
            pdfium.FPDFPage_CloseAnnot(field)
    return found


@contextmanager
def _opened_page(media: Media, number: int) -> Iterator[Any]:
    import pypdfium2.raw as pdfium

    with _opened(media) as document:
        with closing(document[number]) as page:
            pdfium.FPDFPage_Flatten(page, pdfium.FLAT_NORMALDISPLAY)  # what was typed into a form joins the page
        with closing(document[number]) as page:
            yield page


@contextmanager
def _opened(media: Media) -> Iterator[Any]:
    import pypdfium2

    name = describe(media)
    with open_source(media) as file:
        if file.seek(0, os.SEEK_END) > MAX_MEGABYTES * 10**6:
            raise MediaError(f"{name}: the PDF is above the limit of {MAX_MEGABYTES} MB. Split it.")
        file.seek(0)
        try:
            with _lock, closing(pypdfium2.PdfDocument(file)) as document:
                check_pages(media, len(document))
                if document.get_formtype() == pypdfium2.raw.FORMTYPE_ACRO_FORM:
                    document.init_forms()
                yield document
        except pypdfium2.PdfiumError as error:
            if error.err_code in (pypdfium2.raw.FPDF_ERR_PASSWORD, pypdfium2.raw.FPDF_ERR_SECURITY):
                raise MediaError(f"{name}: the PDF is locked. Save a copy without its password.") from None
            raise MediaError(f"{name}: the PDF is truncated or damaged, or has no pages.") from None
