"""Which label a text asks for. A refusal is better than a drawing of the wrong thing."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from wordsight.decoding.prompter import Prompter
from wordsight.errors import DeclinedError, UsageError
from wordsight.eyes.meaning.terms import NUMBERS
from wordsight.eyes.meaning.text_embedding import embed_texts
from wordsight.media.examples import Example, by_text, checked_text
from wordsight.prompting.choice import in_turns, nearest_first
from wordsight.prompting.text import plain, spoken_labels
from wordsight.tasks.small_llm.labels import sure_guess

_REFUSAL = "none of these"
_LISTED = 30  # labels in an error
Chooser = Callable[[Prompter, str, Sequence[str]], int | None]


class NoLabelError(UsageError):
    """A text means none of the labels."""


def resolve_label(prompter: Prompter, text: str, labels: Sequence[str], choose: Chooser) -> str:
    """The label that a text names or describes."""
    if (label := find_label(prompter, text, labels, choose)) is not None:
        return label
    listed = ", ".join(map(plain, labels[:_LISTED])) + (f" and {len(labels) - _LISTED} more" * (len(labels) > _LISTED))
    raise NoLabelError(f"Can't tell which label {text!r:.80} means, if any. Name one of: {listed}.")


def find_label(prompter: Prompter, text: str, labels: Sequence[str], choose: Chooser | None) -> str | None:
    text, names = checked_text("text to draw", text), label_names(labels)
    if text in labels:
        return text
    for label, name in zip(labels, names, strict=True):
        if plain(text).casefold() in (plain(label).casefold(), name.casefold()):
            return label
    return None if (chosen := choose and choose(prompter, text, names)) is None else labels[chosen]


def style_examples(
    prompter: Prompter, text: str, examples: Sequence[Example], count: int, all_labels: bool
) -> tuple[str, list[Example]]:
    """The label that a text means, if any, and the examples to show with it: that label's, or else the most related."""
    if not examples:
        return "", []
    classes, label = by_text(examples), None
    with suppress(DeclinedError):  # the drawing needs no label
        are_classes = 1 < len(classes) <= len(examples) / 2
        label = find_label(prompter, text, list(classes), llm_choice if are_classes else None)
    if label is not None and not all_labels and len(classes[label]) > 1:
        return label, classes[label][:count]
    vectors = embed_texts([text, *label_names(list(classes))])
    related = [list(classes)[index] for index in nearest_first(vectors[1:] @ vectors[0])]
    return label or "", in_turns(classes[own] for own in sorted(related, key=lambda own: own != label))[:count]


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
