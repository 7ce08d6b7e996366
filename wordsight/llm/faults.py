"""What a server's error means, wherever in the reply it stands, and what the user can do about it."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from wordsight.errors import DeclinedError, LLMError

Json = dict[str, Any]
_KEY = re.compile(r"\bsk-[\w*-]+")
_BAD_KEY = re.compile(r"api.key.(is.)?(not.valid|invalid)|(invalid|incorrect|valid).api.key", re.IGNORECASE)
_NO_CREDIT = re.compile(r"insufficient_quota|credit balance", re.IGNORECASE)
_OVERFLOW = re.compile(
    r"context.(length|size|window)|input.token|too many tokens|prompt is too long|max_model_len", re.IGNORECASE
)
_FILTERED = re.compile(
    r"content.?(filter|policy|management)|moderation|flagged|safety.(system|filter|polic)|invalid_prompt", re.IGNORECASE
)
_UNFINISHED = re.compile(r"filter|safety|refusal|prohibited|recitation|error|abort", re.IGNORECASE)


class RefusalError(LLMError):
    """The server understood and said no, so the same request would fail again."""

    def __init__(self, message: str, reason: str = "", status: int = 400) -> None:
        super().__init__(message)
        self.reason, self.status = reason, status  # the reason is in the server's own words


class TooLongError(RefusalError):
    """The prompt, with the limit on its reply, is more than the model holds."""


class UnreachableError(LLMError):
    """No connection was made, so nothing is known of the server."""


class TransientError(LLMError):
    """The same request may succeed later. The status is None if no reply came."""

    def __init__(self, message: str, status: int | None = None, wait: float = 0) -> None:
        super().__init__(message)
        self.status, self.wait = status, wait


class UnusableReplyError(LLMError):
    """The reply came, without what was asked for."""


@contextmanager
def reading_reply() -> Iterator[None]:
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise UnusableReplyError(
            f"The LLM server's reply lacks what was asked for ({type(error).__name__}: {error!s:.80}). "
            "Look at the server's log."
        ) from None


def fault(server: str, status: int, reply: Json | None, key_name: str, wait: float) -> LLMError:
    """The error for a reply with a failing status, with an `error` field, or with no JSON."""
    error: Any = reply and (reply.get("error") or reply)
    if status < 300 and error:  # a gateway that has already sent 200 puts the true status in the body
        status = _stated_status(error) or 502
    reason = _KEY.sub("[key]", json.dumps(error))
    said = f"{server} answered {status}: {quoted(error or 'a reply that is not JSON')}."
    if status == 402 or _NO_CREDIT.search(reason):
        return LLMError(f"{said} The account's quota is used up; check its plan and billing.")
    if status == 429:
        return TransientError(f"{said} This is a rate limit: lower `parallel`.", status, wait)
    if status == 401 or _BAD_KEY.search(reason):
        return RefusalError(f"{said} Set {key_name} to a key that this server accepts.", status=401)
    if status == 413 or _OVERFLOW.search(reason):
        return TooLongError(f"{said} The prompt overflows the model's context: set `context` to its true size.")
    if status != 404 and _FILTERED.search(reason):
        return DeclinedError(f"{said} Its content filter stopped this prompt.")
    if status == 403:
        return RefusalError(f"{said} Set {key_name} to a key that may use this model.", reason, status)
    if status == 404:
        return RefusalError(f"{said} Check the URL and the model's name.", status=status)
    if status in (408, 409) or (status >= 500 and status != 501):
        return TransientError(f"{said} The server is failing; look at its log or try later.", status, wait)
    if status < 300:
        return TransientError(f"{said} Check that the URL is an OpenAI-compatible API, usually ending in /v1.", status)
    return RefusalError(said, reason if status in (400, 422) else "", status)


def check_finished(model: str, choice: Json) -> None:
    """A reply that was broken off is no answer, however much text came before."""
    finish = str(choice.get("finish_reason") or "")
    if refusal := (choice.get("message") or {}).get("refusal"):
        raise DeclinedError(f"{model} refused to answer: {quoted(refusal)}.")
    if choice.get("error") or _UNFINISHED.search(finish):
        detail = f": {quoted(choice['error'])}" if choice.get("error") else ""
        raise DeclinedError(f"{model}'s reply broke off, with the reason {quoted(finish or 'error')!r}{detail}.")


def quoted(error: Any) -> str:
    """A server's words on one short line. A gateway adds those of the provider behind it."""
    if isinstance(error, dict):
        behind = error["metadata"].get("raw") if isinstance(error.get("metadata"), dict) else None
        error = f"{error.get('message') or error} {behind or ''}"
    return _KEY.sub("[key]", " ".join(str(error).split()))[:300].rstrip(".")


def _stated_status(error: Any) -> int | None:
    codes = [str(error.get(name)) for name in ("code", "status")] if isinstance(error, dict) else []
    return next((int(code) for code in codes if re.fullmatch(r"[45]\d\d", code)), None)
