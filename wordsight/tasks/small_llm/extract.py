"""A small LLM invents values, so it is not asked. A value is taken only where its label or its form points to it."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from wordsight.eyes.scene import Scene
from wordsight.tasks.extract.extractor import Extractor, Worked
from wordsight.tasks.results import Extraction

_LABEL_WORDS = 4  # at most, before a value


class PointingExtractor(Extractor):
    def find(self, scene: Scene, examples: Sequence[Worked]) -> Extraction:
        lines, values = _lines(scene), {}
        for name in self.fields.names:
            known = [(str(own.values[name]), _lines(own.scene)) for own in examples if own.values.get(name) is not None]
            values[name] = _pointed_to(name, lines, known)
        missing = ", ".join(name for name, value in values.items() if value is None)
        return Extraction(
            values, reason=f"nothing points to {missing}; that needs a larger LLM (--llm)" * bool(missing)
        )


def _lines(scene: Scene) -> list[str]:
    return [line for page in scene.pages for line in page.lines if line]


def _pointed_to(name: str, lines: Sequence[str], known: Sequence[tuple[str, Sequence[str]]]) -> str | None:
    """`known` has each example's value with its lines."""
    labels = [_words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))]
    labels += [_words(label) for value, own in known for label in _labels_of(value, own)]
    forms = [_form(value) for value, _ in known]
    if forms and all(forms):
        pattern = rf"(?<![\d.,/-])(?:{'|'.join(sorted(set(forms)))})(?![.,/-]?\d)"
        offered = [(line[: found.start()], found[0]) for line in lines for found in re.finditer(pattern, line)]
        if len({value for _, value in offered}) == 1:
            return offered[0][1]
    else:
        offered = [pair for line in lines for pair in pairwise(re.split(r":(?!\d\d|//)\s*|\s{2,}", line.strip()))]
        spaced = (re.fullmatch(r"\s*(\D+?) (\S*\d\S*)", line) for line in lines)
        offered += [(found[1], found[2]) for found in spaced if found]
    scored = [(max(_likeness(_words(label), own) for own in labels), value) for label, value in offered if value]
    best = max((score for score, _ in scored), default=0)
    values = {value for score, value in scored if score == best}
    return values.pop() if best >= 0.5 and len(values) == 1 else None


def _labels_of(value: str, lines: Sequence[str]) -> Iterator[str]:
    """What stands before the value, where it first has a label. Later, a sum is repeated as the cash paid."""
    befores = (line[: line.lower().find(value.lower())] for line in lines if value.lower() in line.lower())
    yield from [before for before in befores if _words(before) and not re.search(r"\d\.\d", before)][:1]


def _form(value: str) -> str:
    """A pattern for numbers, dates and codes that are written alike. Empty for words."""
    if not re.fullmatch(r"\S*\d\S*", value):
        return ""
    if re.fullmatch(r"\D{0,3}[\d.,]*[.,]\d\d", value):
        return r"\d[\d.,]*[.,]\d\d"
    parts = re.findall(r"\d+|[^\W\d]+|.", value)
    return "".join(r"\d+" if p.isdigit() else "[/.-]" if p in "/.-" else re.escape(p) for p in parts)


def _words(label: str) -> list[str]:
    return re.findall(r"[^\W\d_]{2,}", label.lower())[-_LABEL_WORDS:]


def _likeness(label: list[str], known: list[str]) -> float:
    """A label's last word says what it is: a total weight is no total."""
    return len({*label} & {*known}) / len({*label, *known}) if label and label[-1] in known else 0
