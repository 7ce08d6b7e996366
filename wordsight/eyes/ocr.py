"""The text in a picture or a clip, read by RapidOCR."""

from collections.abc import Sequence
from importlib.metadata import version

import numpy as np
from PIL import Image

from wordsight.bundled import package_file
from wordsight.errors import import_extra
from wordsight.hardware import cpu_threads, onnx_runtime

_MODELS = {
    "Det": "PP-OCRv6_det_small.onnx",
    "Cls": "ch_ppocr_mobile_v2.0_cls_mobile.onnx",
    "Rec": "PP-OCRv6_rec_small.onnx",
}
_FRAMES = 4  # of a clip
_LONGEST_SIDE = 2000
SIDE = _LONGEST_SIDE // 2  # a picture is decoded at least this large
_WIDEST = 4  # RapidOCR scales by the short side, so a thin strip would become huge


class TextReader:
    def __init__(self) -> None:
        # RapidOCR downloads any model whose file it is not given.
        paths = {f"{part}.model_path": package_file("rapidocr", f"models/{n}", "ocr") for part, n in _MODELS.items()}
        options = {
            "Global.log_level": "error",
            "EngineConfig.onnxruntime.intra_op_num_threads": cpu_threads(),
            "EngineConfig.onnxruntime.use_cuda": "CUDAExecutionProvider" in onnx_runtime().get_available_providers(),
        }
        self._engine = import_extra("rapidocr", "ocr").RapidOCR(params=options | {k: str(p) for k, p in paths.items()})
        self.identity = f"rapidocr/{version('rapidocr')}/{_FRAMES}"

    def lines(self, frames: Sequence[Image.Image]) -> np.ndarray:
        """In reading order. A clip's later frames add only what is new."""
        found: list[str] = []
        for frame in frames[1::2] if len(frames) > _FRAMES else frames:
            found += [line for line in self._read(frame) if line not in found]
        return np.array(found, str)

    def _read(self, picture: Image.Image) -> list[str]:
        picture = picture.copy()
        picture.thumbnail((_LONGEST_SIDE, _LONGEST_SIDE))
        shortest = max(picture.size) // _WIDEST
        page = Image.new("RGB", (max(picture.width, shortest), max(picture.height, shortest)), picture.getpixel((0, 0)))
        page.paste(picture)
        result = self._engine(page)
        # Pieces at one height are one line, so that a price stays with its item.
        lines: list[list[tuple[float, str]]] = []
        top = bottom = -1.0
        for box, text in zip(result.boxes, result.txts, strict=True) if getattr(result, "txts", None) else ():
            if not top < box[:, 1].mean() < bottom:
                top, bottom = box[:2, 1].mean(), box[2:, 1].mean()
                lines.append([])
            lines[-1].append((box[:, 0].min(), text.strip()))
        return [" ".join(text for _, text in sorted(line)) for line in lines]
