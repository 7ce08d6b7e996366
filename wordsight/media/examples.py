"""Worked examples from a folder, a table, a mapping or a list."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from PIL import Image

from wordsight.errors import MediaError, UsageError, WordsightError
from wordsight.media.sources import Media, describe, media_files, visible_entries
from wordsight.media.tables import read_table
from wordsight.media.text import composed

Examples: TypeAlias = str | os.PathLike[str] | Mapping[Any, Any] | Iterable[Any]
MAX_TEXT = 2000

# The columns that each task needs beside `image`.
LABELLED, CAPTIONED, ANSWERED, PLAIN = ("label",), ("caption",), ("question", "answer"), ()


@dataclass(frozen=True, eq=False)
class Example:
    media: Media
    text: str = ""  # its label, caption or answer
    question: str = ""

    @property
    def key(self) -> object:
        """Equal for the examples that share one picture."""
        return os.fspath(self.media) if isinstance(self.media, str | os.PathLike) else id(self.media)


def load_examples(source: Examples, columns: Sequence[str]) -> list[Example]:
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        if not path.exists():
            raise WordsightError(f"{path}: no such folder or table of examples.")
        examples = _from_folder(path, columns) if path.is_dir() else _from_table(path, columns)
    elif isinstance(source, Mapping):
        examples = _from_mapping(source, columns)
    elif isinstance(source, Iterable):
        examples = [_from_item(item, columns) for item in source]
    else:
        raise UsageError(f"Examples are a folder, a table, a dict or a list, not {type(source).__name__}.")
    if not examples:
        raise WordsightError(f"{describe(source)}: no examples found.")
    return examples


@contextmanager
def reading_examples() -> Iterator[None]:
    """A bad input spoils one answer, but a bad example spoils them all, so it is no MediaError."""
    try:
        yield
    except MediaError as error:
        raise WordsightError(f"An example can't be read. {error}") from error


def checked_text(name: str, text: object) -> str:
    if not isinstance(text, str | int | np.integer) or not str(text).strip():
        raise UsageError(f"The {name} must be text and not empty; got {text!r:.60}.")
    if len(str(text)) > MAX_TEXT:
        raise UsageError(f"The {name} {text!r:.40}... is longer than the limit of {MAX_TEXT} characters.")
    return str(text)


def by_text(examples: Iterable[Example]) -> dict[str, list[Example]]:
    groups: dict[str, list[Example]] = {}
    for example in examples:
        groups.setdefault(example.text, []).append(example)
    return groups


def by_picture(examples: Iterable[Example]) -> list[list[Example]]:
    groups: dict[object, list[Example]] = {}
    for example in examples:
        groups.setdefault(example.key, []).append(example)
    return list(groups.values())


def distinct_media(source: Examples) -> list[Media]:
    """Each picture or clip once, however many rows of a table name it."""
    return [group[0].media for group in by_picture(load_examples(source, PLAIN))]


def _from_folder(folder: Path, columns: Sequence[str]) -> list[Example]:
    if columns == PLAIN:
        return [Example(path) for path in media_files(folder)]
    if columns != LABELLED:
        raise WordsightError(f"{folder} is a folder; this task needs a table with image, {', '.join(columns)}.")
    classes = {path.name: list(media_files(path)) for path in visible_entries(folder) if path.is_dir()}
    if not classes:
        raise WordsightError(f"{folder} has no subfolders. Put each label's pictures in a folder of that name.")
    for label, files in classes.items():
        if not files:
            raise WordsightError(f"{folder / label}: this class is empty; it has no pictures or clips.")
    return [Example(path, label) for label, files in classes.items() for path in files]


def _from_table(table: Path, columns: Sequence[str]) -> list[Example]:
    examples = []
    for line, cells in read_table(table, ["image", *columns]):
        path = _locate(table.parent, cells["image"])
        if path is None:
            raise WordsightError(f"{table}, line {line}: the example {cells['image']} does not exist.")
        try:
            examples.append(_from_item((path, *(cells[column] for column in columns)), columns))
        except UsageError as error:
            raise WordsightError(f"{table}, line {line}: {error}") from None
    return examples


def _locate(folder: Path, written: str) -> Path | None:
    """The file that the table's author meant, on a system that ignored case and accent encoding."""
    try:
        if (folder / written).is_file():
            return folder / written
        path = folder
        for part in Path(written.replace("\\", "/")).parts:
            if not (path / part).exists():
                alike = [p for p in path.iterdir() if composed(p.name).lower() == composed(part).lower()]
                part = alike[0].name if len(alike) == 1 else part
            path = path / part
        return path if path.is_file() else None
    except (OSError, ValueError):
        return None


def _from_mapping(classes: Mapping[Any, Any], columns: Sequence[str]) -> list[Example]:
    if columns == ANSWERED:
        raise UsageError("Examples for a question are (media, question, answer) tuples, or a table of them.")
    examples = []
    for label, members in classes.items():
        if isinstance(members, str | os.PathLike) and Path(members).is_dir():
            members = list(media_files(Path(members)))
        elif isinstance(members, str | os.PathLike | bytes | Image.Image | np.ndarray):
            members = [members]
        found = [Example(media, checked_text("label", label)) for media in members or []]
        if not found:
            raise WordsightError(f"The class {label!r} is empty; it has no pictures or clips.")
        examples += found
    return examples


def _from_item(item: Any, columns: Sequence[str]) -> Example:
    if isinstance(item, Example):
        return item
    is_tuple = isinstance(item, tuple | list) and len(item) > 0
    if columns == PLAIN:
        return Example(item[0] if is_tuple else item)
    if not is_tuple or len(item) != 1 + len(columns):
        raise UsageError(f"Each example must be a tuple of (media, {', '.join(columns)}).")
    texts = [checked_text(column, text) for column, text in zip(columns, item[1:], strict=True)]
    return Example(item[0], *reversed(texts))
