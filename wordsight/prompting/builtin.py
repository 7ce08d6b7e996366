"""Worked examples for callers who have none. They are model-written, and describe no real picture."""

import csv
from functools import cache
from pathlib import Path


@cache
def builtin_examples(name: str) -> list[dict[str, str]]:
    with (Path(__file__).parent / "examples" / f"{name}.tsv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))
