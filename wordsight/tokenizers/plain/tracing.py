"""A picture as a few shapes: its regions of one colour, each as the simplest shape that shows just that region."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.spatial import ConvexHull
from skimage import measure

from wordsight.tokenizers.plain.palette import AIR, COMMON, UNKNOWN, Colour, appearance, nearest_colours, palette_of
from wordsight.tokenizers.plain.svg import CANVAS, Shape, canvas_height, painted

_SIDE = 256  # pixels, at which a picture is traced
_BOX = Image.Resampling.BOX
_SAME = 6  # levels within which neighbours are of one colour
_TOLERANCES = (0.2, 0.4, 0.8, 1.6, 3.2)  # how far an outline may stray, on the canvas
_NUMBER_COST = 0.6  # the area on the canvas that a further number must set right
_MOST_POINTS = 60
_SMALLEST = 8  # pixels of a region
_UNSEEN = _SIDE**2 / 8  # the squared error of a region too faint to be worth a shape


def trace(
    pictures: Sequence[Image.Image], budget: int, hidden: np.ndarray | None
) -> tuple[list[list[Shape]], dict[str, Colour]]:
    """Each RGBA picture's shapes, from back to front, and the palette that they share."""
    labels, palette = _labelled(pictures, hidden)
    traced = [_shapes(own, palette, budget) for own in labels]
    if hidden is not None:
        holes = np.asarray(_at_working_size(Image.fromarray(hidden.astype(np.float32)))) > 0
        traced[-1] += _shapes(holes.astype(int), {AIR: COMMON[AIR], UNKNOWN: COMMON["black"]}, budget)
    used = {shape.colour for shapes in traced for shape in shapes}
    return traced, {name: colour for name, colour in palette.items() if name in used}


def count_regions(picture: Image.Image, hidden: np.ndarray | None) -> int:
    """About as many shapes would be needed to lose nothing."""
    (labels,), _ = _labelled([picture], hidden)
    return int(np.sum(np.bincount(measure.label(labels + 1, connectivity=1).ravel()) >= _SMALLEST))


def _labelled(pictures: Sequence[Image.Image], hidden: np.ndarray | None) -> tuple[list[np.ndarray], dict[str, Colour]]:
    # Colours are read before a small picture is enlarged, which blends them further.
    pixels = [np.asarray(_at_working_size(own) if max(own.size) > _SIDE else own) for own in pictures]
    if hidden is not None:  # what is around a hole runs on under it
        hole = np.asarray(Image.fromarray(hidden.astype(np.float32)).resize(pixels[-1].shape[1::-1], _BOX)) > 0
        pixels[-1] = pixels[-1][tuple(ndimage.distance_transform_edt(hole, return_indices=True)[1])]
    pures = list(map(_is_pure, pixels))
    palette = palette_of(np.concatenate([own[pure] for own, pure in zip(pixels, pures, strict=True)]), False, _SAME / 2)
    return [_labels(own, pure, palette) for own, pure in zip(pixels, pures, strict=True)], palette


def _is_pure(pixels: np.ndarray) -> np.ndarray:
    """False on an edge, where a pixel lies between the colours around it, since it is a blend of them."""
    looks, window = appearance(pixels), (3, 3, 1)
    between = np.minimum(ndimage.maximum_filter(looks, window) - looks, looks - ndimage.minimum_filter(looks, window))
    blend = np.linalg.norm(between, axis=-1)
    return np.asarray(blend <= max(_SAME, blend.min()))


def _at_working_size(picture: Image.Image) -> Image.Image:
    width, height = (max(1, round(side * _SIDE / max(picture.size))) for side in picture.size)
    return picture.resize((width, height), _BOX if width < picture.width else Image.Resampling.BILINEAR)


def _shapes(labels: np.ndarray, palette: dict[str, Colour], budget: int) -> list[Shape]:
    names, colours = list(palette), appearance(np.array(list(palette.values())))
    regions = measure.label(labels + 1, connectivity=1)
    colour_of = np.zeros(regions.max() + 1, int)
    colour_of[regions] = labels
    # See-through regions at the border need no shape.
    border = np.unique(np.concatenate([regions[0], regions[-1], regions[:, 0], regions[:, -1]]))
    outside = border[colour_of[border] == names.index(AIR)] if AIR in palette else border[:0]
    regions = _merged(regions, colours[colour_of], outside, budget)
    areas = {region.label: region.area_filled + region.area_bbox for region in measure.regionprops(regions)}
    order = sorted(areas.keys() - set(outside), key=lambda region: -areas[region])
    shapes, is_ahead = [], ~np.isin(regions, outside)
    for region in order:
        is_ahead &= ~(own := regions == region)
        shapes.append(_fitted(names[colour_of[region]], own, is_ahead))
    return shapes or [Shape(AIR, "box", (0, 0, CANVAS, round(canvas_height(labels.T.shape), 1)))]


