"""Let a frozen, text-only LLM see and draw."""

import importlib
import os
from typing import TYPE_CHECKING, Any

from wordsight.errors import WordsightError

if TYPE_CHECKING:
    from wordsight.app.agent import Agent
    from wordsight.tokenizers.catalog import load_tokenizer

__all__ = ["Agent", "WordsightError", "load_tokenizer"]
__version__ = "0.1.0"

os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
os.environ.setdefault("GRADIO_ANALYTICS_ENABLED", "False")

_LAZY = {"Agent": "wordsight.app.agent", "load_tokenizer": "wordsight.tokenizers.catalog"}


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(importlib.import_module(_LAZY[name]), name)
    raise AttributeError(f"module 'wordsight' has no attribute {name!r}")
