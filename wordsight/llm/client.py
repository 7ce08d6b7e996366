"""HTTP to an OpenAI-compatible API: bounded retries, one clear message, and no key in any of it."""

import json
import math
import re
import threading
import time
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import urlsplit

import httpx2
import openai

from wordsight.errors import LLMError, UsageError
from wordsight.llm.meter import Meter
from wordsight.llm.options import LLMOptions
from wordsight.llm.served import Json, RefusalError

ATTEMPTS = 4
FIRST_WAIT = 0.5  # seconds, doubled for each retry
MAX_WAIT = 60
_OVERFLOW = re.compile(r"context.(length|size|window)|input_tokens|too many tokens", re.IGNORECASE)
_SAFE_HEADERS = {"host", "accept", "accept-encoding", "connection", "content-type", "content-length", "user-agent"}


class TransientError(LLMError):
    def __init__(self, message: str, wait: float = 0) -> None:
        super().__init__(message)
        self.wait = wait


class ApiClient:
    def __init__(self, url: str, key: str, key_name: str, options: LLMOptions, meter: Meter) -> None:
        timeout = options.timeout
        self._under_way = threading.BoundedSemaphore(options.parallel)
        self.base = _base_url(url)
        self._root = self.base.removesuffix("/v1")
        self._key, self._key_name, self._timeout, self._meter = key.strip(), key_name, timeout, meter
        if not (self._key.isascii() and self._key.isprintable()):
            raise LLMError(f"{key_name} holds characters that no key has. Set it again.")
        http = openai.DefaultHttpxClient(
            follow_redirects=False,  # a redirect leads to a host that the user didn't name
            trust_env=urlsplit(url).hostname not in ("127.0.0.1", "localhost", "::1"),
            event_hooks={"request": [] if key_name == "OPENAI_API_KEY" else [self._only_own_headers]},
        )
        self._client = openai.OpenAI(
            base_url=self.base, api_key=self._key or "none", max_retries=0, timeout=timeout, http_client=http
        )

    def ask(self, path: str, body: Json | None = None) -> Json:
        url = self.base + path.removeprefix("/v1") if path.startswith("/v1/") else self._root + path
        return self._with_retries(url, body, metered=False)

    def call(self, path: str, body: Json) -> Json:
        reply = self._with_retries(self.base + path, body, metered=True)
        self._meter.add_reply(reply)
        return reply

    def close(self) -> None:
        self._client.close()

    def _only_own_headers(self, request: httpx2.Request) -> None:
        """The openai client adds headers from OPENAI_* variables, which are not for other hosts."""
        for name in set(request.headers) - _SAFE_HEADERS:
            del request.headers[name]
        if self._key:
            request.headers["authorization"] = f"Bearer {self._key}"

    def _with_retries(self, url: str, body: Json | None, metered: bool) -> Json:
        for attempt in range(ATTEMPTS):
            if metered:
                self._meter.start_call()
            try:
                with self._under_way:
                    return self._send(url, body)
            except TransientError as error:
                problem, wait = str(error), max(error.wait, FIRST_WAIT * 2**attempt)
            if wait > MAX_WAIT:
                raise LLMError(f"{problem} It asks for a wait of {wait:.0f} s; try again then.")
            if attempt + 1 < ATTEMPTS:
                time.sleep(wait)
        raise LLMError(f"{problem} Gave up after {ATTEMPTS} attempts.")

    def _send(self, url: str, body: Json | None) -> Json:
        try:
            if body is None:
                response = self._client.get(url, cast_to=httpx2.Response)
            else:
                response = self._client.post(url, cast_to=httpx2.Response, body=body)
        except openai.APIStatusError as error:
            response = error.response
        except openai.APITimeoutError:
            raise TransientError(f"{self.base} did not answer within {self._timeout:g} s. Raise the timeout.") from None
        except openai.APIConnectionError:
            raise TransientError(
                f"Can't connect to {self.base}. Check the URL, and that the server is running."
            ) from None
        reply = _parse(self._redacted(response.text))
        if response.is_success and reply and not reply.get("error"):
            return reply
        raise self._fault(response, reply)

    def _fault(self, response: httpx2.Response, reply: Json | None) -> LLMError:
        status = response.status_code
        error: Any = reply and (reply.get("error") or reply)
        reason = re.sub(r"\bsk-[\w*-]+", "[key]", json.dumps(error))
        words = str(error.get("message") or error) if isinstance(error, dict) else error or "a reply that is not JSON"
        words = re.sub(r"\bsk-[\w*-]+", "[key]", " ".join(str(words).split()))[:300].rstrip(".")
        said = f"{self.base} answered {status}: {words}."
        if status in (401, 403):
            return LLMError(f"{said} Set {self._key_name} to a key that this server accepts.")
        if status == 402 or "insufficient_quota" in reason:
            return LLMError(f"{said} The account's quota is used up; check its plan and billing.")
        if status == 429:
            return TransientError(f"{said} This is a rate limit: lower `parallel`.", _retry_after(response))
        if status == 413 or _OVERFLOW.search(reason):
            return LLMError(f"{said} The prompt overflows the model's context: set `context` to its true size.")
        if status == 404:
            return RefusalError(f"{said} Check the URL and the model's name.")
        if status in (408, 409) or (status >= 500 and status != 501):
            return TransientError(
                f"{said} The server is failing; look at its log or try later.", _retry_after(response)
            )
        if response.is_success:
            return TransientError(f"{said} Check that the URL is an OpenAI-compatible API, usually ending in /v1.")
        return RefusalError(said, reason if status in (400, 422) else "")

    def _redacted(self, text: str) -> str:
        # A very short key is a placeholder, and replacing it would garble replies.
        return text.replace(self._key, "[key]") if len(self._key) >= 8 else text


def _base_url(url: str) -> str:
    try:
        parts = urlsplit(url)
        is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid or parts.username or parts.password or parts.query:
        raise UsageError(
            "The LLM's URL must look like http://HOST:PORT/v1, with no key in it. Put a key in WORDSIGHT_API_KEY."
        )
    return f"{parts.scheme}://{parts.netloc}{parts.path.rstrip('/') or '/v1'}"


def _parse(text: str) -> Json | None:
    try:
        reply = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return reply if isinstance(reply, dict) else None


def _retry_after(response: httpx2.Response) -> float:
    stated = response.headers.get("retry-after", "0")
    try:
        return float(stated) if math.isfinite(float(stated)) else 0
    except ValueError:
        try:
            return parsedate_to_datetime(stated).timestamp() - time.time()
        except ValueError:
            return 0
