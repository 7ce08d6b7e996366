"""PP-OCR's detector and recogniser, whose files RapidOCR carries.

RapidOCR's own pipeline enlarges small pictures, pads short lines and tests each line's direction. Leaving those out
halves the time, and the layout needs each character's place.
"""

import math
from collections import ChainMap
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from wordsight.batching import in_groups
from wordsight.bundled import package_file
from wordsight.errors import import_extra
from wordsight.hardware import cpu_threads, onnx_runtime

cv2 = import_extra("cv2", "ocr")

_STRIDE = 32  # the detector's sides are multiples of this
_BAND_PIXELS, _OVERLAP = 2_000_000, 64  # a larger picture is searched in bands, so that memory stays flat
_INK, _BOX, _GROWTH = 0.3, 0.5, 1.6  # PP-OCR's thresholds for a pixel and for a box, and its margin around a box
_LINE_HEIGHT, _STEP = 48, 8  # of the recogniser's input, and its width for each output
SQ = 1
_WIDEST, _BATCH = 6000, 600  # pixels of one line, and of the short ones that are read together


class Line(NamedTuple):
    text: str
    confidence: float
    places: np.ndarray  # of each character, from 0 to 1 along the box


class Networks:
    def __init__(self) -> None:
        self._detector = _session("PP-OCRv6_det_small.onnx", cpu_threads())
        self._recogniser = _session("PP-OCRv6_rec_small.onnx", 1)  # lines are too small to share out; each gets a core
        alphabet = self._recogniser.get_modelmeta().custom_metadata_map["character"]
        self._characters = ["", *alphabet.splitlines(), " "]

    def boxes(self, pixels: np.ndarray, scale: float) -> np.ndarray:
        """(boxes, 4, 2) corners, clockwise from the top left, found with the picture at this scale."""
        size = np.array(pixels.shape[1::-1])
        width, height = (np.maximum(1, np.round(size * scale / _STRIDE)) * _STRIDE).astype(int).tolist()
        chances = self._text_chances(_resized(pixels, width, height))
        marked = cv2.dilate((chances > _INK).astype(np.uint8), np.ones((2, 2), np.uint8))
        found = []
        for outline in cv2.findContours(marked, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
            centre, (across, down), angle = cv2.minAreaRect(outline)
            if min(across, down) >= 2 and _mean_within(chances, outline) >= _BOX:
                margin = _GROWTH * across * down / (across + down)
                found.append(_clockwise(cv2.boxPoints((centre, (across + margin, down + margin), angle))))
        return np.reshape(found, (-1, 4, 2)) * size / (width, height)

    def read(self, pixels: np.ndarray, boxes: np.ndarray) -> list[Line]:
        """Each box, from its first corner towards its second."""
        strips, by_width = [_cut_out(pixels, box) for box in boxes], dict[int, list[int]]()
        for index, strip in enumerate(strips):
            by_width.setdefault(_STRIDE * math.ceil((strip.shape[1] + _STEP) / _STRIDE), []).append(index)
        batches = [(own, width) for width, same in by_width.items() for own in in_groups(same, 1 + _BATCH // width)]

        def lines(indices: list[int], width: int) -> dict[int, Line]:
            chances = _run(self._recogniser, [strips[index] for index in indices], width)
            return {at: self._line(own, strips[at].shape[1]) for at, own in zip(indices, chances, strict=True)}

        with ThreadPoolExecutor(min(cpu_threads(), 8)) as cores:
            read = ChainMap(*cores.map(lambda batch: lines(*batch), batches))
        return [read[index] for index in range(len(strips))]

    def _text_chances(self, pixels: np.ndarray) -> np.ndarray:
        rows, bands = max(4 * _OVERLAP, _BAND_PIXELS // pixels.shape[1] // _STRIDE * _STRIDE), []
        for top in range(0, len(pixels), rows):
            above = min(top, _OVERLAP)
            band = pixels[top - above : top + rows + _OVERLAP]
            bands.append(_run(self._detector, [band], band.shape[1])[0, 0, above : above + rows])
        return np.concatenate(bands)

    def _line(self, chances: np.ndarray, width: int) -> Line:
        best = chances.argmax(1)
        starts = np.flatnonzero(np.diff(best, prepend=-1))
        middles = (starts + np.append(starts[1:], len(best))) / 2
        starts, middles = starts[best[starts] > 0], middles[best[starts] > 0]
        text = "".join(self._characters[index] for index in best[starts])
        first, end = len(text) - len(text.lstrip()), len(text.rstrip())
        confidence = float(chances[starts, best[starts]].mean()) if text.strip() else 0
        return Line(text.strip(), confidence, middles[first:end] * _STEP / width)


def sides(boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lengths from each first corner to the second, and to the last."""
    across, down = (np.linalg.norm(boxes[..., corner, :] - boxes[..., 0, :], axis=-1) for corner in (1, 3))
    return across, down


def _session(name: str, threads: int) -> Any:
    runtime = onnx_runtime()
    options = runtime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = threads, 3
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    providers = [p for p in ("CUDAExecutionProvider", "CPUExecutionProvider") if p in runtime.get_available_providers()]
    return runtime.InferenceSession(str(package_file("rapidocr", f"models/{name}", "ocr")), options, providers)


def _run(session: Any, pictures: Sequence[np.ndarray], width: int) -> np.ndarray:
    values = np.zeros((len(pictures), 3, len(pictures[0]), width), np.float32)
    for row, pixels in zip(values, pictures, strict=True):
        row[::-1, :, : pixels.shape[1]] = pixels.transpose(2, 0, 1) / np.float32(127.5) - 1  # they were trained on BGR
    return np.asarray(session.run(None, {"x": values})[0])


def _resized(pixels: np.ndarray, width: int, height: int) -> np.ndarray:
    is_much_smaller = 1.5 * height < len(pixels)
    return np.asarray(
        cv2.resize(pixels, (width, height), interpolation=cv2.INTER_AREA if is_much_smaller else cv2.INTER_LINEAR)
    )


def _mean_within(chances: np.ndarray, outline: np.ndarray) -> float:
    left, top, width, height = cv2.boundingRect(outline)
    inside = cv2.fillPoly(np.zeros((height, width), np.uint8), [outline - (left, top)], 1)
    return float(cv2.mean(chances[top : top + height, left : left + width], inside)[0])


def _clockwise(corners: np.ndarray) -> np.ndarray:
    """The first side is the one that runs most to the right. A slanted line's is its long one."""
    edges = np.roll(corners, -1, axis=0) - corners
    lengths = np.linalg.norm(edges, axis=1)
    return np.roll(corners, -int(np.argmax(edges[:, 0] / lengths + 0.5 * (lengths > 1.5 * lengths.min()))), axis=0)


def _cut_out(pixels: np.ndarray, box: np.ndarray) -> np.ndarray:
    width, height = (max(2, round(float(side))) for side in sides(box))
    warp = cv2.getAffineTransform(
        box[[0, 1, 3]].astype(np.float32), np.array([[0, 0], [width, 0], [0, height]], np.float32)
    )
    strip = cv2.warpAffine(pixels, warp, (width, height), flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
    return _resized(strip, int(np.clip(SQ * _LINE_HEIGHT * width / height, 2 * _STEP, _WIDEST)), _LINE_HEIGHT)
