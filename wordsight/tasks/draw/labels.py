"""Which label a text asks for. A refusal is better than a drawing of the wrong thing."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from wordsight.decoding.prompter import Prompter
from wordsight.errors import UsageError
from wordsight.eyes.meaning.terms import NUMBERS
from wordsight.media.examples import checked_text
from wordsight.prompting.text import plain, spoken_labels
from wordsight.tasks.small_llm.labels import sure_guess

_REFUSAL = "none of these"
_LISTED = 30  # labels in an error
Chooser = Callable[[Prompter, str, Sequence[str]], int | None]


def resolve_label(prompter: Prompter, text: str, labels: Sequence[str], choose: Chooser) -> str:
    """The label that a text names or describes."""
    text, names = checked_text("text to draw", text), label_names(labels)
    if text in labels:
        return text
    for label, name in zip(labels, names, strict=True):
        if plain(text).casefold() in (plain(label).casefold(), name.casefold()):
            return label
    if (chosen := choose(prompter, text, names)) is not None:
        return labels[chosen]
    listed = ", ".join(map(plain, labels[:_LISTED])) + (f" and {len(labels) - _LISTED} more" * (len(labels) > _LISTED))
    raise UsageError(f"Can't tell which label {text!r:.80} means, if any. Name one of: {listed}.")


def llm_choice(prompter: Prompter, text: str, names: Sequence[str]) -> int | None:
    refusal = spoken_labels([*names, _REFUSAL])[-1]
    prompt = prompter.render("resolve", labels=names, text=text, refusal=refusal)
    scores = prompter.llm.score([prompt], [*names, refusal])[0, :-1]
    if scores.max() > np.log(0.5):  # likelier than all other answers together
        return int(scores.argmax())
    # A modest LLM often refuses even a plain request, so it is then asked as a small one is.
    return sure_guess(prompter, text, names) if prompter.standing.modest else None


def label_names(labels: Sequence[str]) -> list[str]:
    """An LLM reasons better about "seven" than about "7"."""
    return spoken_labels([NUMBERS[int(label)] if re.fullmatch("[0-9]", label) else label for label in labels])
