"""What a hole can borrow from elsewhere: from examples, and from the rest of its own picture.

Pixels are (batch, 3, height, width) in [-1, 1]. `missing` is (1, 1, height, width), and 1 in the holes.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import torch
import torch.nn.functional as F
from einops import rearrange
from scipy import ndimage

from wordsight.tasks.pairs.large import scaled
from wordsight.tasks.restore.filler import smooth_fill

NEIGHBOURS = 10
_SCRATCH = 4  # pixels from a known one; a hole no deeper than this hides no structure
_PATCH, _SEARCH = 16, 48  # of texture, in pixels of the scale at which the hole is `_DEPTH` deep
_DEPTH = 12
Box = tuple[int, int, int, int]  # left, top, right, bottom


@dataclass(frozen=True)
class Hole:
    box: Box
    depth: int


def deep_holes(missing: np.ndarray) -> list[Hole]:
    """In a (height, width) mask, deepest first. Scratches that run into a hole don't widen its box."""
    depths = ndimage.distance_transform_cdt(missing)
    parts = ndimage.find_objects(ndimage.label(depths > _SCRATCH)[0])
    holes = [
        Hole(grown((x.start, y.start, x.stop, y.stop), _SCRATCH, missing.shape), int(depths[y, x].max()))
        for y, x in parts
    ]
    return sorted(holes, key=lambda hole: -hole.depth)


def grown(box: Box, margin: int, shape: tuple[int, ...]) -> Box:
    left, top, right, bottom = box
    return max(0, left - margin), max(0, top - margin), min(shape[-1], right + margin), min(shape[-2], bottom + margin)


def window_around(box: Box, side: int, shape: tuple[int, ...]) -> Box:
    """A square of twice the box's size and at least `side`, moved and cut to fit into the picture."""
    left, top, right, bottom = box
    span = max(side, 2 * (right - left), 2 * (bottom - top))
    width, height = min(span, shape[-1]), min(span, shape[-2])
    x = int(np.clip((left + right - width) // 2, 0, shape[-1] - width))
    y = int(np.clip((top + bottom - height) // 2, 0, shape[-2] - height))
    return x, y, x + width, y + height


def cropped(pixels: torch.Tensor, box: Box) -> torch.Tensor:
    return pixels[..., box[1] : box[3], box[0] : box[2]]


def nearest_examples(
    pixels: torch.Tensor, pool: torch.Tensor, missing: torch.Tensor | None = None, count: int = NEIGHBOURS
) -> torch.Tensor:
    weights = torch.ones_like(pixels) if missing is None else 1 - missing.expand_as(pixels)
    distances = torch.cat([(part - pixels).square_().flatten(1) @ weights.flatten() for part in pool.split(256)])
    return distances.argsort(stable=True)[:count]


def own_examples(pixels: torch.Tensor, missing: torch.Tensor, window: Box, hole: torch.Tensor) -> torch.Tensor:
    """Squares of the picture near `window`, at the scale of its square `hole`, that are intact where that is not."""
    side, width, height = hole.shape[-1], window[2] - window[0], window[3] - window[1]
    region = grown(window, 2 * max(width, height), pixels.shape)
    size = (round((region[3] - region[1]) * side / height), round((region[2] - region[0]) * side / width))
    stride = max(1, side // 8)
    lost = F.conv2d(F.adaptive_avg_pool2d(cropped(missing, region), size), hole, stride=stride)[0, 0]
    squares = scaled(cropped(pixels, region), size)[0].unfold(1, side, stride).unfold(2, side, stride)
    return rearrange(squares, "c y x h w -> y x c h w")[lost < hole.sum() / 8]  # a scratch through it is no obstacle


def blended_in(source: torch.Tensor, pixels: torch.Tensor, missing: torch.Tensor) -> torch.Tensor:
    """`source` in the holes of `pixels`, shifted in colour so that no seam shows."""
    return source + smooth_fill(pixels - source, 1 - missing)


def add_texture(pixels: torch.Tensor, missing: torch.Tensor, hole: Hole) -> None:
    """A filled hole is smooth. Give it, in place, the fine detail of intact patches that are otherwise alike."""
    step = math.ceil(hole.depth / _DEPTH)
    region = grown(hole.box, (_SEARCH + _PATCH) * step, pixels.shape)
    pixels, missing, patch = cropped(pixels, region), cropped(missing, region), _PATCH * step
    if min(pixels.shape[2:]) < 2 * patch:
        return
    detail = _smoothed(pixels, 2 * step).neg_().add_(pixels)
    lost = F.max_pool2d(missing, step)
    energy = smooth_fill(F.avg_pool2d(detail.norm(dim=1, keepdim=True).square_(), step) / 3, 1 - lost)
    outline = F.avg_pool2d(pixels, step) - F.avg_pool2d(detail, step)
    guide = torch.cat([outline, 3 * _smoothed(energy, 3).clamp(min=0).sqrt()], 1)
    left, top, right, bottom = (edge - origin for edge, origin in zip(hole.box, 2 * region[:2], strict=True))
    copies = [
        [(x * step, y * step, x * step + patch, y * step + patch) for y, x in corners]
        for corners in _matches(guide, lost, (left // step, top // step, right // step, bottom // step))
    ]
    taper = torch.hann_window(patch + 2, periodic=False)[1:-1]
    taper, weights = taper * taper[:, None], torch.zeros_like(missing)
    for target, _ in copies:
        cropped(weights, target).add_(taper)
    # Faded in from the rim, where the fill has detail of its own.
    fade, box = torch.zeros_like(missing), (left, top, right, bottom)
    cropped(fade, box).copy_(cropped(_smoothed(missing, _SCRATCH).mul_(2).sub_(1).clamp_(min=0).mul_(missing), box))
    fade /= weights.clamp_(min=1e-9)
    for target, source in copies:
        cropped(pixels, target).addcmul_(cropped(detail, source), taper * cropped(fade, target))


def _matches(guide: torch.Tensor, lost: torch.Tensor, box: Box) -> Iterator[tuple[tuple[int, int], tuple[int, int]]]:
    """For overlapping patches in the box that have lost pixels: their corner, and that of the best intact patch."""
    is_spoilt = F.avg_pool2d(lost, _PATCH, 1)[0, 0] > 0
    lengths = F.avg_pool2d(guide.square().sum(1, keepdim=True), _PATCH, 1, divisor_override=1)[0, 0]
    rows, columns = (
        np.unique(np.arange(start - _PATCH // 2, stop, _PATCH // 2).clip(0, count - 1)).tolist()
        for start, stop, count in zip(box[1::-1], box[:1:-1], is_spoilt.shape, strict=True)
    )
    for y, x in product(rows, columns):
        near = grown((x, y, x + 1, y + 1), _SEARCH, is_spoilt.shape)
        if not is_spoilt[y, x] or cropped(is_spoilt, near).all():
            continue
        area = guide[:, :, near[1] : near[3] + _PATCH - 1, near[0] : near[2] + _PATCH - 1]
        distances = cropped(lengths, near) - 2 * F.conv2d(area, guide[:, :, y : y + _PATCH, x : x + _PATCH])[0, 0]
        best = divmod(int(distances.masked_fill(cropped(is_spoilt, near), torch.inf).argmin()), distances.shape[1])
        yield (y, x), (near[1] + best[0], near[0] + best[1])


def _smoothed(planes: torch.Tensor, radius: int) -> torch.Tensor:
    return torch.from_numpy(ndimage.uniform_filter(planes.numpy(), 2 * radius + 1, axes=(2, 3)))
