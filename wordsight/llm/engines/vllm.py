"""A vLLM server. `logprob_token_ids` gives exact values and, unlike `echo`, keeps the prefix cache."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from wordsight.batching import in_groups
from wordsight.llm.faults import Json, RefusalError, reading_reply
from wordsight.llm.framing import Messages, Tokens, shared_length
from wordsight.llm.grammar import as_regex
from wordsight.llm.meter import reported
from wordsight.llm.parallel import in_parallel
from wordsight.llm.served import ServedEngine
from wordsight.llm.tokens import LOG_ZERO, Step, by_prompt

MAX_IDS = 128  # vLLM's limit for one request
_MAX_PROMPTS = 32


@dataclass
class _Request:
    """All prompts of a request are scored on the same ids."""

    steps: list[int] = field(default_factory=list)
    ids: set[int] = field(default_factory=set)

    def has_room(self, ids: set[int]) -> bool:
        return len(self.ids | ids) <= MAX_IDS and len(self.steps) < _MAX_PROMPTS


class VllmEngine(ServedEngine):
    @property
    def showing_markers(self) -> Json:
        return {"skip_special_tokens": False, "spaces_between_special_tokens": False}

    def _held_by(self, grammar: str) -> Json:
        """Each of vLLM's backends has its own form of grammar, and all take a regex."""
        return {"structured_outputs": {"regex": as_regex(grammar)}}

    def has_chat_template(self) -> bool:
        try:
            return bool(self.chat_tokens([{"role": "user", "content": "a"}]))
        except RefusalError:
            return False

    def tokenize(self, text: str, special: bool = False, start: bool = False) -> Tokens:
        # vLLM always parses control tokens, so the prompting layer breaks up their look-alikes.
        return self.ask("/tokenize", {"prompt": text, "add_special_tokens": start}, "tokens", list)

    def detokenize(self, tokens: Tokens) -> str:
        try:
            return self.ask("/detokenize", {"tokens": tokens}, "prompt", str)
        except RefusalError:
            return ""

    def chat_tokens(self, messages: Messages) -> Tokens:
        request: Json = {"messages": messages}
        try:
            return self.ask("/tokenize", request | {"chat_template_kwargs": self.template_arguments}, "tokens", list)
        except RefusalError:  # a tokenizer with no Jinja template may take no arguments for one
            return self.ask("/tokenize", request, "tokens", list)

    def next_logits(self, steps: Sequence[Step]) -> list[list[float]]:
        """Whole prompts go first, so that the steps which add to them find them in the cache."""
        runs, logits = by_prompt(steps), dict[int, list[float]]()
        for wave in ([run[0] for run in runs], [index for run in runs for index in run[1:]]):
            logits.update(zip(wave, self._remembered([steps[index] for index in wave]), strict=True))
        return [logits[index] for index in range(len(steps))]

    def _remembered(self, steps: Sequence[Step]) -> list[list[float]]:
        """Step by step, so that a reply is found again in another batch."""
        requests = [(self.identity, step.tokens, step.candidates) for step in steps]
        return self.meter.remembered_all(requests, lambda new: self._together([steps[index] for index in new]))

    def _together(self, steps: Sequence[Step]) -> list[list[float]]:
        requests = _pack(steps)
        replies = in_parallel(lambda request: self._send(request, steps), requests, self.parallel)
        known: list[dict[int, float]] = [{} for _ in steps]
        for request, reply in zip(requests, replies, strict=True):
            for index, values in zip(request.steps, reply, strict=True):
                known[index].update(zip(sorted(request.ids), values, strict=True))
        return [[values[token] for token in step.candidates] for step, values in zip(steps, known, strict=True)]

    def _send(self, request: _Request, steps: Sequence[Step]) -> list[list[float]]:
        ids, prompts = sorted(request.ids), [steps[index].tokens for index in request.steps]
        body = {
            "model": self.model,
            "prompt": prompts,
            "max_tokens": 1,
            "temperature": 0,
            "logprobs": 1,
            "logprob_token_ids": ids,
            "return_tokens_as_token_ids": True,
        }
        reply = self.transport.call("/completions", body)
        # vLLM reports the cached tokens of the last prompt only. What the others share of those was cached too.
        cached = prompts[-1][: reported(reply, "usage", "prompt_tokens_details", "cached_tokens")]
        self.meter.add_tokens(0, sum(shared_length(prompt, cached) for prompt in prompts[:-1]), 0)
        with reading_reply():
            tops = {choice["index"]: choice["logprobs"]["top_logprobs"][0] for choice in reply["choices"]}
            return [[max(LOG_ZERO, tops[row][f"token_id:{id_}"]) for id_ in ids] for row in range(len(prompts))]


def _pack(steps: Sequence[Step]) -> list[_Request]:
    requests: list[_Request] = []
    for index, step in enumerate(steps):
        for ids in map(set, in_groups(step.candidates, MAX_IDS)):
            if not requests or not requests[-1].has_room(ids):
                requests.append(_Request())
            requests[-1].steps.append(index)
            requests[-1].ids |= ids
    return requests
