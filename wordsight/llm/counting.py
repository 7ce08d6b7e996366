"""Token counts for models whose tokenizer is out of reach."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

_MESSAGE_OVERHEAD = 32


def token_counter(model: str) -> Callable[[str], int]:
    """tiktoken's count if it has the model's encoding on disk, since it would download it unasked."""
    import tiktoken

    try:
        name = tiktoken.encoding_name_for_model(model)
    except KeyError:
        return estimate_tokens
    if not _cached_encoding(name).is_file():
        return estimate_tokens
    encoding = tiktoken.get_encoding(name)
    return lambda text: len(encoding.encode_ordinary(text)) + _MESSAGE_OVERHEAD


def estimate_tokens(text: str) -> int:
    """On the high side: a token for every two letters or spaces, and for every other byte."""
    plain = sum(character.isascii() and (character.isalpha() or character == " ") for character in text)
    return len(text.encode(errors="replace")) - plain // 2 + _MESSAGE_OVERHEAD


def _cached_encoding(name: str) -> Path:
    default = os.environ.get("DATA_GYM_CACHE_DIR", Path(tempfile.gettempdir()) / "data-gym-cache")
    address = f"https://openaipublic.blob.core.windows.net/encodings/{name}.tiktoken"
    return Path(os.environ.get("TIKTOKEN_CACHE_DIR", default)) / hashlib.sha1(address.encode()).hexdigest()
