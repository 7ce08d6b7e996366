"""Choices and defaults of the tasks that write pictures. They stand apart so that `Agent` needs no PyTorch."""

from typing import Literal

Damage = Literal["noise", "blur", "mask", "shift", "rotation", "tokens"]
DRAWING_EXAMPLES = 16
DRAWING_TEMPERATURE = 0.7
