"""A checkpoint is a folder with `config.json` and `model.safetensors`. Nothing is unpickled."""

import hashlib
import json
import os
import pkgutil
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import safetensors.torch
import torch
from safetensors import SafetensorError
from torch import nn

from wordsight.errors import WordsightError
from wordsight.hardware import best_device
from wordsight.settings import Settings, parse_settings
from wordsight.storage import read_file, safetensors_metadata, write_file, write_json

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
    return pkgutil.resolve_name(kinds[kind]).load(folder)


def _read_weights(path: Path) -> dict[str, torch.Tensor]:
    content = read_file(path)
    try:
        state = safetensors.torch.load(content)
        if safetensors_metadata(content) in (None, {"identity": _identity(state)}):
            return state
    except (SafetensorError, RuntimeError, TypeError, KeyError):
        pass
    raise WordsightError(f"{path} is damaged.")


def _identity(state: Mapping[str, torch.Tensor]) -> str:
    weights = hashlib.sha256()
    for name, tensor in sorted(state.items()):
        weights.update(name.encode() + tensor.numpy().tobytes())
    return weights.hexdigest()[:16]


class StoredModel(nn.Module):
    """A network that is rebuilt from its config alone, so a checkpoint holds its own dimensions."""

    kind: ClassVar[str]
    config_type: ClassVar[type[Settings]]

    def __init__(self, config: Any) -> None:
        super().__init__()
        self.config = config

    @property
    def device(self) -> torch.device:
        return next(self.parameters()).device

    @cached_property
    def identity(self) -> str:
        """Names the weights as stored, so that a file of codes can tell which model it belongs to."""
        return _identity(self._stored_state())

    def save(self, folder: Path) -> None:
        state = self._stored_state()
        write_file(folder / "model.safetensors", safetensors.torch.save(state, {"identity": _identity(state)}))
        header = {"version": FORMAT_VERSION, "kind": self.kind, "config": self.config.model_dump(mode="json")}
        write_json(folder / "config.json", header)

    @classmethod
    def load(cls, name: str | os.PathLike[str]) -> Self:
        folder = find_checkpoint(name)
        header = read_header(folder)
        if header["kind"] != cls.kind:
            raise WordsightError(f"{folder} holds a '{header['kind']}' model, not a '{cls.kind}' one.")
        config = parse_settings(cls.config_type, header.get("config"), folder / "config.json")
        weights = folder / "model.safetensors"
        state = _read_weights(weights)
        try:
            # Shapes are checked without memory first, so a config that claims a huge model costs nothing.
            with torch.device("meta"):
                cls(config).load_state_dict(state, assign=True)
        except (RuntimeError, ValueError, TypeError, LookupError, ArithmeticError, AssertionError):
            raise WordsightError(f"{weights} does not fit its config.json, so one of them is damaged.") from None
        model = cls(config)
        model.load_state_dict(state)
        return model.to(best_device()).eval().requires_grad_(False)

    def inherit(self, name: str) -> None:
        """Take over the tensors of another checkpoint that have a place here."""
        theirs, own = _read_weights(find_checkpoint(name) / "model.safetensors"), self.state_dict()
        # A single row fills them all, which is how an image model's one frame position carries over to clips.
        fitting = {
            key: tensor.expand_as(own[key])
            for key, tensor in theirs.items()
            if key in own and tensor.shape in (own[key].shape, (1, *own[key].shape[1:]))
        }
        if 2 * len(fitting) < len(theirs):
            raise WordsightError(f"Most of the weights in {name} don't fit this model. Use the same [model] settings.")
        self.load_state_dict(fitting, strict=False)

    def _stored_state(self) -> dict[str, torch.Tensor]:
        return {
            name: (tensor.half() if tensor.is_floating_point() else tensor).cpu().contiguous()
            for name, tensor in self.state_dict().items()
        }
