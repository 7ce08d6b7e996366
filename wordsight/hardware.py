"""Where models run."""

import importlib.util
import os
import platform
import sys
import threading
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from wordsight.errors import UsageError

if TYPE_CHECKING:
    import torch

# NVIDIA, AMD, WSL, and NVIDIA on Windows.
_GPU_DRIVERS = (
    *map(Path, ("/dev/nvidiactl", "/dev/kfd", "/dev/dxg")),
    Path(os.environ.get("SYSTEMROOT", "/"), "System32", "nvcuda.dll"),
)


def best_device() -> "torch.device":
    import torch

    if chosen := os.environ.get("WORDSIGHT_DEVICE"):
        try:
            return torch.empty(0, device=chosen).device
        except (RuntimeError, AssertionError, ImportError) as error:  # each backend has its own way to be missing
            reason = str(error).partition("\n")[0]
            raise UsageError(f"WORDSIGHT_DEVICE={chosen} can't be used here: {reason:.200}") from None
    if torch.cuda.is_available():
        return torch.device("cuda")
    return torch.device("mps" if torch.backends.mps.is_available() else "cpu")


def has_gpu() -> bool:
    """Whether PyTorch would use one. It takes seconds to import, so it is asked only where a driver is installed."""
    chosen = os.environ.get("WORDSIGHT_DEVICE")
    is_apple_silicon = (sys.platform, platform.machine()) == ("darwin", "arm64")
    may_have = chosen or is_apple_silicon or "torch" in sys.modules or any(path.exists() for path in _GPU_DRIVERS)
    return bool(chosen != "cpu" and may_have and importlib.util.find_spec("torch")) and best_device().type != "cpu"


def onnx_runtime() -> ModuleType:
    """With its telemetry off."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    runtime = importlib.import_module("onnxruntime")
    runtime.disable_telemetry_events()
    return runtime


def onnx_providers() -> list[str]:
    """The GPU first, unless WORDSIGHT_DEVICE rules it out."""
    devices = ("CPU",) if os.environ.get("WORDSIGHT_DEVICE") == "cpu" else ("CUDA", "CPU")
    available = onnx_runtime().get_available_providers()
    return [name for device in devices if (name := f"{device}ExecutionProvider") in available]


def cpu_threads() -> int:
    """Cores that this process may use, or OMP_NUM_THREADS, which PyTorch follows too."""
    if (chosen := os.environ.get("OMP_NUM_THREADS", "")).isdigit():
        return max(1, int(chosen))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _SerialBlas:
    """Holds NumPy to one thread while anyone is inside.

    Its other threads spin long after each small product, on the cores that the LLM needs, which halves the speed.
    """

    def __init__(self) -> None:
        self._lock, self._limit, self._users = threading.Lock(), ExitStack(), 0

    @cached_property
    def _pools(self) -> Any:
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                self._limit.enter_context(self._pools.limit(limits=1))

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


serial_blas = _SerialBlas()
