"""llama.cpp's server, whether wordsight runs it or the user does."""

import math
from collections.abc import Sequence
from functools import cached_property
from urllib.parse import urlencode

from scipy.special import logsumexp

from wordsight.llm.faults import Json, reading_reply
from wordsight.llm.framing import Messages, Tokens
from wordsight.llm.parallel import in_parallel
from wordsight.llm.reasoning import MARKER
from wordsight.llm.served import ServedEngine, Transport
from wordsight.llm.tokens import LOG_ZERO, Completion, Step, Written, by_prompt

# An equal, large bias lifts the candidates above all else and keeps their ratios. The likeliest other tokens are
# still reported after them, as tiny numbers that single precision can just hold.
_LIFT = 50
_LIKELIEST = 64  # these stand for the whole vocabulary in the sum of probabilities


def properties(transport: Transport, model: str) -> Json:
    """A router needs the model's name, and loads the model to answer."""
    return transport.ask(f"/props?{urlencode({'model': model})}")


class LlamaCppEngine(ServedEngine):
    @cached_property
    def _template(self) -> str:
        return str(properties(self.transport, self.model).get("chat_template", ""))

    @cached_property
    def showing_markers(self) -> Json:
        return {"preserved_tokens": sorted(set(MARKER.findall(self._template)))}

    def _held_by(self, grammar: str) -> Json:
        return {"grammar": grammar}

    def _complete(self, completion: Completion) -> Written:
        """The marker that ends the turn is written out too."""
        text, is_cut = super()._complete(completion)
        markers = self.showing_markers["preserved_tokens"] if self.chat and not is_cut else []
        return Written(text.removesuffix(next(filter(text.endswith, markers), "")), is_cut)

    def has_chat_template(self) -> bool:
        template = self._template
        # A model without one is given a stand-in in ChatML, whose markers it has no tokens for.
        is_stand_in = "<|im_start|>" in template and len(self.tokenize("<|im_start|>", special=True)) > 1
        return bool(template) and not is_stand_in

    def tokenize(self, text: str, special: bool = False, start: bool = False) -> Tokens:
        return self.ask("/tokenize", {"content": text, "parse_special": special, "add_special": start}, "tokens", list)

    def detokenize(self, tokens: Tokens) -> str:
        if max(tokens) >= self._vocabulary_size:
            return ""
        return self.ask("/detokenize", {"tokens": tokens}, "content", str)

    @cached_property
    def _vocabulary_size(self) -> int:
        with reading_reply():
            models = {model["id"]: model for model in self.transport.ask("/v1/models")["data"]}
            # A server with one model answers to any name.
            return int(models.get(self.model, next(iter(models.values())))["meta"]["n_vocab"])

    def chat_tokens(self, messages: Messages) -> Tokens:
        request = {"messages": messages, "chat_template_kwargs": self.template_arguments}
        return self.tokenize(self.ask("/apply-template", request, "prompt", str), special=True)

    def next_logits(self, steps: Sequence[Step]) -> list[list[float]]:
        """A prompt's steps go one after another, so that each finds the prompt in its slot's cache."""
        runs = in_parallel(lambda run: [self._step(steps[index]) for index in run], by_prompt(steps), self.parallel)
        return [logits for run in runs for logits in run]

    def _step(self, step: Step) -> list[float]:
        def read(choices: list[Json]) -> list[float]:
            reported = {top["id"]: top["prob"] for top in choices[0]["logprobs"]["content"][0]["top_probs"]}
            if (lifted := set(step.candidates)).isdisjoint(reported):
                raise ValueError("logit_bias was ignored")
            logits = {token: math.log(p) - _LIFT * (token in lifted) for token, p in reported.items() if p}
            total = float(logsumexp(sorted(logits.values())[-_LIKELIEST:]))
            return [max(LOG_ZERO, logits.get(token, -math.inf) - total) for token in step.candidates]

        request = {
            "prompt": step.tokens,
            "max_tokens": 1,
            "logit_bias": [[token, _LIFT] for token in step.candidates],
            "samplers": ["top_k"],
            "top_k": len(step.candidates) + _LIKELIEST,
            "temperature": 1,
            "seed": 0,
            "n_probs": len(step.candidates) + _LIKELIEST,
            "post_sampling_probs": True,
        }
        return self.completions(request, read)
