"""Settings read from files: unknown keys and wrong values are errors that name the key."""

import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from wordsight.errors import WordsightError
from wordsight.media.text import read_text


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


S = TypeVar("S", bound=Settings)


def parse_settings(kind: type[S], values: object, source: object) -> S:
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        problems = []
        for problem in error.errors():
            key = ".".join(map(str, problem["loc"]))
            if problem["type"] == "extra_forbidden":
                problems.append(f"unknown key '{key}'")
            else:
                message = problem["msg"].removeprefix("Value error, ")
                problems.append(f"'{key}': {message}" if key else message)
        raise WordsightError(f"{source}: {'; '.join(problems)}.") from None


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise WordsightError(f"{path} is not valid TOML: {error}.") from None
