"""A picture's text as pieces, with the page turned upright."""

import numpy as np
from PIL import Image

from wordsight.eyes.reading.networks import Line, Networks, sides
from wordsight.eyes.reading.pieces import Piece

_FIRST_LOOK, _CLOSEST_LOOK = 600_000, 16_000_000  # pixels that the detector sees
_LEAST_SIDE = 640  # a smaller picture is enlarged, at most twice
_SMALL, _LEGIBLE = 11, 16  # heights of a line for the detector: too small to trust, and enough
_DOUBTFUL, _SURE, _CLEARLY = 0.5, 0.88, 0.05  # the recogniser's confidence
_LATIN = 0.9
_TRIED, _TRIED_LENGTH = 4, 6  # lines that decide which way is up, and how many heights of each
_CLOSER = 1.6
_LONG = 1.5  # a box this many times as long as it is thick shows its direction


class Ocr:
    def __init__(self) -> None:
        self._networks = Networks()

    def pieces(self, picture: Image.Image) -> tuple[list[Piece], np.ndarray]:
        """Also the upright picture's pixels, in which their places are measured."""
        pixels = np.asarray(picture)
        scale, boxes, turns = self._survey(pixels)
        if turns:
            pixels = np.ascontiguousarray(np.rot90(pixels, turns))
            boxes = self._networks.boxes(pixels, scale)
        read = [(box, line) for box, line in self._lines(pixels, boxes) if line.confidence >= _DOUBTFUL]
        if np.mean([own.isascii() for _, line in read for own in line.text] or [False]) > _LATIN:  # an icon reads as 會
            read = [
                (box, line)
                for box, line in read
                if line.text.isascii() or len(line.text) > 1 or not line.text.isalpha()
            ]
        level = _levelling(np.reshape([box for box, _ in read], (-1, 4, 2)))
        middle = np.array(pixels.shape[1::-1]) / 2
        return [_piece((box - middle) @ level + middle, line) for box, line in read], pixels

    def _survey(self, pixels: np.ndarray) -> tuple[float, np.ndarray, int]:
        """The detector's scale, its boxes, and the quarter turns to the left that put the page upright.

        A first look at a small size is enough, unless the text is small or close lines have run together.
        """
        area = pixels.shape[0] * pixels.shape[1]
        closest = min(2, (_CLOSEST_LOOK / area) ** 0.5)
        scale = min(np.clip(_LEAST_SIDE / max(pixels.shape), 1, 2), (_FIRST_LOOK / area) ** 0.5)
        boxes = self._networks.boxes(pixels, scale)
        turns, confidence = self._turns(pixels, boxes)
        height = scale * np.quantile(np.minimum(*sides(boxes)), 0.25) if len(boxes) else _LEGIBLE
        closer = scale * max(_LEGIBLE / height if height < _SMALL else 1, _CLOSER if confidence < _SURE else 1)
        if (closer := min(closest, closer if len(boxes) else min(1, 2 * scale))) < 1.2 * scale:
            return scale, boxes, turns
        boxes = self._networks.boxes(pixels, closer)
        return closer, boxes, turns if confidence >= _SURE else self._turns(pixels, boxes)[0]

    def _turns(self, pixels: np.ndarray, boxes: np.ndarray) -> tuple[int, float]:
        """Also how surely the starts of some typical lines are read that way up."""
        if not len(boxes):
            return 0, 0
        across, down = sides(boxes)
        is_sideways = down[down > _LONG * across].sum() > 2 * across[across > _LONG * down].sum()
        if is_sideways:
            boxes, (across, down) = np.roll(boxes, -1, axis=1), (down, across)
        lengths = np.cumsum(across)
        chosen = np.unique(np.searchsorted(lengths, (np.arange(_TRIED) + 0.5) / _TRIED * lengths[-1]))
        tried, kept = boxes[chosen], np.minimum(1, _TRIED_LENGTH * down / across)[chosen, None, None]
        tried[:, [1, 2]] = tried[:, [0, 3]] + kept * (tried[:, [1, 2]] - tried[:, [0, 3]])
        if (as_it_is := self._confidence(pixels, tried)) < _SURE + _CLEARLY:
            upside_down = self._confidence(pixels, np.roll(tried, 2, axis=1))
            if upside_down > max(_DOUBTFUL, as_it_is + _CLEARLY):
                return int(is_sideways) + 2, upside_down
        return int(is_sideways), as_it_is

    def _confidence(self, pixels: np.ndarray, boxes: np.ndarray) -> float:
        return float(np.mean([line.confidence for line in self._networks.skim(pixels, boxes)]))

    def _lines(self, pixels: np.ndarray, boxes: np.ndarray) -> list[tuple[np.ndarray, Line]]:
        """A tall box holds one narrow character, or text that runs up or down."""
        read = list(zip(boxes, self._networks.read(pixels, boxes), strict=True))
        for index, (box, line) in enumerate(read):
            across, down = sides(box)
            if down > _LONG * across and (line.confidence < _SURE or down > 2 * _LONG * across):
                turned = np.stack([np.roll(box, 1, axis=0), np.roll(box, -1, axis=0)])
                others = zip(turned, self._networks.read(pixels, turned), strict=True)
                read[index] = max([(box, line), *others], key=lambda own: own[1].confidence * min(len(own[1].text), 2))
        return read


def _levelling(boxes: np.ndarray) -> np.ndarray:
    """The rotation that makes a skewed page's lines level."""
    across, down = sides(boxes)
    steps = (boxes[:, 1] - boxes[:, 0])[across > 4 * down]
    steps = steps[np.abs(steps[:, 1]) < 0.5 * steps[:, 0]]
    if not len(steps):
        return np.eye(2)
    angle = np.quantile(np.arctan2(steps[:, 1], steps[:, 0]), 0.5, weights=steps[:, 0], method="inverted_cdf")
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def _piece(box: np.ndarray, line: Line) -> Piece:
    start, end, height = box[[0, 3]].mean(0), box[[1, 2]].mean(0), float(sides(box)[1])
    runs_across = abs(end[1] - start[1]) < 0.3 * (end[0] - start[0])
    centres = start[0] + line.places * (end[0] - start[0]) if runs_across else np.zeros(0)
    # The detector's margin is about a quarter of the box's height.
    left, right = (start[0] + height / 4, end[0] - height / 4) if runs_across else (box[:, 0].min(), box[:, 0].max())
    return Piece(line.text, float(min(left, right)), float(max(left, right)), float(box[:, 1].mean()), height, centres)
