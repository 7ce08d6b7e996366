"""Rows with named cells: what every table format is read into."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from wordsight.errors import WordsightError

Row: TypeAlias = tuple[int, dict[str, Any]]  # its number, and its cells by column


class NoSuchColumnError(WordsightError):
    """The table may be sound, but it is not one for this task."""


@dataclass(frozen=True)
class Table:
    name: str
    columns: list[str]
    rows: list[Row]
    unit: str = "line"  # what the rows' numbers count
    has_header: bool = True  # else the columns are named 1, 2, ...
    class_names: Mapping[str, Sequence[str]] = field(default_factory=dict)  # for columns that hold class numbers
    sheets: bool = False  # whether the column `split` holds the names of a workbook's sheets

    def place(self, number: int) -> str:
        return f"{self.name}, {self.unit} {number}"

    def values(self, column: str) -> list[Any]:
        return [cells[column] for _, cells in self.rows if not is_blank(cells.get(column))]


def from_records(name: str, records: Iterable[tuple[int, Mapping[Any, Any]]], unit: str) -> Table:
    """Keys that differ only in case or spacing are one column."""
    spellings: dict[str, str] = {}
    rows = []
    for number, record in records:
        cells = {spellings.setdefault(str(key).strip().lower(), str(key).strip()): record[key] for key in record}
        if not all(map(is_blank, cells.values())):
            rows.append((number, cells))
    return Table(name, list(spellings.values()), rows, unit)


def column_key(name: str) -> str:
    """`File Name`, `file_name` and `fileName` are the same."""
    return re.sub(r"[\W_]", "", name.lower())


def is_blank(value: object) -> bool:
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    if isinstance(value, str | list):
        return not (value.strip() if isinstance(value, str) else value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")  # pandas' missing values


def python_value(value: Any) -> Any:
    """NumPy's and PyTorch's values as Python's, and numbers as a spreadsheet shows them: 3, not 3.0."""
    value = value.tolist() if hasattr(value, "tolist") and getattr(value, "ndim", 0) <= 1 else value
    if isinstance(value, float) and math.isfinite(value):
        return int(value) if value.is_integer() else str(value)
    return value
