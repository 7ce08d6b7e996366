"""A PyTorch network that is saved as a checkpoint."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import safetensors.numpy
import torch
from torch import nn

from wordsight.checkpoints import FORMAT_VERSION, find_checkpoint, identity_of, misfit, read_checkpoint, read_weights
from wordsight.errors import WordsightError
from wordsight.hardware import best_device
from wordsight.settings import Settings
from wordsight.storage import write_file, write_json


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
        return identity_of(self._stored_state())

    def save(self, folder: Path) -> None:
        state = self._stored_state()
        write_file(folder / "model.safetensors", safetensors.numpy.save(state, {"identity": identity_of(state)}))
        header = {"version": FORMAT_VERSION, "kind": self.kind, "config": self.config.model_dump(mode="json")}
        write_json(folder / "config.json", header)

    @classmethod
    def load(cls, name: str | os.PathLike[str]) -> Self:
        config, weights = read_checkpoint(name, cls.kind, cls.config_type)
        state = _tensors(weights)
        try:
            # Shapes are checked without memory first, so a config that claims a huge model costs nothing.
            with torch.device("meta"):
                cls(config).load_state_dict(state, assign=True)
        except (RuntimeError, ValueError, TypeError, LookupError, ArithmeticError, AssertionError):
            raise misfit(name) from None
        model = cls(config)
        model.load_state_dict(state)
        return model.to(best_device()).eval().requires_grad_(False)

    def inherit(self, name: str) -> None:
        """Take over the tensors of another checkpoint that have a place here."""
        theirs, own = _tensors(read_weights(find_checkpoint(name))), self.state_dict()
        # A single row fills them all, which is how an image model's one frame position carries over to clips.
        fitting = {
            key: tensor.expand_as(own[key])
            for key, tensor in theirs.items()
            if key in own and tensor.shape in (own[key].shape, (1, *own[key].shape[1:]))
        }
        if 2 * len(fitting) < len(theirs):
            raise WordsightError(f"Most of the weights in {name} don't fit this model. Use the same [model] settings.")
        self.load_state_dict(fitting, strict=False)

    def _stored_state(self) -> dict[str, np.ndarray]:
        return {
            name: (tensor.half() if tensor.is_floating_point() else tensor).cpu().contiguous().numpy()
            for name, tensor in self.state_dict().items()
        }


def _tensors(weights: dict[str, np.ndarray]) -> dict[str, torch.Tensor]:
    return {name: torch.tensor(values) for name, values in weights.items()}
