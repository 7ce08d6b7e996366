"""Pieces as lines of text: columns in reading order, with indents, and a table's cells in their rows."""

import re
from collections.abc import Iterator, Sequence
from itertools import dropwhile, pairwise

import numpy as np

from wordsight.eyes.reading.pieces import Piece, rows_of, usual_height

_COLUMN_LINES = 3  # fewer are no column
_PROSE_CHARACTERS = 18  # of a column's usual line
_NARROW, _EVEN = frozenset("iljtfrI.,:;'!|"), 0.88  # in monospaced text, the steps beside these are as long as others
_ON_GRID = 0.35  # how well its characters keep to one pitch, from 0 to 1
_WIDEST_GAP = 60  # spaces
_DEEPEST = 12  # columns within columns


def laid_out(pieces: Sequence[Piece]) -> list[str]:
    """An empty line stands between blocks, and for a gap within one."""
    lines = [line for block in _blocks(list(pieces)) for line in ["", *_lines(block)]]
    return lines[1:]


def grid_of(pieces: Sequence[Piece]) -> tuple[float, float] | None:
    """The pitch of monospaced text, and the x of one of its cells' centres."""
    words = [
        (word[0], piece.centres[word.start() : word.end()])
        for piece in pieces
        for word in re.finditer(r"\S{2,}", piece.text if len(piece.centres) else "")
    ]
    steps = np.concatenate([np.zeros(0), *(np.diff(centres) for _, centres in words)])
    is_narrow = np.array([not _NARROW.isdisjoint(pair) for word, _ in words for pair in pairwise(word)], bool)
    if min(is_narrow.sum(), (~is_narrow).sum()) < 4 or steps[is_narrow].mean() <= _EVEN * abs(steps[~is_narrow].mean()):
        return None
    centres = np.concatenate([own for _, own in words])[:: 1 + len(steps) // 1000]
    pitches = abs(steps.mean()) * np.geomspace(0.85, 1.15, 800)
    waves = np.exp(2j * np.pi * centres / pitches[:, None]).mean(1)
    best = int(np.abs(waves).argmax())
    pitch = float(pitches[best])
    return (pitch, float(np.angle(waves[best]) / (2 * np.pi) * pitch)) if abs(waves[best]) > _ON_GRID else None


def _blocks(pieces: list[Piece], depth: int = 0) -> Iterator[list[Piece]]:
    if not pieces:
        return
    splits = _splits(pieces) if depth < _DEEPEST else ()
    if not (found := max(splits, key=lambda columns: min(map(len, columns)), default=None)):
        yield pieces
        return
    taken, top = {*found[0], *found[1]}, min(piece.y for column in found for piece in column)
    rest = [piece for piece in pieces if piece not in taken]
    for part in ([p for p in rest if p.y <= top], *found, [p for p in rest if p.y > top]):
        yield from _blocks(part, depth + 1)


def _splits(pieces: list[Piece]) -> Iterator[tuple[list[Piece], list[Piece]]]:
    """Each stretch of the page that a gutter divides into a left and a right column."""
    height, rows = usual_height(pieces), rows_of(pieces)
    lefts, tried = np.sort([piece.left for piece in pieces]), -np.inf
    for edge, further in zip(lefts, lefts[_COLUMN_LINES - 1 :], strict=False):
        if further - edge < height / 2 and edge > max(tried + height / 2, lefts[0] + 2 * height):
            tried = edge
            for band in _bands(rows, edge - height / 4, height):
                left, right = [p for p in band if p.x < edge], [p for p in band if p.x >= edge]
                if _are_columns(left, right):
                    yield left, right


def _bands(rows: list[list[Piece]], gutter: float, height: float) -> Iterator[list[Piece]]:
    """Runs of rows that leave the gutter free. A wide gap across the page ends one too."""
    band: list[list[Piece]] = []
    for row in rows:
        crosses = any(piece.left < gutter < piece.right for piece in row)
        if band and (crosses or row[0].y - band[-1][0].y > 3 * height):
            yield _without_tables(band, gutter)
            band = []
        band += [] if crosses else [row]
    yield _without_tables(band, gutter)


def _without_tables(rows: list[list[Piece]], gutter: float) -> list[Piece]:
    """A menu above the columns, or a table below them, may happen to leave the gutter free."""

    def has_cells(row: list[Piece]) -> bool:
        is_split = len(row) > 1 + (row[0].x < gutter < row[-1].x)
        return is_split and 2 * sum(len(piece.text) < _PROSE_CHARACTERS for piece in row) > len(row)

    inner = dropwhile(has_cells, reversed(list(dropwhile(has_cells, rows))))
    return [piece for row in inner for piece in row]


def _are_columns(left: list[Piece], right: list[Piece]) -> bool:
    """A table's cells are short, and level with those beside them. Running text fills its lines."""
    facing = [row[-1] for row in rows_of(left)], [row[0] for row in rows_of(right)]
    if min(map(len, facing)) < _COLUMN_LINES:
        return False
    prose = list(map(_is_prose, facing))
    fewer, more = sorted(facing, key=len)
    offsets = np.abs(np.subtract.outer([p.y for p in fewer], [p.y for p in more])).min(1)
    if np.mean(offsets < usual_height(fewer) / 5) < 0.7:
        return any(prose)
    return all(prose) and not grid_of([*fewer, *more])  # a terminal's table has long cells too


def _is_prose(lines: list[Piece]) -> bool:
    widths = np.array([piece.right - piece.left for piece in lines])
    is_full = widths > 0.75 * np.quantile(widths, 0.9)
    is_wordy = [len(p.text) >= _PROSE_CHARACTERS and 2 * sum(map(str.isalpha, p.text)) > len(p.text) for p in lines]
    return bool(np.mean(is_full & is_wordy) >= 0.5)


def _lines(block: list[Piece]) -> Iterator[str]:
    rows, height, grid = rows_of(block), usual_height(block), grid_of(block)
    if grid:
        placed = [[word for piece in row for word in _words_on_grid(piece, *grid)] for row in rows]
    else:
        width = float(np.median([(piece.right - piece.left) / len(piece.text) for piece in block])) or height or 1
        start = min(piece.left for piece in block)
        placed = [_cells(row, start, width, height) for row in rows]
    first, levels = min(row[0][0] for row in placed), [float(np.mean([piece.y for piece in row])) for row in rows]
    steps = np.diff(levels, prepend=levels[0])
    usual = min(np.quantile(steps[1:], 0.25), 2 * height) if len(rows) > 1 else np.inf
    for words, step in zip(placed, steps, strict=True):
        if step > 1.6 * usual:
            yield ""
        line = ""
        for column, text, least in words:
            line += " " * int(np.clip(column - first - len(line), least if line else 0, _WIDEST_GAP)) + text
        yield line


def _cells(row: list[Piece], start: float, width: float, height: float) -> list[tuple[int, str, int]]:
    """Each piece's column, its text, and the least spaces before it. Two or more set a table's cells apart."""
    indent = (row[0].left - start) / width
    cells = [(round(indent) if indent > 1.5 else 0, row[0].text, 0)]
    for before, piece in pairwise(row):
        is_apart = piece.left - before.right > height
        cells.append((round((piece.left - start) / width), piece.text, 2) if is_apart else (0, piece.text, 1))
    return cells


def _words_on_grid(piece: Piece, pitch: float, origin: float) -> Iterator[tuple[int, str, int]]:
    """The recogniser misses some spaces and never writes two, so each word is placed by its characters' cells."""
    if not len(piece.centres):
        yield round((piece.left - origin) / pitch), piece.text, 1
        return
    cells = (piece.centres - origin) / pitch
    for word in re.finditer(r"\S+", piece.text):
        gaps = [at for at in range(word.start() + 1, word.end()) if cells[at] - cells[at - 1] > 1.7]
        for start, end in pairwise([word.start(), *gaps, word.end()]):
            column = round(float(np.median(cells[start:end] - np.arange(end - start))))
            yield column, piece.text[start:end], int(start == word.start())
