"""All that a run needs to carry on, in one file, so that a kill can never leave half of it."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from safetensors import SafetensorError
from torch import nn

from wordsight.errors import WordsightError
from wordsight.storage import read_file, safetensors_metadata, write_file

STATE_FILE = "training-state.safetensors"
FORMAT_VERSION = 1


@dataclass
class Position:
    step: int = 0
    seconds: float = 0
    held_out: int = 0  # files; a resumed run keeps out the same ones


def save_state(
    folder: Path, modules: nn.Module, optimizer: torch.optim.Optimizer, position: Position, design: Any
) -> None:
    tensors = {f"weights/{name}": tensor for name, tensor in modules.state_dict().items()}
    for index, moments in optimizer.state_dict()["state"].items():
        tensors |= {f"optimizer/{index}/{name}": tensor for name, tensor in moments.items()}
    header = {"version": FORMAT_VERSION, "position": asdict(position), "design": design}
    tensors = {name: tensor.cpu().contiguous() for name, tensor in tensors.items()}
    write_file(folder / STATE_FILE, safetensors.torch.save(tensors, {"wordsight": json.dumps(header)}))


def load_state(folder: Path, modules: nn.Module, optimizer: torch.optim.Optimizer, design: Any) -> Position:
    path = folder / STATE_FILE
    content = read_file(path)  # tensors that map the file would stop Windows from replacing it
    try:
        metadata = safetensors_metadata(content)
        header = json.loads(metadata["wordsight"])
        if header["version"] != FORMAT_VERSION:
            raise WordsightError(f"{path} has format version {header['version']}, which needs a newer wordsight.")
        if changed := [key for key, value in header["design"].items() if design.get(key) != value]:
            raise WordsightError(
                f"{folder} was trained with another {changed[0]}. Resume with the same settings and data."
            )
        weights, moments = {}, dict[int, dict[str, torch.Tensor]]()
        for name, tensor in safetensors.torch.load(content).items():
            section, _, key = name.partition("/")
            if section == "weights":
                weights[key] = tensor
            else:
                index, _, moment = key.partition("/")
                moments.setdefault(int(index), {})[moment] = tensor
        modules.load_state_dict(weights)
        optimizer.load_state_dict(optimizer.state_dict() | {"state": moments})
        return Position(**header["position"])
    except (SafetensorError, LookupError, TypeError, ValueError, RuntimeError):
        raise WordsightError(f"{path} is damaged, or belongs to another model.") from None
