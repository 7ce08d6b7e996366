"""A checkpoint is a folder with `config.json` and `model.safetensors`. Nothing is unpickled."""

import hashlib
import json
import os
import pkgutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError

from wordsight.errors import WordsightError, import_extra
from wordsight.settings import S, parse_settings
from wordsight.storage import read_file, safetensors_metadata

FORMAT_VERSION = 1
SHIPPED = Path(__file__).parent / "weights"


def find_checkpoint(name: str | os.PathLike[str]) -> Path:
    """A shipped name, or else a folder. `./digits` and `Path("digits")` always mean the folder."""
    shipped = sorted(path.parent.name for path in SHIPPED.glob("*/config.json"))
    folder = SHIPPED / name if name in shipped else Path(name)
    if not os.path.isfile(folder / "config.json"):  # noqa: PTH113  # Path raises for a name that is too long
        raise WordsightError(
            f"'{name}' is neither a checkpoint folder (one with config.json) "
            f"nor a shipped model ({', '.join(shipped)})."
        )
    return folder


def read_header(folder: Path) -> dict[str, Any]:
    path = folder / "config.json"
    try:
        header = json.loads(read_file(path))
        version, kind = header["version"], header["kind"]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise WordsightError(f"{path} is damaged, or is not a wordsight checkpoint.") from None
    if version != FORMAT_VERSION or not isinstance(kind, str):
        raise WordsightError(f"{path} has format version {version}, which needs a newer wordsight.")
    return header


def load_by_kind(name: str | os.PathLike[str], kinds: Mapping[str, str], role: str) -> Any:
    """`kinds` maps a checkpoint's kind to its class, as `module:Class`."""
    folder = find_checkpoint(name)
    if (kind := read_header(folder)["kind"]) not in kinds:
        shipped = [
            path.parent.name
            for path in sorted(SHIPPED.glob("*/config.json"))
            if read_header(path.parent)["kind"] in kinds
        ]
        raise WordsightError(f"{name} holds a '{kind}' model, which is no {role}. Shipped ones: {', '.join(shipped)}.")
    import_extra("torch", "full")
    return pkgutil.resolve_name(kinds[kind]).load(folder)


def read_checkpoint(name: str | os.PathLike[str], kind: str, config_type: type[S]) -> tuple[S, dict[str, np.ndarray]]:
    folder = find_checkpoint(name)
    header = read_header(folder)
    if header["kind"] != kind:
        raise WordsightError(f"{folder} holds a '{header['kind']}' model, not a '{kind}' one.")
    return parse_settings(config_type, header.get("config"), folder / "config.json"), read_weights(folder)


def read_weights(folder: Path) -> dict[str, np.ndarray]:
    content = read_file(path := folder / "model.safetensors")
    try:
        weights = safetensors.numpy.load(content)
        if safetensors_metadata(content) in (None, {"identity": identity_of(weights)}):
            return weights
    except (SafetensorError, ValueError, TypeError, LookupError):
        pass
    raise WordsightError(f"{path} is damaged.")


def identity_of(weights: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name, values in sorted(weights.items()):
        digest.update(name.encode() + values.tobytes())
    return digest.hexdigest()[:16]


def misfit(name: str | os.PathLike[str]) -> WordsightError:
    weights = find_checkpoint(name) / "model.safetensors"
    return WordsightError(f"{weights} does not fit its config.json, so one of them is damaged.")
