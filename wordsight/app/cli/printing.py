"""Results to standard output as they come, and errors to standard error."""

import json
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, fields, is_dataclass
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import typer

from wordsight.errors import MediaError

_BATCH = 32
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def say(text: str, error: bool = False) -> None:
    """Labels and file names can't send commands to the terminal."""
    print(_CONTROL.sub("\ufffd", text), file=sys.stderr if error else sys.stdout, flush=True)


def answer_each(
    inputs: Sequence[Path], answer: Callable[[list[Path]], list[Any]], as_json: bool, describe: Callable[[Any], str]
) -> None:
    """One bad file doesn't stop the others, but it does set the exit code."""
    failed = False
    for path, outcome in _outcomes(inputs, answer):
        failed |= isinstance(outcome, MediaError)
        if as_json:
            say(json.dumps({"input": str(path), **json_fields(outcome)}))
        elif not isinstance(outcome, MediaError):
            say(f"{path}: {describe(outcome)}")
        if isinstance(outcome, MediaError):
            say(f"Error: {outcome}", error=True)
    if failed:
        raise typer.Exit(1)


def _outcomes(inputs: Sequence[Path], answer: Callable[[list[Path]], list[Any]]) -> Iterator[tuple[Path, Any]]:
    from wordsight.media.sources import media_files

    def attempt(batch: list[Path]) -> Iterator[tuple[Path, Any]]:
        try:
            yield from zip(batch, answer(batch), strict=True)
        except MediaError as error:  # files are read before the LLM is asked, so trying again costs no calls
            yield from (
                [(batch[0], error)] if len(batch) == 1 else (pair for path in batch for pair in attempt([path]))
            )

    def files() -> Iterator[Path]:
        for path in inputs:
            found = media_files(path) if path.is_dir() else iter([path])
            yield next(found, path)  # a folder with nothing in it stays, and gets its error
            yield from found

    waiting, size = files(), 1
    while batch := list(islice(waiting, size)):
        yield from attempt(batch)
        size = min(2 * size, _BATCH)


def json_fields(outcome: Any) -> dict[str, Any]:
    if isinstance(outcome, MediaError):
        return {"error": str(outcome)}
    if not is_dataclass(outcome):
        return {"words": outcome, **{name: values for name, values in vars(outcome).items() if values}}
    values = {
        field.name: getattr(outcome, field.name) for field in fields(outcome) if field.name not in ("image", "codes")
    }
    return values | {"usage": asdict(values["usage"])}


def listing(words: Any) -> str:
    """Motion words are followed by their places."""
    places = getattr(words, "places", ())
    return ", ".join(f"{word} ({place})" if place else word for word, place in zip_longest(words, places))


def details(result: Any, shown: bool) -> str:
    return f"\nWords: {listing(result.words)}\n{result.usage}\nPrompt:\n{result.prompt}\n" if shown else ""
