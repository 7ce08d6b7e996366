"""The codec's rate and quality beside JPEG, WebP and H.264."""

import io
import math
from bisect import bisect_left
from collections.abc import Sequence
from fractions import Fraction
from functools import cache

import numpy as np
from PIL import Image
from pydantic import Field, PositiveInt

from wordsight.evaluation.base import Evaluation, Measurement, Record, Report, measured_mean, measured_means
from wordsight.evaluation.picture_metrics import psnr
from wordsight.evaluation.reconstruct import FrameSettings
from wordsight.media.clips import DEFAULT_FPS
from wordsight.media.examples import distinct_media
from wordsight.priors.codec import SHIPPED_PRIORS, Codec
from wordsight.tasks.models import Models

_QUALITIES = (5, 15, 30, 50, 75)
_RATE_FACTORS = (44, 36, 28, 20, 12)
_RATE, _GAIN = "bits a pixel", "dB at the same size"
_STILLS = ("JPEG", "WebP")


class CompressSettings(FrameSettings):
    prior: str = Field(SHIPPED_PRIORS[0], description="A shipped name or a checkpoint folder.")
    frames: PositiveInt = Field(100, description="Use this many frames from the start of a clip.")


class Compression(Evaluation):
    """Rate and PSNR of the codec and of standard formats. Rates count whole files."""

    settings_type = CompressSettings

    def __init__(self, models: Models, settings: CompressSettings) -> None:
        super().__init__(models, settings)
        self._codec = Codec(settings.prior)
        self._files = self.sample(distinct_media(settings.data), settings.limit)
        self.items = len(self._files)

    def measure(self, index: int) -> Record:
        frames = self.settings.read(self._files[index])
        clip, file, tokenizer = np.array(frames), io.BytesIO(), self._codec.tokenizer
        self._codec.compress(clip, file)
        made = list(self._codec.decompress(io.BytesIO(file.getvalue()), "the test file")[0])
        raw = (
            len(frames) * int(np.prod(tokenizer.tiling(frames[0].size))) * tokenizer.tokens * self._codec.prior.bits / 8
        )
        coded = {"BSQ-ViT": (file.tell(), made), "BSQ-ViT raw codes": (raw, made)}
        coded |= {f"{kind}, {quality}": _as_stills(frames, kind, quality) for kind in _STILLS for quality in _QUALITIES}
        coded |= {f"H.264, {factor}": _as_h264(frames, factor) for factor in _RATE_FACTORS}
        return {
            "input": str(self._files[index]),
            _RATE: {method: 8 * size / clip[..., 0].size for method, (size, _) in coded.items()},
            "PSNR": {method: psnr(np.array(pictures), clip) for method, (_, pictures) in coded.items()},
            _GAIN: {
                f"over {kind}": psnr(np.array(made), clip) - _psnr_at_size(frames, kind, file.tell())
                for kind in _STILLS
            },
            "saved": 100 * (1 - file.tell() / raw),
        }

    def report(self, records: Sequence[Record]) -> Report:
        rates, qualities = measured_means(records, _RATE), measured_means(records, "PSNR")
        saved = measured_mean("BSQ-ViT", "% below raw codes", [record["saved"] for record in records])
        gains = measured_means(records, _GAIN) if all(_GAIN in record for record in records) else []
        return Report([*rates, *qualities, *gains, saved], _plot(rates, qualities))


def _as_stills(frames: Sequence[Image.Image], kind: str, quality: int) -> tuple[float, list[Image.Image]]:
    files = [io.BytesIO() for _ in frames]
    for frame, file in zip(frames, files, strict=True):
        frame.save(file, kind, quality=quality, optimize=True, method=6)
    return sum(file.tell() for file in files), [Image.open(file).convert("RGB") for file in files]


def _psnr_at_size(frames: Sequence[Image.Image], kind: str, size: int) -> float:
    """Between the two qualities around that size. Where the format can't get so small, its smallest file counts."""
    coded = cache(lambda quality: _as_stills(frames, kind, quality))
    above = bisect_left(range(100), float(size), lo=1, key=lambda quality: coded(quality)[0])
    around = [coded(above - 1), coded(above)]
    qualities = [psnr(np.array(decoded), np.array(frames)) for _, decoded in around]
    return float(np.interp(math.log(size), [math.log(length) for length, _ in around], qualities))


def _as_h264(frames: Sequence[Image.Image], rate_factor: int) -> tuple[float, list[Image.Image]]:
    """The bare stream, without a container or the encoder's note about itself."""
    import av

    encoder, decoder = av.CodecContext.create("libx264", "w"), av.CodecContext.create("h264", "r")
    assert isinstance(encoder, av.VideoCodecContext) and isinstance(decoder, av.VideoCodecContext)
    encoder.width, encoder.height = frames[0].size
    encoder.pix_fmt = "yuv444p" if encoder.width % 2 or encoder.height % 2 else "yuv420p"
    encoder.time_base, encoder.options = Fraction(1, DEFAULT_FPS), {"crf": str(rate_factor), "tune": "psnr"}
    packets = [packet for frame in [*map(av.VideoFrame.from_image, frames), None] for packet in encoder.encode(frame)]
    units = b"".join(map(bytes, packets)).split(b"\0\0\1")[1:]
    size = sum(3 + len(unit) for unit in units if unit[0] & 31 != 6)
    return size, [frame.to_image() for packet in [*packets, None] for frame in decoder.decode(packet)]


def _plot(rates: Sequence[Measurement], qualities: Sequence[Measurement]) -> Image.Image:
    from matplotlib.figure import Figure

    curves: dict[str, list[tuple[float, float]]] = {}
    for rate, quality in zip(rates, qualities, strict=True):
        curves.setdefault(rate.method.partition(",")[0], []).append((rate.value, quality.value))
    canvas = Figure((6, 4), layout="constrained")
    panel = canvas.subplots(subplot_kw={"xscale": "log", "xlabel": _RATE, "ylabel": "PSNR, dB"})
    for name, points in curves.items():
        panel.plot(*zip(*points, strict=True), "o-" if len(points) > 1 else "D", label=name)
    panel.legend()
    panel.grid(alpha=0.3, which="both")
    canvas.savefig(file := io.BytesIO(), dpi=100)
    return Image.open(file).convert("RGB")
