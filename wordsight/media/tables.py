"""Rows from CSV, TSV and JSON Lines files, as spreadsheets and scripts really save them."""

import csv
import io
import json
from collections.abc import Iterator, Sequence
from pathlib import Path

from wordsight.errors import WordsightError
from wordsight.media.text import read_text

Row = tuple[int, dict[str, str]]  # the line number, and the cells by column
_MAX_TITLE_LINES = 20


def read_table(path: Path, columns: Sequence[str]) -> list[Row]:
    """The named columns of every row that is not blank. Other columns are ignored."""
    text = read_text(path)
    is_json = path.suffix.lower() in (".jsonl", ".ndjson") or text.lstrip().startswith("{")
    rows = []
    for line, cells in (_json_rows if is_json else _delimited_rows)(path, text, columns):
        for column in columns:
            if not cells.get(column):
                raise WordsightError(f"{path}, line {line}: '{column}' is missing or empty.")
        rows.append((line, {column: cells[column] for column in columns}))
    return rows


def _json_rows(path: Path, text: str, columns: Sequence[str]) -> Iterator[Row]:
    for line, content in enumerate(text.split("\n"), 1):
        if not content.strip():
            continue
        try:
            record = json.loads(content, parse_int=str, parse_float=str)
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict):
            raise WordsightError(f"{path}, line {line}: expected one JSON object on each line.")
        cells = {}
        for key, value in record.items():
            if (column := key.strip().lower()) in columns and value is not None:
                if isinstance(value, list | dict):
                    raise WordsightError(f"{path}, line {line}: '{column}' must be text; use a line for each.")
                cells[column] = value.strip() if isinstance(value, str) else json.dumps(value)
        yield line, cells


def _delimited_rows(path: Path, text: str, columns: Sequence[str]) -> Iterator[Row]:
    lines = io.StringIO(text).readlines()
    start, delimiter, header = _find_header(path, lines, columns)
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
    line = start
    try:
        for raw in reader:
            first, line = line + 1, start + reader.line_num
            if line > first and "".join(lines[first - 1 : line]).count('"') % 2:
                raise WordsightError(f"{path}, line {first}: a quote is opened and never closed.")
            cells = [cell.strip() for cell in raw]
            if any(cells[len(header) :]):
                raise WordsightError(
                    f"{path}, line {first}: more cells than the header has. "
                    f"Put text that contains {delimiter!r} in quotes."
                )
            if any(cells) and [cell.lower() for cell in cells] != header:
                yield first, dict(zip(header, cells, strict=False))
    except csv.Error as error:
        raise WordsightError(f"{path}, line {line + 1}: {error}.") from None


def _find_header(path: Path, lines: list[str], columns: Sequence[str]) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines[:_MAX_TITLE_LINES], 1):
        for delimiter in ",;\t|":
            cells = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), [])
            header = [cell.strip().lower() for cell in cells]
            if set(columns) <= set(header):
                if repeated := [column for column in columns if header.count(column) > 1]:
                    raise WordsightError(f"{path}, line {number}: two columns are named '{repeated[0]}'.")
                return number, delimiter, header
    raise WordsightError(f"{path}: found no header row with the columns {', '.join(columns)}.")
