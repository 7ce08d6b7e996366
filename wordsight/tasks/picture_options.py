"""Choices and defaults of the tasks that write pictures. They stand apart so that `Agent` needs no PyTorch."""

from typing import Literal

Damage = Literal["noise", "blur", "mask", "shift", "rotation", "tokens"]
DEFAULT_TOKENIZERS = ("digits", "photos")  # of the trained ones; the examples choose
DRAWING_EXAMPLES = 16
STYLE_EXAMPLES = 4  # in plain words, which are longer
DRAWING_TEMPERATURE = 0.7
