"""Plain graphics, pages and charts, to train and measure CAT on: `python -m fitting.drawn FOLDER COUNT SEED`.

COUNT pictures of each kind are written to FOLDER/KIND.
"""

import io
import string
import sys
from collections.abc import Callable
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from PIL import Image, ImageDraw, ImageFont

SIDE = 256
FONTS = sorted(
    path
    for pattern in ("DejaVuSans*.ttf", "DejaVuSerif*.ttf", "STIXGeneral*.ttf")
    for path in Path(mpl.get_data_path(), "fonts/ttf").glob(pattern)
    if "Display" not in path.name
)
_SHARP = 3  # shapes are drawn this many times too large, and shrunk for smooth edges
Random = np.random.Generator


def colour(random: Random, low: int = 0, high: int = 256) -> tuple[int, ...]:
    return tuple(random.integers(low, high, 3).tolist())


def words(random: Random, count: int) -> str:
    return " ".join("".join(random.choice(list(string.ascii_lowercase), random.integers(2, 9))) for _ in range(count))


def graphic(random: Random) -> Image.Image:
    """One to three shapes on a flat colour or a gradient."""
    side, ground = SIDE * _SHARP, colour(random)
    ramp = Image.linear_gradient("L").resize((side, side)).rotate(90 * int(random.integers(4)))
    ends = (ground, ground if random.random() < 0.5 else colour(random))
    picture = Image.composite(*(Image.new("RGB", (side, side), end) for end in ends), ramp)
    pen = ImageDraw.Draw(picture)
    for _ in range(random.integers(1, 4)):
        centre, radii = random.uniform(0.15, 0.85, 2) * side, random.uniform(0.08, 0.35, 2) * side
        box, shape = [*(centre - radii), *(centre + radii)], random.integers(3)
        if shape == 0:
            pen.ellipse(box, colour(random))
        elif shape == 1:
            pen.rounded_rectangle(box, int(random.uniform(0, 0.6) * radii.min()), colour(random))
        else:
            pen.regular_polygon((*centre, radii[0]), int(random.integers(3, 7)), random.uniform(0, 360), colour(random))
    return picture.reduce(_SHARP)


def page(random: Random) -> Image.Image:
    """A heading and paragraphs of made-up words, mostly dark on light."""
    paper, ink = colour(random, 225), colour(random, 0, 70)
    if random.random() < 0.2:
        paper, ink = ink, paper
    picture = Image.new("RGB", (SIDE, SIDE), paper)
    pen, font, size = ImageDraw.Draw(picture), FONTS[random.integers(len(FONTS))], int(random.integers(10, 20))
    left, top = random.integers(4, 20, 2).tolist()
    pen.text((left, top), words(random, 2).title(), ink, ImageFont.truetype(font, 1.6 * size))
    for line in range(top + 5 * size // 2, SIDE - size, int(size * random.uniform(1.15, 1.6))):
        if random.random() > 0.1:
            pen.text((left, line), words(random, 10).capitalize(), ink, ImageFont.truetype(font, size))
    return picture


def chart(random: Random) -> Image.Image:
    """Lines, bars, points or a pie."""
    figure = Figure((SIDE / 80, SIDE / 80), dpi=80)
    panel = figure.add_axes((0.16, 0.12, 0.8, 0.76))
    kind, count = random.integers(4), int(random.integers(4, 30))
    colours = [np.array(colour(random)) / 255 for _ in range(6)]
    if kind == 0:
        for shade in colours[: random.integers(1, 4)]:
            panel.plot(random.normal(size=count).cumsum(), color=shade)
    elif kind == 1:
        panel.bar(range(count // 2), random.uniform(1, 100, count // 2), color=colours[0])
    elif kind == 2:
        panel.scatter(*random.normal(size=(2, 3 * count)), s=random.uniform(5, 40), color=colours[0])
    else:
        panel.pie(random.uniform(1, 5, 5), labels=words(random, 5).split(), colors=colours)
    panel.set_title(words(random, 2).capitalize())
    panel.grid(bool(random.integers(2)))
    figure.savefig(file := io.BytesIO(), format="png")
    return Image.open(file).convert("RGB")


KINDS: dict[str, Callable[[Random], Image.Image]] = {"graphics": graphic, "pages": page, "charts": chart}


def main(folder: Path, count: int, seed: int) -> None:
    random = np.random.default_rng(seed)
    for kind, draw in KINDS.items():
        (folder / kind).mkdir(parents=True, exist_ok=True)
        for number in range(count):
            draw(random).save(folder / kind / f"{number:04}.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
