"""One input's result, as the table, the folders and the summary need it."""

import heapq
import json
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, Self

from pydantic_core import to_jsonable_python

from wordsight.errors import InputError

if TYPE_CHECKING:
    from wordsight import Classification, Extraction

_LEAST_SURE = 5
Record = dict[str, Any]  # a row as JSON Lines has it


@dataclass(frozen=True)
class Row:
    input: str
    label: str = ""
    probability: float = 0
    probabilities: dict[str, float] = field(default_factory=dict)  # most likely first
    words: tuple[str, ...] = ()
    error: str = ""

    @classmethod
    def of(cls, path: str | os.PathLike[str], outcome: "Classification | InputError") -> Self:
        if isinstance(outcome, InputError):
            return cls(os.fspath(path), error=str(outcome))
        chances = {label: round(chance, 4) for label, chance in outcome.probabilities.items()}
        return cls(os.fspath(path), outcome.label, chances[outcome.label], chances, tuple(outcome.words))

    def record(self) -> Record:
        values = asdict(self)
        return {"input": self.input, "error": error} if (error := values.pop("error")) else values


class Rows(Protocol):
    """What one command's table holds."""

    command: str
    mark: str  # begins a job's name, and so tells the table's kind and version
    columns: tuple[str, ...]  # of the CSV, between `input` and `error`

    def cells(self, record: Record) -> Sequence[object]: ...

    def record(self, path: str | os.PathLike[str], outcome: Any) -> Record: ...

    def is_finished(self, record: Record) -> bool:
        """Of a row that was read back with no error in it, from either format."""


class LabelRows:
    command, mark = "classify", "j"
    columns: tuple[str, ...] = ("label", "probability", "runner_up", "runner_up_probability", "words")

    def record(self, path: str | os.PathLike[str], outcome: "Classification | InputError") -> Record:
        return Row.of(path, outcome).record()

    def cells(self, record: Record) -> Sequence[object]:
        others = ((label, chance) for label, chance in record["probabilities"].items() if label != record["label"])
        return record["label"], record["probability"], *next(others, ("", "")), ", ".join(record["words"])

    def is_finished(self, record: Record) -> bool:
        return bool(record.get("label")) and float(record["probability"]) >= 0


class FieldRows:
    command, mark = "extract", "x1-"

    def __init__(self, names: Sequence[str]) -> None:
        self.columns = (*names, "flagged", "note")

    def record(self, path: str | os.PathLike[str], outcome: "Extraction | InputError") -> Record:
        if isinstance(outcome, InputError):
            return {"input": os.fspath(path), "error": str(outcome)}
        values = to_jsonable_python(outcome.fields, fallback=str)
        return {"input": os.fspath(path), "fields": values, "flagged": outcome.flagged, "note": outcome.note}

    def cells(self, record: Record) -> Sequence[object]:
        values = (
            own if own is None or isinstance(own, str) else json.dumps(own, ensure_ascii=False)
            for own in record["fields"].values()
        )
        return *values, ", ".join(record["flagged"]), record["note"]

    def is_finished(self, record: Record) -> bool:
        return True


class Summary:
    """Counts for each label and the least sure files, without keeping the rows."""

    def __init__(self, labels: Sequence[str]) -> None:
        self._counts = Counter(dict.fromkeys(labels, 0))
        self._least_sure: list[Row] = []
        self.failed = 0

    @property
    def files(self) -> int:
        return self._counts.total() + self.failed

    def add(self, row: Row) -> None:
        if row.error:
            self.failed += 1
            return
        self._counts[row.label] += 1
        self._least_sure = heapq.nsmallest(_LEAST_SURE, [*self._least_sure, row], key=lambda row: row.probability)

    def lines(self) -> Iterator[str]:
        width = len(str(self.files))
        yield f"{self.files} file{'s' * (self.files != 1)}:"
        counts = self._counts.most_common()
        yield from (f"  {count:>{width}}  {label}" for label, count in counts if count)
        if self.failed:
            yield f"  {self.failed:>{width}}  with no result"
        if unused := [label for label, count in counts if not count]:
            more = f" and {len(unused) - 10} more" if len(unused) > 10 else ""
            yield f"  {0:>{width}}  {', '.join(unused[:10])}{more}"
        if self._least_sure:
            yield "Least sure:"
            yield from (f"  {row.probability:4.0%}  {row.input}: {row.label}" for row in self._least_sure)
