"""Excel and OpenDocument workbooks."""

import re
from pathlib import Path
from typing import Any

from wordsight.errors import WordsightError
from wordsight.media.archives import ZipLimits, opened_zip
from wordsight.media.datasets.grids import find_header, from_grid
from wordsight.media.datasets.options import DataSet, Roles
from wordsight.media.datasets.table import Table, python_value

_LIMITS = ZipLimits(bytes=500 * 10**6, entries=10_000)
_MAX_CELLS = 50_000_000  # calamine holds every cell up to the last one used, empty or not


def read_workbook(path: Path, start: bytes, roles: Roles, data: DataSet) -> Table | None:
    """The sheet that fits the task. Several that do are joined, with their names as the splits."""
    if not start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return None
    if start.startswith(b"PK"):
        _check_size(path)
    grids = {name: list(enumerate(rows, 1)) for name, rows in _sheets(path).items() if rows}
    scores = {name: find_header(grid, roles, data)[1] for name, grid in grids.items()}
    best = max(scores.values(), default=0)
    fitting = [name for name in grids if scores[name] >= min(best, len(roles))]
    if data.split in grids and len(grids) > 1:
        fitting = [str(data.split)]
    elif len(fitting) <= 1:
        return from_grid(str(path), grids[fitting[0]] if fitting else [], roles, data, "row")
    tables = {name: from_grid(str(path), grids[name], roles, data, "row") for name in fitting}
    columns = list(dict.fromkeys(column for table in tables.values() for column in table.columns))
    rows = [(number, cells | {"split": name}) for name, table in tables.items() for number, cells in table.rows]
    return Table(str(path), ["split", *columns], rows, "row", tables[fitting[0]].has_header, sheets=True)


def _sheets(path: Path) -> dict[str, list[list[str]]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        with path.open("rb") as file:  # by content, whatever the suffix
            book = CalamineWorkbook.from_filelike(file)
        shown = (SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible)
        names = [sheet.name for sheet in book.sheets_metadata if (sheet.typ, sheet.visible) == shown]
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except Exception as error:  # one type for each format, and more
        raise WordsightError(f"{path}: the workbook is damaged or needs a password ({error}).") from None
    return {name: [list(map(_shown, row)) for row in rows] for name, rows in sheets.items()}


def _shown(value: Any) -> str:
    return str(value).upper() if isinstance(value, bool) else str(python_value(value)).strip()


def _check_size(path: Path) -> None:
    with opened_zip(path, _LIMITS) as archive:
        for name in archive.namelist():
            if name.startswith("xl/worksheets/"):
                cells = re.findall(rb"""\br=["']([A-Z]{1,3})(\d{1,9})["'][^>]*(?<!/)>""", archive.read(name))
                height = max((int(row) for _, row in cells), default=0)
                width = max(map(_column_number, {letters for letters, _ in cells}), default=0)
                if height * width > _MAX_CELLS:
                    raise WordsightError(f"{path}: a sheet spans more than {_MAX_CELLS:,} cells. Save it as CSV.")


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
