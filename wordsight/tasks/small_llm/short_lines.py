"""The lines that teach an LLM which words go with which label."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

LINES_FOR_A_LABEL = 3  # a label with fewer examples than this shows more of each one's words


@dataclass(frozen=True)
class Line:
    words: Sequence[str]
    label: str


def example_lines(
    examples: Mapping[str, Sequence[Sequence[str]]], related: Mapping[str, Sequence[str]], budget: int, depth: int
) -> list[Line]:
    """From each label's examples as ranked words: lines of `budget` words, most useful first.

    A small LLM reads short lines best, and copies from the latest ones. So labels take turns in
    a changing order, and each also gets a line that holds its own name and the words `related` to that.
    """
    by_label = []
    for label, described in examples.items():
        starts = range(0, budget * math.ceil(depth / len(described)), budget)
        lines = [Line(words[start : start + budget], label) for start in starts for words in described if words[start:]]
        lines.insert(1, Line([label, *(related[label] or described[0][:2])][:budget], label))
        by_label.append(lines)
    random = np.random.default_rng(0)
    turns = range(max(map(len, by_label)))
    return [by_label[i][turn] for turn in turns for i in random.permutation(len(by_label)) if turn < len(by_label[i])]


def telling_words(ranked: Sequence[str], lines: Sequence[Line], budget: int) -> list[int]:
    """Which of a query's words to show: the very best, then those that the LLM has been taught."""
    taught = {word for line in lines for word in line.words}
    return [rank for rank, word in enumerate(ranked) if rank < max(1, 2 * budget // 5) or word in taught][:budget]
