"""Pictures to and from pixels a channel at a time, since each copy of 12 megapixels as floats takes 144 MB."""

import numpy as np
import torch
import torch.nn.functional as F
from PIL import Image


def scaled(pixels: torch.Tensor, size: tuple[int, ...]) -> torch.Tensor:
    """(batch, channels, height, width) to another height and width."""
    return pixels if pixels.shape[2:] == size else F.interpolate(pixels, size, mode="bicubic", antialias=True)


def pixels_of(picture: Image.Image) -> torch.Tensor:
    """(1, 3, height, width) in [-1, 1]."""
    return torch.from_numpy(np.stack([np.asarray(band) for band in picture.split()]))[None].float().div_(127.5).sub_(1)


def picture_of(pixels: torch.Tensor) -> Image.Image:
    return Image.merge("RGB", [_band((plane + 1).mul_(127.5)) for plane in pixels[0]])


def plus(picture: Image.Image, change: torch.Tensor) -> Image.Image:
    """`change` is (1, 3, height, width) of any size, and is stretched over the picture."""
    bands = [
        _band(scaled(127.5 * plane, picture.size[::-1])[0, 0].add_(torch.from_numpy(np.array(band))))
        for band, plane in zip(picture.split(), change.split(1, 1), strict=True)
    ]
    return Image.merge("RGB", bands)


def _band(levels: torch.Tensor) -> Image.Image:
    return Image.fromarray(levels.round_().clamp_(0, 255).byte().numpy())
