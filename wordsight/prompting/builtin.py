"""Worked examples for callers who have none. They are model-written, and describe no real picture."""

import csv
import re
from functools import cache
from pathlib import Path

from wordsight.eyes.words import Words


@cache
def builtin_examples(name: str) -> list[dict[str, str]]:
    with (Path(__file__).parent / "examples" / f"{name}.tsv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))


def written_words(row: dict[str, str], budget: int | None = None) -> Words:
    """The first `budget` words of an example's description, without their counts and notes."""
    entries = re.findall(r"([^,;(]+)(\([^)]*\))?([,;]?)", row["description"])[:budget]
    words = [re.sub(r"^\d+ ", "", name.strip()) for name, _, _ in entries]
    return Words(words).described("".join(map("".join, entries)).rstrip(",;"), ())
