"""Jinja2 templates, rendered to fit the context window."""

import logging
import os
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from jinja2 import StrictUndefined, Template, TemplateSyntaxError
from jinja2.sandbox import SandboxedEnvironment

from wordsight.errors import WordsightError, require_choice
from wordsight.media.text import read_text
from wordsight.prompting.text import Block, plain

BUILT_IN = Path(__file__).parent / "templates"
_UNUSED = ("name",)  # earlier releases had this prompt, so a replacement for it is still accepted
log = logging.getLogger(__name__)
T = TypeVar("T")


class Templates:
    def __init__(self, own: Mapping[str, str | os.PathLike[str]] | None = None) -> None:
        self._paths = {path.stem: path for path in sorted(BUILT_IN.glob("*.j2"))}
        self.replaced = set(own or ())
        self._compiled: dict[str, Template] = {}
        for name, path in (own or {}).items():
            require_choice("template", name, [*self._paths, *_UNUSED])
            self._paths[name] = Path(path)
            self._compile(name)  # a mistake shows before any model loads

    def render(self, name: str, **values: Any) -> str:
        template = self._compiled.get(name) or self._compile(name)
        try:
            return template.render(_cleaned(values)).rstrip(" ")
        except Exception as error:  # a template is a small program, and can raise anything
            raise WordsightError(f"{self._paths[name]}: {error}. It can use: {', '.join(values)}.") from error

    def _compile(self, name: str) -> Template:
        environment = SandboxedEnvironment(undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
        try:
            self._compiled[name] = environment.from_string(read_text(self._paths[name]).rstrip())
        except TemplateSyntaxError as error:
            raise WordsightError(f"{self._paths[name]}, line {error.lineno}: {error.message}") from None
        return self._compiled[name]


def _cleaned(value: Any) -> Any:
    if isinstance(value, Block):
        return str(value)
    if isinstance(value, str):
        return plain(value)
    if isinstance(value, dict):
        return {key: _cleaned(item) for key, item in value.items()}
    return [_cleaned(item) for item in value] if isinstance(value, list | tuple) else value


@dataclass(frozen=True)
class TokenBudget:
    """How long a prompt may be."""

    count: Callable[[str], int]
    tokens: int

    def holds(self, prompt: str) -> bool:
        return self.count(prompt) <= self.tokens

    def fit(self, render: Callable[[Sequence[T]], str], best_first: Sequence[T], at_least: int = 0) -> Sequence[T]:
        """As many of the best examples as fit. Leaving some out is logged, and too few is an error."""
        if self.holds(render(best_first)):
            return best_first
        kept = bisect_left(range(len(best_first)), True, key=lambda n: not self.holds(render(best_first[:n]))) - 1
        if kept < at_least:
            raise WordsightError(
                f"The shortest prompt takes {self.count(render(best_first[:at_least]))} tokens, and the LLM's context "
                f"leaves room for {max(0, self.tokens)}. Use a larger context, or fewer words and labels."
            )
        log.warning("Only %d of %d examples fit into the LLM's context.", kept, len(best_first))
        return best_first[:kept]
