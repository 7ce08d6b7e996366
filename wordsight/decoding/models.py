"""The eye, the LLM and the templates that every task works with. Models load on first use."""

import threading
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import TypeVar

import numpy as np

from wordsight.hardware import serial_blas
from wordsight.llm.meter import Meter
from wordsight.llm.options import LLMOptions, open_engine
from wordsight.llm.parallel import in_parallel
from wordsight.llm.protocol import Engine
from wordsight.media.examples import reading_examples
from wordsight.media.sources import Media
from wordsight.prompting.prompts import Room, Templates
from wordsight.tokenizers.eyes.base import Eye
from wordsight.tokenizers.eyes.catalog import LexiconSource, check_eye, load_eye
from wordsight.tokenizers.sight import Sight
from wordsight.tokenizers.viewer import Viewer

T = TypeVar("T")
R = TypeVar("R")


class Models:
    def __init__(
        self,
        llm: LLMOptions | None = None,
        eye: str = "embedded",
        lexicon: LexiconSource | None = None,
        templates: Templates | None = None,
        meter: Meter | None = None,
        motion: str | None = "sweet",
    ) -> None:
        check_eye(eye, lexicon)
        self.llm_options, self.eye_name, self._lexicon = llm or LLMOptions(), eye, lexicon
        self.templates, self.meter, self._motion = templates or Templates(), meter or Meter(), motion
        self._engine: Engine | None = None
        self._opening = threading.Lock()
        self.bias = lru_cache(256)(self._bias)

    @property
    def llm(self) -> Engine:
        with self._opening:
            self._engine = self._engine or open_engine(self.llm_options, self.meter)
        return self._engine

    @cached_property
    def viewer(self) -> Viewer:
        return Viewer(load_eye(self.eye_name, self._lexicon), self._motion)

    @property
    def eye(self) -> Eye:
        return self.viewer.eye

    def recall_examples(self, media: Sequence[Media]) -> list[Sight]:
        with reading_examples():
            return self.viewer.recall(media)

    def render(self, template: str, **values: object) -> str:
        return self.templates.render(template, chat=self.llm.chat, **values)

    def room(self, reply_tokens: int) -> Room:
        return Room(self.llm.count, self.llm.context - reply_tokens)

    def each(self, answer: Callable[[T], R], queries: Sequence[T]) -> list[R]:
        """The first query goes alone, to put the shared prefix into the cache. A server gets the rest together."""
        with serial_blas:
            first = [answer(query) for query in queries[:1]]
            return first + in_parallel(answer, queries[1:], self._engine.parallel if self._engine else 1)

    def close(self) -> None:
        if self._engine:
            self._engine.close()
        self._engine = None

    def _bias(self, empty_prompt: str, answers: tuple[str, ...]) -> np.ndarray:
        """What the LLM favours when the query says nothing. Subtracting it calibrates its scores."""
        return self.llm.score([empty_prompt], answers)[0] if self.llm.exact else np.zeros(len(answers))
