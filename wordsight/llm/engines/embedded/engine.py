"""A GGUF model that wordsight runs itself: the bundled Gemma, or the user's own file."""

import http.client
import json
from urllib.parse import urlsplit

from wordsight.bundled import GEMMA_SHA256
from wordsight.errors import LLMError
from wordsight.llm.engines.embedded.prefix_cache import PrefixCache
from wordsight.llm.engines.embedded.process import DEFAULT_CONTEXT, ServerProcess
from wordsight.llm.engines.llamacpp import LlamaCppEngine
from wordsight.llm.faults import Json
from wordsight.llm.framing import Tokens, shared_length
from wordsight.llm.meter import Meter, reported
from wordsight.llm.options import LLMOptions
from wordsight.storage import file_stamp


def connect(options: LLMOptions, meter: Meter) -> LlamaCppEngine:
    server = LocalServer(options, meter)
    model = server.ask("/v1/models")["data"][0]
    identity = GEMMA_SHA256 if options.llm == "embedded" else file_stamp(server.process.path)
    engine = EmbeddedEngine(server, model["id"], options, meter, identity)
    engine.parallel = 1
    engine.context = min(options.context or DEFAULT_CONTEXT, model["meta"]["n_ctx"])
    engine.parameters = reported(model, "meta", "n_params") or None
    engine.chat = engine.has_chat_template() if options.chat is None else options.chat
    return engine


class EmbeddedEngine(LlamaCppEngine):
    transport: "LocalServer"
    batch = 1

    def begin(self, prompt: str) -> None:
        tokens, prefix = self._prompt_tokens(prompt), self._prompt_tokens(prompt[: prompt.rfind("\n") + 1])
        self.transport.next_prefix = tokens[: shared_length(prefix, tokens[:-1])]


class LocalServer:
    def __init__(self, options: LLMOptions, meter: Meter) -> None:
        self.process = ServerProcess(options.llm, options.context)
        self.address, self.key, self._meter = self.process.address(), self.process.key, meter
        self.next_prefix: Tokens | None = None  # read at the next call, which a cached reply may make needless
        self._cache = PrefixCache(lambda body: self.ask("/v1/completions", body))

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
        prefix, self.next_prefix = self.next_prefix, None
        if prefix is not None:  # the reply will count these tokens as cached
            self._meter.add_tokens(0, -self._cache.prepare(prefix, body["prompt"]), 0)
        reply, self._cache.latest = self.ask(f"/v1{path}", body), body["prompt"]
        self._meter.add_reply(reply)
        return reply

    def close(self) -> None:
        self.process.close()
