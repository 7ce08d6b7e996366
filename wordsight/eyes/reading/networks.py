"""PP-OCR's detector and recogniser, whose files RapidOCR carries.

RapidOCR's own pipeline enlarges small pictures, pads short lines, tests each line's direction and reads every line at
full size. Leaving those out about halves the time, and the layout needs each character's place.
"""

import math
from collections import ChainMap
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wordsight.batching import in_groups
from wordsight.bundled import package_file
from wordsight.errors import import_extra
from wordsight.hardware import cpu_threads, onnx_providers, onnx_runtime

cv2 = import_extra("cv2", "ocr")

_STRIDE = 32  # the detector's sides are multiples of this
_BAND_PIXELS, _OVERLAP = 2_000_000, 64  # a larger picture is searched in bands, so that memory stays flat
_INK, _BOX, _GROWTH = 0.3, 0.5, 1.6  # PP-OCR's thresholds for a pixel and for a box, and its margin around a box
_STEP = 8  # the recogniser's input width for each output
_CLEAR, _READ_AGAIN = 0.9, 0.1  # a line with a character less sure is read again, up to this share of all the text
_FREE_LENGTH = 15  # in heights: so much is read again however little there is
_WIDEST, _BATCH = 6000, 600  # pixels of one line, and of the short ones that are read together


class _Look(NamedTuple):
    height: int  # of the recogniser's input
    trim: float  # the share of a box that is cut from its top, and from its bottom
    scale: int  # the input's width for a square box


_QUICK, _CAREFUL = _Look(32, 0.12, 40), _Look(48, 0, 48)  # it was trained on the second


class Line(NamedTuple):
    text: str
    confidence: float
    weakest: float  # the confidence in its least sure character
    places: np.ndarray  # of each character, from 0 to 1 along the box


class Networks:
    def __init__(self) -> None:
        self._detector = _session(str(_file("det")), cpu_threads())
        # Lines are too small to share out, so each gets a core of its own.
        self._recogniser = _session(_for_any_height(_file("rec")), 1)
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
        """As `skim`, with the most doubtful lines read again at the recogniser's own size."""
        lines, lengths = self.skim(pixels, boxes), np.divide(*sides(boxes))
        doubtful = np.array(
            [at for at in np.argsort([line.weakest for line in lines]) if lines[at].weakest < _CLEAR], int
        )
        again = doubtful[np.cumsum(lengths[doubtful]) <= _FREE_LENGTH + _READ_AGAIN * lengths.sum()]
        for index, line in zip(again, self.skim(pixels, boxes[again], _CAREFUL), strict=True):
            lines[index] = line
        return lines

    def skim(self, pixels: np.ndarray, boxes: np.ndarray, look: _Look = _QUICK) -> list[Line]:
        """Each box, from its first corner towards its second."""
        strips, by_width = [_cut_out(pixels, box, look) for box in boxes], dict[int, list[int]]()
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
        sure = chances[starts, best[starts]] if text.strip() else np.zeros(1)
        return Line(text.strip(), float(sure.mean()), float(sure.min()), middles[first:end] * _STEP / width)


def sides(boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lengths from each first corner to the second, and to the last."""
    across, down = (np.linalg.norm(boxes[..., corner, :] - boxes[..., 0, :], axis=-1) for corner in (1, 3))
    return across, down


def _file(network: str) -> Path:
    return package_file("rapidocr", f"models/PP-OCRv6_{network}_small.onnx", "ocr")


def _for_any_height(path: Path) -> bytes:
    """The recogniser is convolutional up to one pooling over three rows, which becomes a mean over all."""
    import onnx

    model = onnx.load(path)
    graph = model.graph
    del graph.value_info[:]
    graph.input[0].type.tensor_type.shape.dim[2].dim_param = "height"
    ((place, pooling),) = ((place, node) for place, node in enumerate(graph.node) if node.op_type == "AveragePool")
    for setting in pooling.attribute:
        if setting.name in ("kernel_shape", "strides"):
            setting.ints[0] = 1
    mean = onnx.helper.make_node("ReduceMean", [pooling.input[0]], ["mean_of_rows"], axes=[2])
    pooling.input[0] = mean.output[0]
    graph.node.insert(place, mean)
    return bytes(model.SerializeToString())


def _session(model: str | bytes, threads: int) -> Any:
    runtime = onnx_runtime()
    options = runtime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = threads, 3
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    return runtime.InferenceSession(model, options, onnx_providers())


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


def _cut_out(pixels: np.ndarray, box: np.ndarray, look: _Look) -> np.ndarray:
    width, height = (max(2, round(float(side))) for side in sides(box))
    warp = cv2.getAffineTransform(
        box[[0, 1, 3]].astype(np.float32), np.array([[0, 0], [width, 0], [0, height]], np.float32)
    )
    strip = cv2.warpAffine(pixels, warp, (width, height), flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
    trim = round(look.trim * height)
    length = int(np.clip(look.scale * width / height, 2 * _STEP, _WIDEST))
    return _resized(strip[trim : height - trim], length, look.height)
