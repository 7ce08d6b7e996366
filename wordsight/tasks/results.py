"""What the tasks return."""

from dataclasses import dataclass, field

from PIL import Image

from wordsight.eyes.words import Words
from wordsight.llm.meter import Usage
from wordsight.tokenizers.codes import Codes

UNKNOWN = "unknown"


@dataclass(frozen=True)
class Classification:
    label: str
    probabilities: dict[str, float]  # most likely first
    words: Words
    prompt: str = field(repr=False)  # empty when no LLM was asked
    exact: bool  # False where the LLM's probabilities were estimated from its text
    usage: Usage = field(default_factory=Usage)


@dataclass(frozen=True)
class Answer:
    text: str
    words: Words
    prompt: str = field(repr=False)
    usage: Usage = field(default_factory=Usage)
    reason: str = ""  # why, when the text is "unknown"


@dataclass(frozen=True)
class Complexity:
    score: float  # from 1 to 9
    caption: str
    faces: bool
    text: bool
    prompt: str = field(repr=False)
    usage: Usage


@dataclass(frozen=True)
class Picture:
    image: Image.Image
    words: list[str] = field(repr=False)  # as the LLM wrote them
    codes: Codes
    prompt: str = field(repr=False)  # of the last segment
    usage: Usage
    label: str = ""  # what a drawing's text was taken to mean
