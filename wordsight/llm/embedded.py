"""A GGUF model inside this process: the bundled Gemma, or the user's own file."""

import http.client
import json
import secrets
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from wordsight.bundled import GEMMA_SHA256, gemma_file
from wordsight.errors import LLMError, import_extra
from wordsight.hardware import cpu_threads
from wordsight.llm.llamacpp import LlamaCppEngine
from wordsight.llm.meter import Meter
from wordsight.llm.options import LLMOptions
from wordsight.llm.served import Json
from wordsight.storage import file_stamp

DEFAULT_CONTEXT = 8192


def connect(options: LLMOptions, meter: Meter) -> LlamaCppEngine:
    is_bundled = options.llm == "embedded"
    path = gemma_file() if is_bundled else Path(options.llm)
    server = LocalServer(path, options.context or DEFAULT_CONTEXT, meter)
    model = server.ask("/v1/models")["data"][0]
    engine = LlamaCppEngine(server, model["id"], meter, GEMMA_SHA256 if is_bundled else file_stamp(path), 1)
    engine.context = min(options.context or DEFAULT_CONTEXT, model["meta"]["n_ctx"])
    engine.chat = engine.has_chat_template() if options.chat is None else options.chat
    return engine


class LocalServer:
    """llama.cpp always listens on a loopback port, open to any web page, so it gets a random key."""

    def __init__(self, path: Path, context: int, meter: Meter) -> None:
        xllamacpp = import_extra("xllamacpp", "offline")
        if not path.is_file():
            raise LLMError(f"{path}: no such model file.")
        self.key = secrets.token_urlsafe()
        params = xllamacpp.CommonParams()
        params.model.path = str(path)
        params.hostnames, params.api_keys = ["127.0.0.1"], [self.key]
        params.ui, params.offline, params.warmup, params.verbosity = False, True, False, -1
        params.n_ctx, params.n_parallel, params.cache_ram_mib = context, 1, 128
        params.swa_full = True  # without it, models with sliding windows can't reuse a prefix
        params.cpuparams.n_threads = params.cpuparams_batch.n_threads = min(cpu_threads(), 8)
        try:
            self._server: Any = xllamacpp.Server(params)
        except RuntimeError:
            raise LLMError(f"llama.cpp can't load {path}. It is damaged, too large, or not a GGUF model.") from None
        self.address: str = self._server.listening_address
        self._meter = meter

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
        reply = self.ask(f"/v1{path}", body)
        self._meter.add_reply(reply)
        return reply

    def close(self) -> None:
        self._server = None
