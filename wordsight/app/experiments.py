"""A grid of evaluations from one TOML file, logged item by item so that it can be resumed."""

import json
import logging
import math
import os
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import groupby, product
from pathlib import Path
from typing import Any

from wordsight.app.provenance import DATA_KEYS, content_hashes, differences
from wordsight.app.settings import ModelSettings
from wordsight.errors import WordsightError
from wordsight.evaluation.base import EvaluationSettings, Measurement, Record, Report, evaluation_type, open_evaluation
from wordsight.evaluation.reports import versions, write_csv, write_plot
from wordsight.media.output import save_media
from wordsight.settings import parse_settings, read_toml
from wordsight.storage import JsonLines, digest, refuse_overwrite, sole_writer
from wordsight.tasks.models import Models

LOG_VERSION = 1
MAX_CELLS = 10_000
_PATHS = ("data", "examples", "judge", "names", "video_network", "cache")  # always relative to the file
_MAYBE_PATHS = ("llm", "motion", "tokenizer", "lexicon", "prior")  # or a name
# These don't change what an item measures, so a run may be resumed with other values.
_INCIDENTAL = {"parallel", "timeout", "max_calls", "cache"}
logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Cell:
    name: str
    task: str
    models: ModelSettings
    settings: EvaluationSettings

    @property
    def description(self) -> dict[str, Any]:
        return {"task": self.task, **self.models.model_dump(mode="json"), **self.settings.model_dump(mode="json")}

    @property
    def key(self) -> str:
        """Names the cell in a log. It leaves defaults out, so that a setting added later changes no key."""
        models = self.models.model_dump(mode="json", exclude_defaults=True, exclude=_INCIDENTAL)
        return digest(self.task, models, self.settings.model_dump(mode="json", exclude_defaults=True))[:12]


def read_experiment(path: Path) -> list[Cell]:
    """Every cell, checked before any of them runs."""
    shared = read_toml(path)
    grid = shared.pop("grid", {})
    if not isinstance(grid, dict) or not all(isinstance(values, list) and values for values in grid.values()):
        raise WordsightError(f"{path}: every key under [grid] needs a list of values.")
    if twice := sorted(shared.keys() & grid.keys()):
        raise WordsightError(f"{path}: '{twice[0]}' is set both at the top and under [grid].")
    if "task" not in shared | grid:
        raise WordsightError(f"{path}: the key 'task' is missing.")
    fields = {
        task: evaluation_type(task).settings_type.model_fields
        for task in map(str, grid.get("task") or [shared["task"]])
    }
    known = {"task", *ModelSettings.model_fields, *(key for keys in fields.values() for key in keys)}
    if unknown := [key for key in shared | grid if key not in known]:
        raise WordsightError(f"{path}: unknown key '{unknown[0]}'. The keys are: {', '.join(sorted(known))}.")

    if math.prod(map(len, grid.values())) > MAX_CELLS:
        raise WordsightError(f"{path}: the grid has more than {MAX_CELLS} combinations.")

    cells: dict[str, Cell] = {}
    for combination in product(*grid.values()):
        chosen = dict(zip(grid, combination, strict=True))
        values = {key: _located(key, value, path) for key, value in (shared | chosen).items()}
        task = values["task"]
        models = parse_settings(
            ModelSettings, {k: v for k, v in values.items() if k in ModelSettings.model_fields}, path
        )
        settings = parse_settings(
            evaluation_type(task).settings_type, {k: v for k, v in values.items() if k in fields[task]}, path
        )
        models.open()  # loads nothing, and checks the names
        name = ", ".join(f"{key}={value}" for key, value in chosen.items()) or task
        cell = Cell(name, task, models, settings)
        cells.setdefault(cell.key, cell)
    return list(cells.values())


def _located(key: str, value: Any, file: Path) -> Any:
    if key == "templates" and isinstance(value, dict):
        return {name: _located("data", path, file) for name, path in value.items()}
    if not isinstance(value, str) or key not in _PATHS + _MAYBE_PATHS or value == "built-in":
        return value
    expanded = os.path.expandvars(value)
    expanded, mark, options = expanded.partition("::") if key in DATA_KEYS else (expanded, "", "")
    if expanded.startswith("$"):
        raise WordsightError(f"{file}: '{key}' needs the environment variable {expanded.split('/')[0]}.")
    try:
        path = (file.parent / Path(expanded.replace("\\", "/")).expanduser()).resolve()
        is_path = key in _PATHS or path.is_file() or (path / "config.json").is_file()
    except (OSError, ValueError, RuntimeError):
        raise WordsightError(f"{file}: '{key}' is not a valid path.") from None
    return str(path) + mark + options if is_path else expanded


