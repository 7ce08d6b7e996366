"""Small pictures kept inside records, so that a resumed run can still make its sheet."""

import base64
import io
from collections.abc import Mapping, Sequence

from PIL import Image

from wordsight.evaluation.base import Record
from wordsight.media.output import contact_sheet

COLUMNS = 12
SIDE = 128


def thumbnails(index: int, pictures: Mapping[str, Image.Image]) -> Record:
    return {"pictures": {title: packed(own) for title, own in pictures.items()}} if index < COLUMNS else {}


def packed(picture: Image.Image) -> str:
    small, buffer = picture.copy(), io.BytesIO()
    small.thumbnail((SIDE, SIDE))
    small.save(buffer, "PNG")
    return base64.b64encode(buffer.getvalue()).decode()


def unpacked(text: str) -> Image.Image:
    return Image.open(io.BytesIO(base64.b64decode(text)))


def sheet_of(records: Sequence[Record], cell: int = 64) -> Image.Image:
    """A column for each item, and a row for each of its pictures."""
    rows: dict[str, list[Image.Image]] = {}
    for record in records:
        for title, text in record.get("pictures", {}).items():
            rows.setdefault(title, []).append(unpacked(text))
    return contact_sheet(list(rows.items()), cell)