def _labels(pixels: np.ndarray, pure: np.ndarray, palette: dict[str, Colour]) -> np.ndarray:
    """Each pixel's place in the palette, at the working size: the nearest of the pure colours that lie around it."""
    nearest, looks = nearest_colours(pixels, palette), appearance(np.asarray(_at_working_size(Image.fromarray(pixels))))
    best, labels = np.full(looks.shape[:2], np.inf), np.zeros(looks.shape[:2], int)
    for label in np.unique(nearest[pure]):
        away = ndimage.distance_transform_edt(~(pure & (nearest == label))).astype(np.float32)
        away = np.asarray(_at_working_size(Image.fromarray(away)))
        colour = appearance(np.array(list(palette.values())[label]))
        cost = np.linalg.norm(looks - colour, axis=-1) + 100 * np.maximum(0, away - 2)
        labels[cost < best], best = label, np.minimum(best, cost)
    return labels


def _merged(regions: np.ndarray, colours: np.ndarray, outside: np.ndarray, budget: int) -> np.ndarray:
    """Within the budget. The regions that matter least go to the neighbour that looks most like them."""
    pairs = np.concatenate([np.stack([own[1:], own[:-1]], -1)[own[1:] != own[:-1]] for own in (regions, regions.T)])
    neighbours: dict[int, set[int]] = {region: set() for region in range(1, len(colours))}
    for first, second in np.unique(pairs, axis=0).tolist():
        neighbours[first].add(second)
        neighbours[second].add(first)
    areas, owners = np.bincount(regions.ravel()).astype(float), np.arange(len(colours))
    free = set(outside.tolist())

    def cheapest(region: int) -> tuple[float, int]:
        others = sorted(neighbours[region])
        if not others or region in free:
            return np.inf, 0
        errors = np.square(colours[others] - colours[region]).sum(1)
        cost = areas[region] * errors.min()
        return cost * (areas[region] >= _SMALLEST and cost >= _UNSEEN), others[errors.argmin()]

    costs = np.array([np.inf] + [cheapest(region)[0] for region in neighbours])
    while np.isfinite(costs.min()) and (len(neighbours) - len(free) > budget or costs.min() == 0):
        gone = int(costs.argmin())
        kept, touching = cheapest(gone)[1], neighbours.pop(gone)
        owners[owners == gone], costs[gone] = kept, np.inf
        areas[kept] += areas[gone]
        for region in touching:
            neighbours[region] = (neighbours[region] | (touching if region == kept else {kept})) - {gone, region}
        for region in touching:
            costs[region] = cheapest(region)[0]
    return np.asarray(owners[regions])


def _fitted(colour: str, own: np.ndarray, is_ahead: np.ndarray) -> Shape:
    """A shape must cover its own region, and may run on under those that are painted later."""
    size, unit = (own.shape[1], own.shape[0]), own.shape[1] / CANVAS
    # Reaching under its neighbours leaves no hairline between them.
    wanted = ndimage.binary_fill_holes(own | (ndimage.binary_dilation(own, iterations=2) & is_ahead))
    is_barred = ~wanted & ~is_ahead

    def cost(shape: Shape) -> float:
        cover = painted([replace(shape, colour="black")], {}, size)[..., 3] / 255
        wrong = np.square(1 - cover[own]).sum() + np.square(cover[is_barred]).sum()
        return float(wrong / unit**2 + _NUMBER_COST * len(shape.numbers))

    candidates = [Shape(colour, kind, _rounded(numbers / unit)) for kind, numbers in _outlines(own, wanted, is_barred)]
    return min(candidates, key=cost)


def _outlines(own: np.ndarray, wanted: np.ndarray, is_barred: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Kinds of shape and their numbers, in pixels."""
    rows, columns = np.nonzero(own)
    low, high = np.array([columns.min(), rows.min()]), np.array([columns.max(), rows.max()]) + 1
    yield "box", np.concatenate([low, high - low])
    yield "oval", np.concatenate([(low + high) / 2, high - low])
    outline = max(measure.find_contours(np.pad(wanted, 1), 0.5), key=len)[:, ::-1] - 0.5
    # An oval that is partly hidden is fitted to the part of its outline that shows.
    x, y = outline.T
    shows = ndimage.binary_dilation(is_barred)[
        y.astype(int).clip(0, own.shape[0] - 1), x.astype(int).clip(0, own.shape[1] - 1)
    ]
    if shows.sum() > 8:
        centre = outline.mean(0)
        x, y = (outline[shows] - centre).T
        a, b, c, d = np.linalg.lstsq(np.stack([x * x, y * y, x, y], 1), np.ones(len(x)))[0]
        if min(a, b) > 1 / (2 * _SIDE) ** 2 and (reach := 1 + c * c / (4 * a) + d * d / (4 * b)) < 100:
            yield "oval", np.array([*(centre - [c / (2 * a), d / (2 * b)]), *(2 * np.sqrt(reach / np.array([a, b])))])
    hull = outline[ConvexHull(outline).vertices]
    for points in (outline[:-1], hull):
        points = np.roll(points, -np.square(points - points.mean(0)).sum(1).argmax(), 0)  # starts at a corner
        for tolerance in _TOLERANCES:
            kept = measure.approximate_polygon(np.vstack([points, points[:1]]), tolerance * _SIDE / CANVAS)[:-1]
            if 3 <= len(kept) <= _MOST_POINTS:
                yield from (("polygon", kept.ravel()), ("blob", kept.ravel()))


def _rounded(numbers: np.ndarray) -> tuple[float, ...]:
    """Whole where that is near enough, since they read better."""
    return tuple(np.where(abs(numbers - numbers.round()) < 0.2, numbers.round(), numbers.round(1)).tolist())
