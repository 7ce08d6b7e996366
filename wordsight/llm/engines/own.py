"""A user's own object as an engine. It needs `generate`; whatever else it offers is used."""

import inspect
import secrets
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_softmax

from wordsight.errors import LLMError
from wordsight.llm import asking
from wordsight.llm.conversation import Conversation, Form, Reply, Request
from wordsight.llm.engines.chat import ChatEngine
from wordsight.llm.framing import Messages
from wordsight.llm.meter import Meter, Usage
from wordsight.llm.options import LLMOptions
from wordsight.llm.protocol import Choice, Engine, Generation
from wordsight.llm.reasoning import ROOM, out_of_room, reasoning_in, without_reasoning
from wordsight.llm.tokens import LOG_ZERO

ASSUMED_CONTEXT = 32_000
_CHARACTERS_IN_A_TOKEN = 4


class OwnConversation(Conversation):
    def __init__(self, own: Engine, options: LLMOptions, meter: Meter, chat: bool) -> None:
        # Two objects of one class may be different models, so replies are reused only under a stated identity.
        identity = getattr(own, "identity", None) or secrets.token_hex()
        super().__init__(type(own).__name__, options, meter, chat, identity)
        self._generate: Any = own.generate
        parameters = inspect.signature(own.generate).parameters
        takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values())
        self._arguments = [name for name in ("max_tokens", "temperature", "seed") if takes_any or name in parameters]
        # Unknown keywords are often passed on to another library, so this one must be asked for by name.
        self._arguments += ["reasoning"] if "reasoning" in parameters and options.reasoning else []

    def close(self) -> None:
        """The object belongs to the caller, who may go on using it."""

    def _send(self, messages: Messages, request: Request, form: Form) -> tuple[Reply, Form]:
        values = {"temperature": 0, "seed": 0, "reasoning": self._options.reasoning} | request.options
        values["max_tokens"] = self._limit(request, form)
        prompt = "\n\n".join(message["content"] for message in messages)
        self._meter.start_call()
        text = self._generate(prompt, **{name: values[name] for name in self._arguments})
        if not isinstance(text, str):
            raise LLMError(f"{self.model}.generate must return text, not {type(text).__name__}.")
        return self.read(text), form

    def read(self, text: str) -> Reply:
        """Thinking with no answer after it was cut, by the limit that the object was given or by its own."""
        answer, thought = without_reasoning(text), reasoning_in(text)
        tokens = len(thought) // _CHARACTERS_IN_A_TOKEN
        self._meter.add(Usage(completion_tokens=tokens, reasoning_tokens=tokens))
        return Reply(answer, is_cut=bool(thought) and not answer, has_reasoning=bool(thought))

    def _limit(self, request: Request, form: Form) -> int:
        return super()._limit(request, form if "max_tokens" in self._arguments else replace(form, has_room=True))


class OwnEngine(ChatEngine):
    def __init__(self, own: Engine, options: LLMOptions, meter: Meter) -> None:
        chat = getattr(own, "chat", True) if options.chat is None else options.chat
        context = options.context or getattr(own, "context", ASSUMED_CONTEXT)
        self._own_conversation = OwnConversation(own, options, meter, chat is not False)
        super().__init__(self._own_conversation, context, getattr(own, "parallel", 1))
        self._own: Any = own
        self._options, self._meter = options, meter
        self.is_context_assumed = not (options.context or hasattr(own, "context"))
        self.exact = hasattr(own, "score")
        stated = getattr(own, "parameters", None)  # on a PyTorch module, this is a method
        self.parameters = int(stated) if isinstance(stated, int | float) else None

    @cached_property
    def thinking(self) -> ChatEngine:
        return OwnEngine(self._own, self._options.thinking, self._meter) if self.chat else self

    def count(self, prompt: str) -> int:
        return int(self._own.count(prompt)) if hasattr(self._own, "count") else super().count(prompt)

    def choose(self, prompts: Sequence[str], answers: Sequence[str]) -> list[Choice]:
        if not self.exact or not prompts:
            return super().choose(prompts, answers)
        for _ in prompts:
            self._meter.start_call()
        scores = np.asarray(self._own.score(list(prompts), list(answers)), float)
        if scores.shape != (len(prompts), len(answers)) or not np.isfinite(scores.max(1)).all():
            raise LLMError(
                f"{type(self._own).__name__}.score must return log-probabilities of shape "
                f"({len(prompts)}, {len(answers)}), for that many prompts and answers."
            )
        return [Choice(row, True) for row in log_softmax(scores, axis=1).clip(LOG_ZERO)]

    def generate_all(self, generations: Sequence[Generation]) -> list[str]:
        if not hasattr(self._own, "generate_all") or not generations:
            return super().generate_all(generations)
        replies = self._batch(generations, ROOM if self._options.thinks else 0)
        if self.chat and not (self._options.thinks or self._options.max_tokens):
            cut = [index for index, reply in enumerate(replies) if reply.is_cut]
            for index, reply in zip(cut, self._batch([generations[index] for index in cut], ROOM), strict=True):
                replies[index] = reply
        if any(reply.is_cut for reply in replies):
            raise out_of_room(type(self._own).__name__, self._options.max_tokens or ROOM)
        return list(map(self._text, replies, generations))

    def _batch(self, generations: Sequence[Generation], room: int) -> list[Reply]:
        for _ in generations:
            self._meter.start_call()
        texts = list(self._own.generate_all([self._as_sent(one, room) for one in generations])) if generations else []
        if len(texts) != len(generations) or not all(isinstance(text, str) for text in texts):
            raise LLMError(f"{type(self._own).__name__}.generate_all must return a text for each of its generations.")
        return list(map(self._own_conversation.read, texts))

    def _as_sent(self, generation: Generation, room: int) -> Generation:
        prompt = "\n\n".join(filter(None, (generation.prompt, asking.free_text(generation) if self.chat else "")))
        limit = self._options.reply_limit(asking.answer_tokens(generation, self.chat), self.chat, room)
        return replace(generation, prompt=prompt, max_tokens=limit)
