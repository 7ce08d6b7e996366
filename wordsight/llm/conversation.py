"""Getting one valid reply from a model that only returns text, using whatever it offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

from wordsight.errors import DeclinedError
from wordsight.llm.faults import Json, UnusableReplyError
from wordsight.llm.framing import Messages
from wordsight.llm.meter import Meter
from wordsight.llm.options import LLMOptions
from wordsight.llm.reasoning import ROOM, out_of_room

ASKS = 3
T = TypeVar("T")


@dataclass(frozen=True)
class Reply:
    text: str  # without any reasoning
    tokens: list[Json] = field(default_factory=list)  # with their top log-probabilities, where the model gives them
    is_cut: bool = False
    has_reasoning: bool = False


@dataclass(frozen=True)
class Request:
    prompt: str
    wanted: str  # tells a chat model what a valid reply is
    max_tokens: int  # for the answer, apart from any reasoning
    options: Json
    may_be_cut: bool = False  # the start of the answer is worth having without its end


@dataclass(frozen=True)
class Form:
    """How a request is put. Each input changes its own copy, and only what led to an answer is kept for the next."""

    limit_name: str = "max_tokens"
    dropped: frozenset[str] = frozenset()
    efforts: tuple[str, ...] = ("none", "minimal", "low")  # the first is sent, and the next if that is refused
    has_room: bool = False  # for reasoning
    switches_off: bool = False  # also sends `thinking`, for services that don't turn reasoning off by its effort
    ceiling: int | None = None  # a higher limit was refused

    @property
    def effort(self) -> str | None:
        return self.efforts[0] if self.efforts and "reasoning_effort" not in self.dropped else None

    def without(self, *names: str) -> "Form":
        return replace(self, dropped=self.dropped.union(names))


class Conversation(ABC):
    def __init__(self, model: str, options: LLMOptions, meter: Meter, chat: bool, identity: object) -> None:
        self.model, self.chat = model, chat
        self._options, self._meter, self._identity = options, meter, identity
        self._form = Form(efforts=(str(options.reasoning),), has_room=True) if options.thinks else Form()
        self._chosen_effort = options.reasoning if options.thinks else None
        self._accepted: set[str] = set()  # the parameters of requests that led to an answer

    @property
    def identity(self) -> object:
        """All that decides a reply, apart from the request."""
        return self._identity, self.model, self.chat, self._options.thinks and self._options.reasoning

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _send(self, messages: Messages, request: Request, form: Form) -> tuple[Reply, Form]:
        """The reply, and the form in which the model took the request."""

    def thinking(self) -> Self:
        """A copy that asks for some reasoning, unless the user has chosen an effort."""
        if self._options.reasoning or not self.chat:
            return self
        twin = copy(self)
        twin._options, twin._accepted = self._options.thinking, set()
        twin._form = replace(self._form, efforts=(str(twin._options.reasoning),), has_room=True, switches_off=False)
        return twin

    def ask(self, request: Request, read: Callable[[Reply], T | None]) -> T:
        """Ask until `read` accepts a reply."""
        key = (self.identity, vars(request), self._options.max_tokens)
        result: T = self._meter.once(key, lambda: self._converse(request, read))
        return result

    def _limit(self, request: Request, form: Form) -> int:
        """Services count the limit against a rate, used or not, so only a model that thinks gets a high one."""
        limit = self._options.reply_limit(request.max_tokens, self.chat, ROOM if form.has_room else 0)
        return min(limit, form.ceiling or limit)

    def _converse(self, request: Request, read: Callable[[Reply], T | None]) -> T:
        content = f"{request.prompt}\n\n{request.wanted}" if self.chat and request.wanted else request.prompt
        messages = [{"role": "user", "content": content}]
        form, problem, is_just_wordy, tries = self._form, "", False, 0
        while (tries := tries + 1) <= ASKS:
            try:
                reply, form = self._send(messages, request, form)
            except UnusableReplyError:
                problem = "malformed"
                continue
            has_schema = "response_format" in request.options.keys() - form.dropped
            if reply.has_reasoning and not reply.text and not has_schema:
                reply = replace(reply, is_cut=True)  # not every server says so
            limit, thought = self._limit(request, form), reply.has_reasoning if reply.text else reply.is_cut
            if thought:
                form, is_just_wordy = self._thinking_less(form), False
            if reply.is_cut and self.chat and not (request.may_be_cut and reply.text and not thought):
                form, is_just_wordy = replace(form, has_room=True), not form.has_room
                if self._limit(request, form) > limit:
                    tries -= 1
                    continue
                if not (request.may_be_cut and reply.text):  # the same request would be cut at the same place
                    raise out_of_room(self.model, limit)
            if (result := read(reply)) is not None:
                self._learn(replace(form, has_room=False) if is_just_wordy else form, request)
                return result
            if reply.text:
                problem = repr(reply.text[:80])
                correction = {"role": "user", "content": f"That reply is not valid. {request.wanted}"}
                messages = [*messages, {"role": "assistant", "content": reply.text[:500]}, correction]
            else:  # under a schema, some servers lose the reply of a model that reasons
                problem, form = "empty", form.without("response_format")
        raise DeclinedError(
            f"{self.model} gave no valid reply in {ASKS} tries; the last was {problem}. Try another model."
        )

    def _thinking_less(self, form: Form) -> Form:
        """For a model that thought although it was asked not to. An ignored "none" leaves it at its default effort."""
        if self._options.thinks:
            return form
        efforts = ("low",) if form.switches_off and form.effort == "none" else form.efforts
        return replace(form, efforts=efforts, has_room=True, switches_off=True)

    def _learn(self, form: Form, request: Request) -> None:
        """A parameter that has worked before was refused for this input's sake, so the next input still gets it."""
        self._accepted.update(request.options.keys() - form.dropped, [form.limit_name])
        dropped = (self._form.dropped | form.dropped) - self._accepted
        self._form = replace(form, dropped=dropped, has_room=form.has_room or self._form.has_room)
