"""A stand-in for llama.cpp's server, with a model that always writes one given reply. Its tokens are characters."""

import math
import re

from tests.support.fake_api import FakeApi

_FIRST_CONTROL = 0x110000
_LIKELY, _UNLIKELY = 0.99, 1e-6


class FakeLlamaCpp(FakeApi):
    """The model can't be talked out of its reply, however that is begun for it. Its markers are control tokens."""

    def __init__(self, written, markers=("[THINK]", "[/THINK]"), opens=""):
        super().__init__(key=None)
        self.written, self.opens = written, opens  # `opens` ends the template when thinking is switched on
        self.controls = ["<|user|>", "<|model|>", "<|stop|>", *markers]
        self.models = [{"id": "thinker", "meta": {"n_ctx": 8192, "n_vocab": _FIRST_CONTROL + len(self.controls)}}]

    def other(self, path, body):
        if path.startswith("/props"):
            return 200, {"chat_template": " ".join(self.controls), "total_slots": 1}, {}
        if path == "/tokenize":
            return 200, {"tokens": self.tokens(body["content"], body["parse_special"])}, {}
        if path == "/detokenize":
            return 200, {"content": self.text(body["tokens"], self.controls)}, {}
        if path == "/apply-template":
            roles = {"user": "<|user|>", "assistant": "<|model|>"}
            turns = "".join(f"{roles[message['role']]}{message['content']}<|stop|>" for message in body["messages"])
            opened = self.opens * body["chat_template_kwargs"]["enable_thinking"]
            return 200, {"prompt": f"{turns}<|model|>{opened}"}, {}
        self.requests.append(body)
        return 200, self.probabilities(body) if "n_probs" in body else self.continuation(body), {}

    def tokens(self, text, special=True):
        pattern = "|".join([*map(re.escape, self.controls if special else ()), "."])
        pieces = re.findall(pattern, text, re.DOTALL)
        return [ord(piece) if len(piece) == 1 else _FIRST_CONTROL + self.controls.index(piece) for piece in pieces]

    def text(self, tokens, shown):
        pieces = (chr(id_) if id_ < _FIRST_CONTROL else self.controls[id_ - _FIRST_CONTROL] for id_ in tokens)
        return "".join(piece for piece in pieces if len(piece) == 1 or piece in shown)

    def remaining(self, prompt):
        reply = self.tokens(f"{self.written}<|stop|>")
        return reply[max(n for n in range(len(reply)) if n == 0 or (n > 9 and prompt[-n:] == reply[:n])) :]

    def continuation(self, body):
        tokens = (remaining := self.remaining(body["prompt"]))[: body["max_tokens"]]
        text, finish = self.text(tokens, body.get("preserved_tokens", ())), "stop" if tokens == remaining else "length"
        return {"choices": [{"text": text, "finish_reason": finish}], "usage": {"completion_tokens": len(tokens)}}

    def probabilities(self, body):
        biases = dict(map(tuple, body["logit_bias"]))
        chances = dict.fromkeys(biases, _UNLIKELY) | {self.remaining(body["prompt"])[0]: _LIKELY}
        lifted = {token: chance * math.exp(biases.get(token, 0)) for token, chance in chances.items()}
        tops = [{"id": token, "prob": value / sum(lifted.values())} for token, value in lifted.items()]
        return {"choices": [{"logprobs": {"content": [{"top_probs": tops}]}}]}
