"""Constants that were fitted for one model. The scripts in `fitting/` write them."""

import json
from functools import cache
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).parent
LLM, EYE = "gemma-3-270m", "efficientnet-lite2"
MID_LLM = "qwen2.5-coder-1.5b"  # not bundled; its constants hold for any trusted LLM while it hesitates


@cache
def constants(model: str, task: str) -> dict[str, Any]:
    values: dict[str, Any] = json.loads((FOLDER / model / f"{task}.json").read_text("utf-8"))
    return values
