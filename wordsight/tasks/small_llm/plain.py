"""A small LLM can't write a picture in plain words, so it gets them only when they are named."""

from collections.abc import Sequence
from typing import Any

from wordsight.errors import UsageError
from wordsight.tasks.plain.choice import VocabularyChooser


class SmallVocabularyChooser(VocabularyChooser):
    def check_can_invent(self) -> None:
        raise UsageError(
            "This LLM is too small to draw from a text alone. Name a larger one with --llm (in Python, "
            "Agent(llm=...)), or give --examples of what to draw, and no --start."
        )

    def for_drawing(self, *_: Any) -> None:
        return None

    def for_changing(self, inputs: Sequence[Any], *_: Any) -> list[Any]:
        return [None] * len(inputs)

    def for_restoring(self, *_: Any) -> None:
        return None
