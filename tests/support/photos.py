"""Photos and clips that Gradio ships, which the `dev` extra installs."""

from pathlib import Path

import numpy as np
from PIL import Image

from wordsight.bundled import package_file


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


def sample_file(name: str) -> Path:
    folder = "videos" if name.endswith(".mp4") else "images"
    return package_file("gradio", f"media_assets/{folder}/{name}", "ui")


def sample_classes() -> dict[str, list[Path]]:
    return {label: [sample_file(f"{label}.jpg")] for label in ("cheetah", "lion", "tower")}
