"""What token-level engines behind an HTTP interface have in common."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

from wordsight.llm.faults import Json, check_finished, reading_reply
from wordsight.llm.meter import Meter
from wordsight.llm.options import LLMOptions
from wordsight.llm.parallel import in_parallel
from wordsight.llm.tokens import REPLY_FORM, Completion, Written
from wordsight.llm.tokenwise import TokenEngine

T = TypeVar("T")


class Transport(Protocol):
    def ask(self, path: str, body: Json | None = None) -> Json:
        """A free request, such as /tokenize. The path starts at the server's root."""

    def call(self, path: str, body: Json) -> Json:
        """A metered request to the model. The path starts at the API's base."""

    def close(self) -> None: ...


class ServedEngine(TokenEngine):
    def __init__(self, transport: Transport, model: str, options: LLMOptions, meter: Meter, identity: object) -> None:
        super().__init__(model, options, meter, identity)
        self.transport, self.parallel = transport, options.parallel

    @property
    @abstractmethod
    def showing_markers(self) -> Json:
        """What makes the server write out control tokens, which may be all that marks a block of reasoning."""

    @abstractmethod
    def _held_by(self, grammar: str) -> Json:
        """What makes the server keep to a grammar."""

    def complete(self, completions: Sequence[Completion]) -> list[Written]:
        return in_parallel(self._complete, completions, self.parallel)

    def _complete(self, completion: Completion) -> Written:
        def read(choices: list[Json]) -> tuple[str, bool]:
            check_finished(self.model, choices[0])
            if not isinstance(text := choices[0]["text"], str):
                raise TypeError("text")
            return text, choices[0].get("finish_reason") == "length"

        request = {
            "prompt": completion.tokens,
            "max_tokens": completion.max_tokens,
            "temperature": completion.temperature,
            "seed": completion.seed,
            "stop": completion.stops,
            **(self._held_by(completion.grammar) if completion.grammar else {}),
        }
        return Written(*self.completions(request | (self.showing_markers if self.chat else {}), read))

    def completions(self, request: Json, read: Callable[[list[Json]], T]) -> T:
        def send() -> T:
            with reading_reply():
                return read(self.transport.call("/completions", {"model": self.model, **request})["choices"])

        result: T = self.meter.remembered((self.identity, REPLY_FORM, request), send)
        return result

    def ask(self, path: str, body: Json, field: str, kind: type[T]) -> T:
        with reading_reply():
            value = self.transport.ask(path, {"model": self.model, **body})[field]
            if not isinstance(value, kind):
                raise TypeError(f"{field} from {path}")
            return value

    def close(self) -> None:
        self.transport.close()
