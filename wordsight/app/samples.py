"""Pictures for the demos: real photos that Gradio ships, and digits drawn here from a font."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFilter, ImageFont

from wordsight.bundled import package_file


def sample_file(name: str) -> Path:
    folder = "videos" if name.endswith(".mp4") else "images"
    return package_file("gradio", f"media_assets/{folder}/{name}", "ui")


def sample_classes() -> dict[str, list[Path]]:
    return {
        "cheetah": [sample_file("cheetah.jpg")],
        "lion": [sample_file("lion.jpg")],
        "tower": [sample_file("tower.jpg")],
    }


def sample_digits(each: int = 16, seed: int = 0) -> dict[str, list[Image.Image]]:
    """White on black, and bent at random so that no two are alike."""
    random = np.random.default_rng(seed)
    return {digit: [_bent_digit(digit, random) for _ in range(each)] for digit in "0123456789"}


def _bent_digit(digit: str, random: np.random.Generator) -> Image.Image:
    picture = Image.new("L", (112, 112))
    font = ImageFont.load_default(int(random.integers(96, 108)))
    ImageDraw.Draw(picture).text((56, 56), digit, 255, font, "mm", stroke_width=int(random.integers(0, 3)))
    corners = np.array([0, 0, 0, 112, 112, 112, 112, 0]) + random.normal(0, 6, 8)
    bent = picture.transform(picture.size, Image.Transform.QUAD, corners.tolist(), Image.Resampling.BILINEAR)
    return bent.filter(ImageFilter.GaussianBlur(1)).reduce(4).convert("RGB")


def sample_crops(photos: list[Path], each: int = 24) -> list[Image.Image]:
    """Many small examples out of a few photos."""
    random, crops = np.random.default_rng(0), []
    for path in photos:
        with Image.open(path) as photo:
            for _ in range(each):
                side = min(photo.size) * random.uniform(0.5, 1)
                left, top = random.uniform(0, 1, 2) * (np.array(photo.size) - side)
                crops.append(photo.convert("RGB").resize((64, 64), box=(left, top, left + side, top + side)))
    return crops
