"""A GGUF model that wordsight runs itself: the bundled Gemma, or the user's own file."""

import http.client
import json
from urllib.parse import urlsplit

from wordsight.bundled import GEMMA_SHA256
from wordsight.errors import LLMError
from wordsight.llm.llamacpp import LlamaCppEngine
from wordsight.llm.meter import Meter
from wordsight.llm.options import LLMOptions
from wordsight.llm.process import DEFAULT_CONTEXT, start
from wordsight.llm.served import Json
from wordsight.llm.tokenwise import Tokens
from wordsight.storage import file_stamp

_REMEMBERED = 100_000


def connect(options: LLMOptions, meter: Meter) -> LlamaCppEngine:
    server = LocalServer(options, meter)
    model = server.ask("/v1/models")["data"][0]
    identity = GEMMA_SHA256 if options.llm == "embedded" else file_stamp(server.process.path)
    engine = EmbeddedEngine(server, model["id"], meter, identity, 1)
    engine.context = min(options.context or DEFAULT_CONTEXT, model["meta"]["n_ctx"])
    engine.chat = engine.has_chat_template() if options.chat is None else options.chat
    return engine


class EmbeddedEngine(LlamaCppEngine):
    transport: "LocalServer"

    def begin(self, tokens: Tokens) -> None:
        self.transport.forget_ending(tokens)


class LocalServer:
    def __init__(self, options: LLMOptions, meter: Meter) -> None:
        self.process = start(options.llm, options.context)
        self.address, self.key, self._meter = self.process.address(), self.process.key, meter
        self._latest: Tokens = []
        self._begun: set[int] = set()

    def forget_ending(self, tokens: Tokens) -> None:
        """Makes a repeated prompt give the very same answer.

        Of a prompt that is all in its cache, llama.cpp reads the last token alone, which rounds differently
        from reading several. So the last two are pushed out of the cache first.
        """
        carries_on = len(tokens) > len(self._latest) and tokens[: len(self._latest)] == self._latest
        if hash(tuple(tokens)) in self._begun and not carries_on:
            self.ask("/v1/completions", {"prompt": tokens[:-2] + tokens[:1] * 2, "max_tokens": 1})
        if len(self._begun) > _REMEMBERED:
            self._begun.clear()
        self._begun.add(hash(tuple(tokens)))

    def ask(self, path: str, body: Json | None = None) -> Json:
        connection = http.client.HTTPConnection(urlsplit(self.address).netloc)
        try:
            content = None if body is None else json.dumps(body)
            connection.request("POST" if content else "GET", path, content, {"Authorization": f"Bearer {self.key}"})
            reply: Json = json.loads(connection.getresponse().read())
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise LLMError(f"The embedded LLM stopped answering: {error}.") from None
        finally:
            connection.close()
        if "error" in reply:
            raise LLMError(f"The embedded LLM failed: {reply['error'].get('message')}")
        return reply

    def call(self, path: str, body: Json) -> Json:
        self._meter.start_call()
        reply, self._latest = self.ask(f"/v1{path}", body), body["prompt"]
        self._meter.add_reply(reply)
        return reply

    def close(self) -> None:
        self.process.close()
