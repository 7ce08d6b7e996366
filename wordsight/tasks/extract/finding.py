"""Whether a value stands in the text that was read."""

import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from decimal import Decimal, InvalidOperation
from typing import Any

# What stands before a dash, the dash, the digits after any currency sign, and a mark of credit.
_NUMBER = re.compile(r"(?:(?:(?<=([\w-]))|)([-\u2212])[^\w\s-]?)?(\d+(?:[.,']\d+)*)(?=([-)]| ?cr\b)?)", re.IGNORECASE)
_AMOUNT = re.compile(r"\D{0,4}?-?(\d[\d.,']*)\D{0,4}")  # with its currency or unit


def is_found(value: Any, text: str) -> bool:
    """Apart from case, spacing and punctuation. A number or an ISO date may be written in another way."""
    if value is None or isinstance(value, bool):  # a yes or no is never quoted
        return True
    if isinstance(value, Mapping | list):
        return all(is_found(item, text) for item in (value.values() if isinstance(value, Mapping) else value))
    if isinstance(value, int | float):
        return Decimal(str(value)) in _numbers(text)
    value, text = _folded(str(value)), _folded(text)
    if amount := _AMOUNT.fullmatch(value):
        words = re.findall(r"[^\W\d_]+", value)
        if _readings(amount[1]):  # 12.00 is not 1200
            return bool(_numbers(value) & _numbers(text)) and all(word in text for word in words)
    return any(_holds(text, form) for form in (value, *_date_forms(value)))


def _holds(text: str, value: str) -> bool:
    if not (characters := re.findall(r"[^\W_]", value)):
        return value in text
    start, end = (r"(?<!\d)" * characters[0].isdigit(), r"(?!\d)" * characters[-1].isdigit())
    return bool(re.search(start + r"[\W_]*".join(characters) + end, text))


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().strip()


def _numbers(text: str) -> set[Decimal]:
    """A dash after a letter or a digit may be a hyphen or a minus. Accounts write -5 as (5), 5- or 5 CR."""
    found = set()
    for before, dash, written, after in _NUMBER.findall(text):
        signs = (-1,) if dash and not before else (1, -1) if dash or after else (1,)
        found |= {sign * number for sign in signs for number in _readings(written)}
    return found


def _readings(written: str) -> set[Decimal]:
    """With a point for the decimals, and with a comma."""
    found = set()
    for mark, others in ((".", "[,']"), (",", "[.']")):
        with suppress(InvalidOperation):
            found.add(Decimal(re.sub(rf"{others}(?=\d{{3}}\b)", "", written.rstrip(".,")).replace(mark, ".")))
    return found


def _date_forms(value: str) -> list[str]:
    try:
        when = date.fromisoformat(value[:10])
    except ValueError:
        return []
    days, years = {f"{when:%d}", str(when.day)}, {f"{when:%Y}", f"{when:%y}"}
    months = {f"{when:%m}", str(when.month), f"{when:%b}".lower(), f"{when:%B}".lower()}
    return [form for d in days for m in months for y in years for form in (d + m + y, m + d + y, y + m + d)]
