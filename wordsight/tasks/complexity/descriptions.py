"""What the complexity scorer is told about a picture."""

from dataclasses import dataclass
from typing import Self

from wordsight.prompting.phrases import words_in

FACE_WORDS = frozenset(
    """face faces portrait selfie smiling man men woman women boy boys girl girls child children kid kids baby
    toddler person people crowd family lady""".split()  # noqa: SIM905
)
# The phrases are ImageNet's classes.
TEXT_WORDS = frozenset(
    """text writing written handwritten words letters numbers sign signs poster banner newspaper menu page document
    chart map screenshot label labels headline graffiti scoreboard website crossword envelope""".split()  # noqa: SIM905
) | {"book jacket", "comic book", "street sign", "web site", "crossword puzzle"}


@dataclass(frozen=True)
class Description:
    caption: str
    faces: bool
    text: bool

    @classmethod
    def of_text(cls, caption: str) -> Self:
        return cls.of_words(caption, set(words_in(caption)))

    @classmethod
    def of_words(cls, caption: str, words: set[str]) -> Self:
        return cls(caption, bool(words & FACE_WORDS), bool(words & TEXT_WORDS))

    @classmethod
    def of_row(cls, row: dict[str, str]) -> Self:
        return cls(row["caption"], row["faces"].lower() == "yes", row["text"].lower() == "yes")
