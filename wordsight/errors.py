"""The failures a caller can expect, and the checks that several layers share."""

import importlib
import sys
from collections.abc import Iterable
from types import ModuleType


class WordsightError(Exception):
    """An expected failure. Its message names the cause and is fit to show to a user."""


class InputError(WordsightError):
    """One input gets no result; others may be fine."""


class MediaError(InputError):
    """One picture or clip can't be read."""


class UsageError(WordsightError):
    """An argument is wrong, whatever the data."""


class LLMError(WordsightError):
    """The LLM can't be reached, refuses, or gives replies that can't be used."""


class DeclinedError(LLMError, InputError):
    """The LLM gave no answer for one input: a content filter stopped it, or the model refused."""


class MissingPackageError(WordsightError, ImportError):
    """A package that comes with an extra is not installed."""


def require_choice(name: str, value: object, choices: Iterable[str]) -> None:
    known = list(choices)
    if value not in known:
        raise UsageError(f"Unknown {name} {value!r}. Choose one of: {', '.join(known)}.")


def require_range(name: str, value: float, low: float, high: float = float("inf")) -> None:
    if not low <= value <= high:
        allowed = f"at least {low}" if high == float("inf") else f"between {low} and {high}"
        raise UsageError(f"{name} must be {allowed}, not {value}.")


def missing_extra(what: str, extra: str) -> MissingPackageError:
    """pip takes an installed distribution's extras from its own records, so the command works from any folder."""
    from importlib.metadata import distributions

    name = "wordsight" if any(distributions(name="wordsight")) else "wordsight-slim"
    wanted = name if (name, extra) == ("wordsight", "full") else f"{name}[{extra}]"
    return MissingPackageError(
        f'This needs {what}, which is not installed. Run: {sys.executable} -m pip install "{wanted}"'
    )


def import_extra(module: str, extra: str, why: str = "") -> ModuleType:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise missing_extra(f"{error.name or module} {why}".strip(), extra) from error
