"""An LLM with its templates. The LLM loads on first use."""

import logging
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

from wordsight.decoding.trust import Standing, remembered, standing_of
from wordsight.errors import UsageError, WordsightError
from wordsight.hardware import serial_blas
from wordsight.llm.meter import Meter
from wordsight.llm.options import LLMOptions, engine_module, open_engine
from wordsight.llm.parallel import first_alone, in_parallel
from wordsight.llm.protocol import Engine, FullEngine
from wordsight.prompting.prompts import Templates, TokenBudget

T = TypeVar("T")
R = TypeVar("R")
log = logging.getLogger(__name__)


class Prompter:
    def __init__(self, options: LLMOptions, templates: Templates, meter: Meter, own: Engine | None = None) -> None:
        if own is not None and not callable(getattr(own, "generate", None)):
            raise UsageError(f"An LLM is a name, or has a generate method, which {type(own).__name__} lacks.")
        self.llm_options, self.templates, self.meter = options, templates, meter
        self.llm_name = options.llm if own is None else f"own:{type(own).__name__}"
        self._own_llm = own
        self._engine: FullEngine | None = None
        self._standing: Standing | None = None
        self._opening = threading.Lock()
        self._loading: threading.Thread | None = None

    @property
    def llm(self) -> FullEngine:
        with self._opening:
            self._engine = self._engine or self._open()
        return self._engine

    @property
    def standing(self) -> Standing:
        if self.llm_name == "embedded":
            return Standing(trusted=False)
        if self._standing is None:
            self._standing = standing_of(self.llm, remembered(self.llm))
            if standing_of(self.llm, None).trusted and not self._standing.trusted:
                log.warning("This LLM did badly in `wordsight check`, so it only nudges the results.")
        return self._standing

    @standing.setter
    def standing(self, standing: Standing) -> None:
        """The bundled LLM stays small, whatever is set."""
        self._standing = standing

    def start_llm(self, reach_server: bool = False) -> None:
        """Called before the eye's work, so that a local model loads meanwhile, or a wrong address shows at once."""

        def load() -> None:
            with suppress(WordsightError):  # it is raised again when the LLM is needed
                _ = self.llm

        if self._engine or self._own_llm is not None:
            return
        if (kind := engine_module(self.llm_name)) == "server" and reach_server:
            _ = self.llm
        elif kind == "embedded.engine" and not self._opening.locked():
            self._loading = threading.Thread(target=load, daemon=True)
            self._loading.start()

    def render(self, template: str, **values: object) -> str:
        return self.templates.render(template, chat=self.llm.chat, **values)

    def token_budget(self, reply_tokens: int) -> TokenBudget:
        return TokenBudget(self.llm.count, self.llm.context - reply_tokens)

    def each(self, answer: Callable[[T], R], queries: Sequence[T]) -> list[R]:
        """An answer for each query, in order. A server gets several at once."""
        answers: list[R] = []
        with serial_blas:
            for batch in first_alone(queries):
                answers += in_parallel(answer, batch, self._engine.parallel if self._engine else 1)
        return answers

    def close(self) -> None:
        if self._loading:
            self._loading.join()
        if self._engine:
            self._engine.close()
        self._engine = self._standing = None

    def _open(self) -> FullEngine:
        if self._own_llm is None:
            return open_engine(self.llm_options, self.meter)
        from wordsight.llm.engines.own import OwnEngine

        return OwnEngine(self._own_llm, self.llm_options, self.meter)