def run_experiment(cells: list[Cell], out: Path) -> Iterator[tuple[Cell, Report]]:
    inputs = [Path(cell.description.get(key) or cell.settings.data) for cell in cells for key in DATA_KEYS]
    for name in ("log.jsonl", "results.csv"):
        refuse_overwrite(out / name, *inputs)
    with sole_writer(out):
        log = JsonLines(out / "log.jsonl")
        lines = read_log(log)
        log.rewrite(lines)  # without the half line that a kill may have left
        results: dict[str, list[Measurement]] = {}
        for settings, group in groupby(cells, lambda cell: cell.models):
            with closing(settings.open()) as models:
                for cell in group:
                    report = _run_cell(cell, models, log, [line for line in lines if line["cell"] == cell.key])
                    results[cell.name] = report.figures
                    write_csv(out / "results.csv", results)
                    write_plot(out / "results.png", results)
                    if report.sheet:
                        save_media(report.sheet, out / f"sheet-{cell.key}.png")
                    yield cell, report


def read_log(log: JsonLines) -> list[Record]:
    lines = log.read()
    for number, line in enumerate(lines, 1):
        if line.get("version") != LOG_VERSION or line != _sealed(line):
            raise WordsightError(
                f"{log.path}, line {number} is damaged, or is from a newer wordsight. Delete it to measure it again."
            )
    return lines


def _sealed(record: Record) -> Record:
    """As it will be read back, with a checksum."""
    fields = json.loads(json.dumps({key: value for key, value in record.items() if key != "checksum"}))
    return {**fields, "checksum": digest(fields)[:8]}


def _run_cell(cell: Cell, models: Models, log: JsonLines, earlier: list[Record]) -> Report:
    evaluation = open_evaluation(cell.task, models, cell.settings)
    settings = {key: value for key, value in cell.description.items() if key not in _INCIDENTAL}
    start: Record = {
        "name": cell.name,
        "items": evaluation.items,
        "settings": cell.description,
        "hashes": content_hashes(settings, log.path.parent),
        "versions": versions(),
    }
    records, is_unchecked = _still_valid(earlier, start)
    waiting = [index for index in range(evaluation.items) if index not in records]
    stamp: Record = {"version": LOG_VERSION, "cell": cell.key}
    if waiting or is_unchecked:
        log.append(_sealed(stamp | start))
    for record in evaluation.records(waiting, cell.name):
        records[record["item"]] = _sealed(stamp | record)
        log.append(records[record["item"]])
    return evaluation.report_on([records[index] for index in sorted(records)])


def _still_valid(lines: list[Record], start: Record) -> tuple[dict[int, Record], bool]:
    """The items that were measured under today's conditions, and whether some can't be checked against them.

    An item belongs to the start line above it. An old start line has no hashes, and gets those of the next that has.
    """
    starts = [line for line in lines if "settings" in line]
    first_hashes: Record = next((line["hashes"] for line in starts if "hashes" in line), {})
    records, changes = {}, list[str]()
    for line in lines:
        if "settings" in line:
            changes = differences(_conditions({"hashes": first_hashes} | line), _conditions(start))
        elif not changes:
            records[line["item"]] = line
    if changes and len(records) < start["items"]:
        logger.warning("'%s' is measured again, because this has changed: %s.", start["name"], "; ".join(changes))
    if is_unchecked := bool(records) and not first_hashes:
        logger.warning(
            "'%s' was begun by an older wordsight, whose prompts may differ and which kept no record of the data. "
            "Its items are reused; choose another --out to measure them all afresh.",
            start["name"],
        )
    return records, is_unchecked


def _conditions(start: Record) -> dict[str, Any]:
    settings = {f"'{key}'": value for key, value in start["settings"].items() if key not in _INCIDENTAL}
    return settings | start["hashes"] | {"the number of items": start["items"]}
