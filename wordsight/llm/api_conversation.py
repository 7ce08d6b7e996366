"""A conversation over an OpenAI-compatible API."""

import logging
import math
import re
from dataclasses import replace
from typing import Any

from wordsight.errors import DeclinedError, LLMError
from wordsight.llm.client import ApiClient
from wordsight.llm.conversation import Conversation, Form, Reply, Request
from wordsight.llm.faults import Json, RefusalError, TooLongError, check_finished, reading_reply
from wordsight.llm.framing import Messages
from wordsight.llm.meter import Meter, Usage, reported, reported_usage
from wordsight.llm.options import LLMOptions
from wordsight.llm.reasoning import reasoning_in, without_reasoning
from wordsight.llm.refusals import adapted, is_cut_reply
from wordsight.llm.responses import asks_for_responses, chat_reply, responses_request

_CHAT_ONLY = frozenset({"reasoning_effort", "thinking", "response_format", "logprobs"})
log = logging.getLogger(__name__)


class ApiConversation(Conversation):
    advice = ""  # added to a refusal that may be about the model's name

    def __init__(
        self, client: ApiClient, model: str, options: LLMOptions, meter: Meter, limit_name: str, chat: bool
    ) -> None:
        super().__init__(model, options, meter, chat, client.base)
        self.client = client
        self._form = replace(self._form, limit_name=limit_name, dropped=frozenset() if chat else _CHAT_ONLY)
        self._serves_chat = True

    def close(self) -> None:
        self.client.close()

    def _body(self, messages: Messages, request: Request, form: Form) -> Json:
        options = request.options | ({"reasoning_effort": form.effort} if form.effort else {})
        if form.switches_off:
            options["thinking"] = {"type": "disabled"}
        body: Json = {"model": self.model, form.limit_name: self._limit(request, form)}
        body |= {name: value for name, value in options.items() if name not in form.dropped}
        if "logprobs" in body:
            body["top_logprobs"] = 5
        return body | ({"messages": messages} if self.chat else {"prompt": messages[0]["content"]})

    def _send(self, messages: Messages, request: Request, form: Form) -> tuple[Reply, Form]:
        tried = {form}
        while True:
            body = self._body(messages, request, form)
            try:
                reply = self._call(body, body[form.limit_name])
            except RefusalError as refusal:
                if is_cut_reply(refusal):
                    return Reply("", is_cut=True), form
                if (form := adapted(form, refusal, body, self._accepted, request.max_tokens)) in tried:
                    raise self._final(refusal) from None
                tried.add(form)
            else:
                _check_not_truncated(reply, messages)
                return self._read_choice(reply), form

    def _call(self, body: Json, limit: int) -> Json:
        if self._serves_chat:
            try:
                return self.client.call("/chat/completions" if self.chat else "/completions", body)
            except RefusalError as refusal:
                if not (self.chat and refusal.status == 404 and asks_for_responses(refusal)):
                    raise
                self._serves_chat = False
        response = self.client.call("/responses", responses_request(body, limit))
        with reading_reply():
            reply = chat_reply(response)
        self._meter.add_reply(reply)
        return reply

    def _learn(self, form: Form, request: Request) -> None:
        if (chosen := self._chosen_effort) and not self._accepted and form.effort != chosen:
            log.warning("%s has no reasoning effort %s, and uses %s.", self.model, chosen, form.effort or "its default")
        super()._learn(form, request)
        self._accepted.update(["reasoning_effort"] if form.effort else [])

    def _final(self, refusal: RefusalError) -> LLMError:
        if isinstance(refusal, TooLongError):
            return LLMError(str(refusal))
        if self._accepted and refusal.status in (400, 422):  # other prompts were answered, so it is about this one
            return DeclinedError(str(refusal))
        return LLMError(f"{refusal}{'' if self._accepted or refusal.status == 401 else self.advice}")

    def _read_choice(self, reply: Json) -> Reply:
        with reading_reply():
            choice = reply["choices"][0]
            check_finished(self.model, choice)
            message = choice["message"] if self.chat else {"content": choice["text"]}
            text: Any = message.get("content") or ""
            thought = str(message.get("reasoning_content") or message.get("reasoning") or "")
            if isinstance(text, list):  # typed parts, of which some may be reasoning
                if refusals := [part["refusal"] for part in text if part["type"] == "refusal"]:
                    check_finished(self.model, {"message": {"refusal": refusals[0]}})
                thought += "".join(str(part.get("thinking", "")) for part in text)
                text = "".join(part["text"] for part in text if part["type"] == "text")
            answer, thought, usage = without_reasoning(text), thought + reasoning_in(text), reported_usage(reply)
            if thought and not usage.reasoning_tokens:  # the server doesn't count it apart
                share = len(thought) / (len(thought) + len(answer))
                self._meter.add(Usage(reasoning_tokens=int(share * usage.completion_tokens)))
            return Reply(
                text=answer,
                tokens=list((choice.get("logprobs") or {}).get("content") or []),
                is_cut=choice.get("finish_reason") == "length",
                has_reasoning=bool(thought.strip() or usage.reasoning_tokens),
            )


def _check_not_truncated(reply: Json, messages: Messages) -> None:
    """Ollama drops the start of a long prompt without a word, and keeps as much as its context holds, or half of that.

    Some services don't count cached tokens. So a count must be far too low, or else low and just such a size.
    """
    read, prompt = reported(reply, "usage", "prompt_tokens"), messages[0]["content"]
    if read < 256:
        return
    fewest = len(re.findall(r"[^\W\d_]{1,12}|\d+|[^\w\s]+", prompt))  # tokenizers split at least here
    is_context_size = read > 1900 and abs(math.log2(read) - round(math.log2(read))) < 0.07
    if read < 0.75 * len(prompt.split()) or (is_context_size and read < 0.85 * fewest):
        raise LLMError(
            f"The server read only {read} tokens of a longer prompt. Give it a larger context (for Ollama, with "
            "OLLAMA_CONTEXT_LENGTH), or set `context` to its true size."
        )
