"""Damage of a known kind and strength, for evaluations and the demo."""

import numpy as np
from PIL import Image, ImageFilter

NOISE = 0.2  # standard deviation, as a share of the range from black to white
BLUR = 1.5  # standard deviation in pixels
SHIFT = 0.15  # at most, as a share of the side
ROTATION = (15, 35)  # degrees, either way


def apply_damage(
    picture: Image.Image, kind: str, random: np.random.Generator
) -> tuple[Image.Image, Image.Image | None]:
    """The damaged picture, and for `mask` (the bottom half) the mask. Whatever is lost turns black."""
    if kind == "noise":
        pixels = np.asarray(picture)
        is_grey = (pixels == pixels[..., :1]).all()
        noise = random.normal(0, 255 * NOISE, (*pixels.shape[:2], 1 if is_grey else 3))
        return Image.fromarray((pixels + noise).round().clip(0, 255).astype(np.uint8)), None
    if kind == "blur":
        return picture.filter(ImageFilter.GaussianBlur(BLUR)), None
    if kind == "shift":
        x, y = (random.choice([-1, 1], 2) * random.uniform(SHIFT / 2, SHIFT, 2) * picture.size).round()
        return picture.rotate(0, translate=(x, y)), None
    if kind == "rotation":
        return picture.rotate(random.choice([-1, 1]) * random.uniform(*ROTATION), Image.Resampling.BICUBIC), None
    mask = Image.new("L", picture.size)
    mask.paste(255, (0, picture.height // 2, *picture.size))
    return Image.composite(Image.new("RGB", picture.size), picture, mask), mask


def corrupt(codes: np.ndarray, codebook_size: int, share: float, random: np.random.Generator) -> np.ndarray:
    """A copy with this share of the codes replaced by others at random."""
    corrupted = codes.copy().ravel()
    places = random.choice(codes.size, round(share * codes.size), replace=False)
    corrupted[places] = (corrupted[places] + random.integers(1, codebook_size, len(places))) % codebook_size
    return corrupted.reshape(codes.shape)
