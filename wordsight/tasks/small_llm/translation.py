"""English for labels that neither the eye nor a small LLM can read."""

import warnings
from collections.abc import Mapping, Sequence

from wordsight.eyes.meaning.wordnet import is_english
from wordsight.llm.protocol import Generation
from wordsight.tasks.models import Models

_MAX_TOKENS = 12
_LISTED = 12  # labels in one warning


def translate(models: Models, names: Sequence[str]) -> dict[str, str]:
    """If most names are foreign, all are translated: German "Boot" and French "chat" only look English."""
    foreign = [name for name in names if not is_english(name)]
    asked = names if 2 * len(foreign) > len(names) else foreign
    if not (asked := [name for name in asked if any(map(str.isalpha, name))]):
        return {}
    replies = models.llm.generate_all(
        [Generation(models.render("translate", text=name), _MAX_TOKENS) for name in asked]
    )
    english = {name: reply.strip(" .\"'").lower() for name, reply in zip(asked, replies, strict=True)}
    return {name: text for name, text in english.items() if is_english(text) and text != name.lower()}


def warn_of_unread(names: Sequence[str], translations: Mapping[str, str]) -> None:
    """These labels have no examples, so a wrong translation means wrong results."""
    if read := [f"{name!r} as {translations[name]!r}" for name in names if name in translations]:
        warnings.warn(
            f"A small LLM translated these labels, and may be wrong: {_listed(read)}. English labels are safer.",
            stacklevel=2,
        )
    if unread := [repr(name) for name in names if name not in translations and not is_english(name)]:
        warnings.warn(
            f"These labels can't be read, so their results mean little: {_listed(unread)}. "
            "Give them examples or English names, or let a larger LLM decide.",
            stacklevel=2,
        )


def _listed(items: Sequence[str]) -> str:
    return ", ".join(items[:_LISTED]) + (f" and {len(items) - _LISTED} more" if len(items) > _LISTED else "")
