"""How often `draw` takes a text for the wrong label: `python -m benchmarks.descriptions [LLM]`."""

import sys
from collections import Counter
from pathlib import Path

from fitting.draw import read_descriptions
from wordsight.errors import UsageError
from wordsight.llm.options import LLMOptions
from wordsight.tasks.draw.drawer import Drawer
from wordsight.tasks.draw.labels import resolve_label
from wordsight.tasks.models import Models
from wordsight.tasks.small_llm import for_llm

if __name__ == "__main__":
    models, outcomes = Models(LLMOptions(*sys.argv[1:2])), Counter[tuple[str, str]]()
    for labels, text, meant, kind in read_descriptions(Path(__file__).with_suffix(".csv")):
        try:
            chosen = resolve_label(models, text, labels, for_llm(models, Drawer).choose_label)
        except UsageError:
            chosen = ""
        outcome = "refused" if not chosen else "right" if chosen == meant else "wrong"
        outcomes[kind, outcome] += 1
        print(f"{outcome:8} {text}: {chosen}")
    print(*(f"{kind}, {outcome}: {count}" for (kind, outcome), count in sorted(outcomes.items())), sep="\n")
