"""Shapes, and their SVG. All markup is built here from checked words and numbers, and never from a reply's text."""

import io
import re
from collections.abc import Container, Sequence
from dataclasses import dataclass

import numpy as np
import resvg_py
from PIL import Image, ImageColor

from wordsight.tokenizers.plain.palette import AIR, COMMON, UNKNOWN, Palette

CANVAS = 100  # its width; the height follows the picture's
# Each kind, and the numbers that follow it.
FORMS = {
    "box": "X Y WIDTH HEIGHT",
    "oval": "CENTRE_X CENTRE_Y WIDTH HEIGHT",
    "polygon": "X Y X Y X Y ...",
    "blob": "X Y X Y X Y ...",
    "line": "THICKNESS X Y X Y ...",
}
HEX_COLOUR = re.compile(r"#([0-9a-f]{3}){1,2}")
_NUMBER = re.compile(r"-?([0-9]{1,4}(\.[0-9]*)?|\.[0-9]+)")


@dataclass(frozen=True)
class Shape:
    colour: str
    kind: str
    numbers: tuple[float, ...]

    def __str__(self) -> str:
        return f"{self.colour} {self.kind} {_written(self.numbers)}"


def read_shape(line: str, palette: Container[str]) -> Shape:
    """Raises a ValueError that says what is wrong with the line."""
    words = line.lower().split()
    (colour, kind, *_), numbers = [*words, "", ""], words[2:]
    if colour not in palette and colour not in COMMON and not HEX_COLOUR.fullmatch(colour):
        raise ValueError(f"{colour!r:.40} is no CSS colour name.")
    if kind not in FORMS:
        raise ValueError(f"{kind!r:.40} is no kind of shape. The kinds are {', '.join(FORMS)}.")
    least = len(FORMS[kind].removesuffix("...").split())
    is_complete = len(numbers) in (range(least, 2000, 2) if FORMS[kind].endswith("...") else [least])
    if not is_complete or not all(map(_NUMBER.fullmatch, numbers)):
        raise ValueError(f"After {kind} come the numbers {FORMS[kind]}")
    return Shape(colour, kind, tuple(round(float(number), 2) for number in numbers))


def svg_of(shapes: Sequence[Shape], palette: Palette, size: tuple[int, int]) -> str:
    """`air` rubs out what lies behind it."""
    area, body = f'width="{CANVAS}" height="{canvas_height(size):g}"', ""
    for number, shape in enumerate(shapes):
        if shape.colour in (AIR, UNKNOWN):
            mask = f'<mask id="air{number}" maskUnits="userSpaceOnUse" x="0" y="0" {area}><rect {area} fill="#fff"/>'
            body = f'{mask}{_element(shape, "#000", 255)}</mask>\n<g mask="url(#air{number})">\n{body}</g>\n'
        else:
            *levels, opacity = palette.get(shape.colour) or (*ImageColor.getrgb(shape.colour), 255)
            body += _element(shape, f"#{bytes(levels).hex()}", opacity) + "\n"
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{size[0]}" height="{size[1]}" '
        f'viewBox="0 0 {CANVAS} {canvas_height(size):g}">\n{body}</svg>\n'
    )


def painted(shapes: Sequence[Shape], palette: Palette, size: tuple[int, int]) -> np.ndarray:
    """RGBA pixels. Those that are see-through are white, for programs that drop the opacity."""
    png = resvg_py.svg_to_bytes(svg_string=svg_of(shapes, palette, size), skip_system_fonts=True)
    pixels = np.array(Image.open(io.BytesIO(bytes(png))).convert("RGBA"))
    pixels[pixels[..., 3] == 0] = COMMON[AIR]
    return pixels


def canvas_height(size: Sequence[int]) -> float:
    return CANVAS * size[1] / size[0]


def _element(shape: Shape, colour: str, opacity: int) -> str:
    numbers, faded = np.array(shape.numbers), f' opacity="{opacity / 255:.3f}"' * (opacity < 255)
    if shape.kind == "line":
        stroke = f'stroke="{colour}" stroke-width="{abs(numbers[0]):g}" stroke-linecap="round" stroke-linejoin="round"'
        return f'<path d="{_curve(numbers[1:].reshape(-1, 2), False)}" fill="none" {stroke}{faded}/>'
    if shape.kind == "box":
        (x, y), (width, height) = np.minimum(numbers[:2], numbers[:2] + numbers[2:]), abs(numbers[2:])
        outline = f'rect x="{x:g}" y="{y:g}" width="{width:g}" height="{height:g}"'
    elif shape.kind == "oval":
        outline = 'ellipse cx="{:g}" cy="{:g}" rx="{:g}" ry="{:g}"'.format(*numbers[:2], *abs(numbers[2:]) / 2)
    elif shape.kind == "polygon":
        outline = f'polygon points="{_written(shape.numbers)}"'
    else:
        outline = f'path d="{_curve(numbers.reshape(-1, 2), True)}Z"'
    return f'<{outline} fill="{colour}"{faded}/>'


def _curve(points: np.ndarray, is_closed: bool) -> str:
    """Catmull-Rom's spline through the points, as Bézier curves. Handles are in proportion to their stretch."""
    if is_closed and len(points) > 3 and (points[0] == points[-1]).all():
        points = points[:-1]
    padded = np.vstack([points[-1:], points, points[:2]] if is_closed else [points[:1], points, points[-1:]])
    lengths = np.hypot(*np.diff(padded, axis=0).T)[:, None]
    slopes = (padded[2:] - padded[:-2]) / np.maximum(lengths[1:] + lengths[:-1], 1e-9)
    starts, ends, thirds = padded[1:-2], padded[2:-1], lengths[1:-1] / 3
    stretches = np.hstack([starts + slopes[:-1] * thirds, ends - slopes[1:] * thirds, ends])
    return f"M{_written(points[0])}" + "".join(f"C{_written(stretch)}" for stretch in stretches)


def _written(numbers: Sequence[float] | np.ndarray) -> str:
    return " ".join(f"{round(number, 2) + 0:g}" for number in numbers)
