"""Damage of a known kind and strength, for pairs, evaluations and the demo."""

import numpy as np
from PIL import Image, ImageDraw, ImageFilter

from wordsight.media.pictures import to_rgb

NOISE = 0.2  # standard deviation, as a share of the range from black to white
BLUR = 1.5  # standard deviation in pixels
SHIFT = 0.15  # at most, as a share of the side
ROTATION = (15, 35)  # degrees, either way
SCRATCH, HOLE = 6, 40  # pixels across


def apply_damage(
    picture: Image.Image, kind: str, random: np.random.Generator, strength: float | None = None, hidden: float = 0.5
) -> tuple[Image.Image, Image.Image | None]:
    """The damaged picture, and the mask for `mask` (the lowest `hidden` share) and `scratch` (with a hole).

    Whatever is lost turns black. `strength` stands in for NOISE or BLUR.
    """
    if kind == "noise":
        return noisy(to_rgb(picture), NOISE if strength is None else strength, random), None
    if kind == "blur":
        return blurred(picture, BLUR if strength is None else strength), None
    if kind == "shift":
        x, y = (random.choice([-1, 1], 2) * random.uniform(SHIFT / 2, SHIFT, 2) * picture.size).round()
        return picture.rotate(0, translate=(x, y)), None
    if kind == "rotation":
        return picture.rotate(random.choice([-1, 1]) * random.uniform(*ROTATION), Image.Resampling.BICUBIC), None
    mask = Image.new("L", picture.size)
    if kind == "scratch":
        start, end = random.uniform(0.1, 0.9, 2) * picture.height
        ImageDraw.Draw(mask).line([0, start, picture.width, end], 255, SCRATCH)
        hole = min(HOLE, min(picture.size) // 2)
        left, top = (int(random.uniform(0.2, 0.8) * (length - hole)) for length in picture.size)
        mask.paste(255, (left, top, left + hole, top + hole))
    else:
        mask.paste(255, (0, int(picture.height * (1 - hidden)), *picture.size))
    return Image.composite(Image.new(picture.mode, picture.size, "black"), picture, mask), mask


def noisy(picture: Image.Image, deviation: float, random: np.random.Generator) -> Image.Image:
    """A grey picture gets grey noise."""
    pixels = np.asarray(picture)
    is_grey = (pixels == pixels[..., :1]).all()
    noise = random.normal(0, 255 * deviation, (*pixels.shape[:2], 1 if is_grey else 3))
    return Image.fromarray((pixels + noise).round().clip(0, 255).astype(np.uint8))


def blurred(picture: Image.Image, deviation: float) -> Image.Image:
    return picture.filter(ImageFilter.GaussianBlur(deviation))


def corrupt(codes: np.ndarray, codebook_size: int, share: float, random: np.random.Generator) -> np.ndarray:
    """A copy with this share of the codes replaced by others at random."""
    corrupted = codes.copy().ravel()
    places = random.choice(codes.size, round(share * codes.size), replace=False)
    corrupted[places] = (corrupted[places] + random.integers(1, codebook_size, len(places))) % codebook_size
    return corrupted.reshape(codes.shape)
