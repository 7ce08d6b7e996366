"""Users' text stays text."""

import re
from collections.abc import Sequence

from wordsight.media.text import composed

_CONTROL_LOOKALIKE = re.compile(r"<(?=[^\s<>]+>)|\[(?=/?[A-Z_]{3,}\])")
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f\ud800-\udfff]")


def plain(text: str) -> str:
    """On one line, and with `<eos>`, `<|im_end|>` or `[INST]` broken up so that no server reads a control token."""
    return _CONTROL_LOOKALIKE.sub(r"\g<0> ", " ".join(_UNPRINTABLE.sub(" ", composed(text)).split()))


class Block(tuple[str, ...]):
    """Lines that keep their spaces and their breaks in a prompt."""

    def __str__(self) -> str:
        lines = (" ".join(_UNPRINTABLE.sub(" ", composed(line)).splitlines()).rstrip() for line in self)
        return _CONTROL_LOOKALIKE.sub(r"\g<0> ", "\n".join(lines))


def spoken_labels(labels: Sequence[str]) -> list[str]:
    """Labels as an LLM reads them best (sea_horse is "sea horse"), and still all different."""
    names: dict[str, None] = {}
    for label in labels:
        name = stem = plain(label.replace("_", " ")) or "blank"
        number = 1
        while name in names:
            number += 1
            name = f"{stem} {number}"
        names[name] = None
    return list(names)
