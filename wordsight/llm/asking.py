"""What a chat model is told about the form of its reply, where it can't be held to that form token by token."""

import json
from collections.abc import Sequence

import numpy as np

from wordsight.llm.prose import chat_line, first_line, whole_lines
from wordsight.llm.protocol import Generation, Pick, Slot

_PLAUSIBLE = 6.0  # a word whose evidence is this far below the best is not offered
SPARE_TOKENS = 32  # for JSON and stray words around an answer


def one_of(answers: Sequence[str]) -> str:
    return f"Reply with exactly one of these and nothing else: {json.dumps(list(answers), ensure_ascii=False)}"


def free_text(generation: Generation) -> str:
    """A prompt for many lines says itself what they should be."""
    return "" if generation.multiline else "Reply with only the text that completes the last line."


def answer_tokens(generation: Generation, chat: bool) -> int:
    """A chat model ends its own turn. It is wordy, and most languages take more tokens than English."""
    return 4 * generation.max_tokens + SPARE_TOKENS if chat else generation.max_tokens


def read_free_text(generation: Generation, text: str, is_cut: bool, chat: bool) -> str:
    if generation.multiline:
        return whole_lines(text, is_cut)
    return chat_line(text, generation.prompt) if chat else first_line(text)


class Menu:
    """Words to choose for some slots. There are no probabilities to add the evidence to, so it narrows the choice."""

    def __init__(self, slots: Sequence[Slot]) -> None:
        self._slots = slots
        self.lists = [[slot.words[i] for i in np.flatnonzero(_is_plausible(slot))] for slot in slots]
        self.has_choice = any(len(words) > 1 for words in self.lists)

    @property
    def wanted(self) -> str:
        lines = "\n".join(f"word{n + 1}: {' | '.join(words)}" for n, words in enumerate(self.lists))
        return f"Reply with only the next {len(self.lists)} words, one from each of these lists:\n{lines}"

    def tokens(self, chat: bool) -> int:
        return 12 * len(self.lists) + SPARE_TOKENS if chat else 4 * len(self.lists)

    def picks(self, chosen: Sequence[int]) -> list[Pick]:
        """`chosen` has a place in each list."""
        indices = [slot.words.index(words[i]) for slot, words, i in zip(self._slots, self.lists, chosen, strict=True)]
        return [Pick(i, (np.arange(len(slot.words)) == i) * 1.0) for i, slot in zip(indices, self._slots, strict=True)]


def _is_plausible(slot: Slot) -> np.ndarray:
    return np.asarray(slot.evidence >= slot.evidence.max() - _PLAUSIBLE)
