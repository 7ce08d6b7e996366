"""Reading a state dict in PyTorch's older file format without PyTorch. The pickle can build nothing but arrays."""

import io
import pickle
from collections import OrderedDict
from typing import Any

import numpy as np


def read_tensors(file: io.BytesIO) -> dict[str, np.ndarray]:
    """The file holds five pickles: three of header, the tensors' shapes, and the order of the data that follows."""
    storages: dict[str, np.ndarray] = {}
    *_, tensors, order = (_ArrayUnpickler(file, storages).load() for _ in range(5))
    for key in order:
        file.read(8)  # the length, which the pickle gave too
        file.readinto(storages[key].data)
    return dict(tensors)


class _ArrayUnpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, storages: dict[str, np.ndarray]) -> None:
        super().__init__(file)
        self._storages = storages

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) not in _ALLOWED:
            raise pickle.UnpicklingError(f"{module}.{name} is no part of a tensor")
        return _ALLOWED[module, name]

    def persistent_load(self, reference: Any) -> np.ndarray:
        _, kind, key, _, length, _ = reference
        return self._storages.setdefault(key, np.empty(length, kind))


def _view(storage: np.ndarray, offset: int, shape: tuple[int, ...], strides: tuple[int, ...], *_: object) -> np.ndarray:
    size = storage.itemsize
    return np.ndarray(shape, storage.dtype, storage, offset * size, [stride * size for stride in strides])


_ALLOWED = {
    ("collections", "OrderedDict"): OrderedDict,
    ("torch", "FloatStorage"): "<f4",
    ("torch", "LongStorage"): "<i8",
    ("torch._utils", "_rebuild_tensor_v2"): _view,
}
