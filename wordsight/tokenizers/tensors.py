"""PIL pictures to and from the (batch, 3, height, width) tensors in [-1, 1] that every network takes."""

from collections.abc import Sequence

import numpy as np
import torch
from PIL import Image

from wordsight.media.pictures import resized


def to_tensor(pictures: Sequence[Image.Image], side: int | None = None) -> torch.Tensor:
    if side:
        pictures = [resized(picture, (side, side)) for picture in pictures]
    return torch.from_numpy(np.stack([np.asarray(picture) for picture in pictures])).permute(0, 3, 1, 2) / 127.5 - 1


def to_pictures(pixels: torch.Tensor) -> list[Image.Image]:
    levels = ((pixels.detach().float() + 1) * 127.5).round().clamp(0, 255).byte().cpu()
    return [Image.fromarray(picture.permute(1, 2, 0).numpy()) for picture in levels]
