"""Pixel art and flat graphics, drawn without the tokenizers that are under test."""

import numpy as np
from PIL import Image, ImageColor, ImageDraw


def art(text, cell=1):
    """From rows of CSS colour names, and air."""
    rows = [row.split() for row in text.strip().splitlines()]
    cells = [[(0, 0, 0, 0) if word == "air" else (*ImageColor.getrgb(word), 255) for word in row] for row in rows]
    return Image.fromarray(np.array(cells, np.uint8).repeat(cell, 0).repeat(cell, 1))


def random_art(side, colours=("red", "blue", "black", "gold"), seed=0):
    return "\n".join(map(" ".join, np.random.default_rng(seed).choice(colours, (side, side))))


def icon(colour="tomato", background="white", side=128):
    picture = Image.new("RGBA", (512, 512), background)
    draw = ImageDraw.Draw(picture)
    draw.ellipse((60, 60, 450, 450), colour)
    draw.rectangle((150, 230, 360, 290), "navy")
    draw.polygon([(256, 90), (320, 200), (190, 200)], "gold")
    return picture.resize((side, side), Image.Resampling.BOX)


def looks(picture):
    """Equal for pictures that differ only under what is see-through."""
    return picture.size, picture.convert("RGBA").convert("RGBa").tobytes()
