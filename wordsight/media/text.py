"""Text files in the encodings that editors and spreadsheets save."""

import codecs
import io
import unicodedata
from pathlib import Path

from wordsight.errors import WordsightError
from wordsight.storage import read_file

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


def read_text(path: Path) -> str:
    """The file's text, with every kind of line ending as a newline."""
    content = read_file(path)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise WordsightError(f"{path} is a workbook or an archive, not text. Save it as CSV.")
    for encoding in _likely_encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError as error:
            if encoding.startswith("utf-8") and not content.decode(encoding, "ignore").isascii():
                line = content.count(b"\n", 0, error.start) + 1  # reading it as Windows-1252 would garble the rest
                raise WordsightError(f"{path}, line {line}: a byte there is not UTF-8, as the rest is.") from None
            continue
        if "\0" not in text:
            return io.StringIO(text.lstrip("\ufeff").rstrip("\x1a"), newline=None).read()
    raise WordsightError(f"{path} is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")


def _likely_encodings(content: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return [encoding]
    if b"\0" in content:
        return ["utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"]
    return ["utf-8", "cp1252"]


def composed(text: str) -> str:
    """One spelling for accents: macOS stores é in file names as e plus a mark."""
    return unicodedata.normalize("NFC", text)
