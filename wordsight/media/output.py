"""Pictures, clips and contact sheets as files."""

import textwrap
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from wordsight.errors import UsageError
from wordsight.media.clips import DEFAULT_FPS
from wordsight.media.pictures import to_rgb
from wordsight.storage import replacing

if TYPE_CHECKING:
    import av

_VIDEO_CODECS = {".mp4": "libx264", ".mov": "libx264", ".mkv": "libx264", ".webm": "libvpx-vp9"}
_ANIMATED = (".gif", ".webp", ".png", ".apng")
_TRANSPARENT = (*_ANIMATED, ".avif", ".heic", ".ico", ".tif", ".tiff")
_TICKS = 90_000  # a second, in a video whose frames have their own durations


def check_format(path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix not in _VIDEO_CODECS and Image.registered_extensions().get(suffix) not in Image.SAVE:
        raise UsageError(f"{path}: can't tell the format. End the name in .png, .jpg, .gif or .mp4.")


def save_media(frames: Image.Image | Iterable[Image.Image], path: Path, fps: float = DEFAULT_FPS) -> None:
    """Write a picture or a clip in the format that the suffix names. Videos are written as they stream.

    Frames with Pillow's `info["duration"]`, in milliseconds, are shown for that long, whatever `fps` is.
    """
    remaining = iter([frames] if isinstance(frames, Image.Image) else frames)
    suffix = path.suffix.lower()
    check_format(path)
    if suffix not in _TRANSPARENT:
        remaining = (to_rgb(frame) if frame.mode == "RGBA" else frame for frame in remaining)
    with replacing(path) as scratch:
        if suffix in _VIDEO_CODECS:
            _write_video(remaining, scratch, fps)
            return
        first, *later = remaining
        if not later:
            first.save(scratch)
        elif suffix in _ANIMATED:
            durations = _whole_durations([first, *later], fps, 10 if suffix == ".gif" else 1)
            first.save(scratch, save_all=True, append_images=later, duration=durations, loop=0)
        else:
            raise UsageError(f"{path}: this is a clip. End the name in .mp4, .webm, .gif or .png.")


def _milliseconds(frame: Image.Image, fps: float) -> float:
    return float(frame.info.get("duration") or 1000 / fps)


def _whole_durations(frames: Sequence[Image.Image], fps: float, step: int) -> list[int]:
    """In multiples of `step` milliseconds. The ends are rounded and not the lengths, so errors don't add up."""
    ends = np.round(np.cumsum([_milliseconds(frame, fps) for frame in frames]) / step)
    return [max(1, int(steps)) * step for steps in np.diff(ends, prepend=0)]


def _write_video(frames: Iterable[Image.Image], path: Path, fps: float) -> None:
    import av

    remaining = iter(frames)
    first = next(remaining)
    with path.open("wb") as file, av.open(file, "w") as container:
        rate = Fraction(fps).limit_denominator(1001)
        stream = container.add_stream(_VIDEO_CODECS[path.suffix.lower()], rate, options={"crf": "14"})
        assert isinstance(stream, av.VideoStream)
        stream.width, stream.height = first.size
        stream.pix_fmt = "yuv444p" if first.width % 2 or first.height % 2 else "yuv420p"
        if first.info.get("duration"):
            for packet in _timed_packets(stream, chain([first], remaining), fps):
                container.mux(packet)
            return
        for picture in chain([first], remaining):
            container.mux(stream.encode(av.VideoFrame.from_image(picture)))
        container.mux(stream.encode())


def _timed_packets(stream: "av.VideoStream", frames: Iterable[Image.Image], fps: float) -> Iterator["av.Packet"]:
    import av

    stream.codec_context.time_base = Fraction(1, _TICKS)
    stream.codec_context.max_b_frames = 0  # so that packets come in the frames' order
    lengths: deque[int] = deque()
    now = 0
    for picture in chain(frames, [None]):
        frame = None
        if picture is not None:
            frame = av.VideoFrame.from_image(picture)
            lengths.append(max(1, round(_milliseconds(picture, fps) * _TICKS / 1000)))
            frame.pts, now = now, now + lengths[-1]
        for packet in stream.encode(frame):
            packet.duration = lengths.popleft()
            yield packet


def contact_sheet(rows: Sequence[tuple[str, Sequence[Image.Image]]], cell: int = 64) -> Image.Image:
    """A row of pictures for each title."""
    font = ImageFont.load_default(14)
    margin = 12 + max(round(font.getlength(_one_line(title))) for title, _ in rows)
    step = cell + 2
    sheet = Image.new("RGB", (margin + step * max(len(row) for _, row in rows), step * len(rows)), "white")
    for y, (title, row) in enumerate(rows):
        ImageDraw.Draw(sheet).text((6, y * step + cell // 2), _one_line(title), "black", font, "lm")
        for x, picture in enumerate(row):
            sheet.paste(_in_square(picture, cell), (margin + x * step, y * step + 1))
    return sheet


def gallery(pictures: Sequence[tuple[str, Image.Image]], cell: int, columns: int) -> Image.Image:
    """Each picture above its title."""
    font, across, down = ImageFont.load_default(13), cell + 8, cell + 42
    sheet = Image.new("RGB", (across * min(columns, len(pictures)), down * -(-len(pictures) // columns)), "white")
    for at, (title, picture) in enumerate(pictures):
        x, y = at % columns * across + 4, at // columns * down + 4
        sheet.paste(_in_square(picture, cell), (x, y))
        lines = textwrap.fill(title, cell // 7, max_lines=2, placeholder="...")
        ImageDraw.Draw(sheet).text((x + cell / 2, y + cell + 2), lines, "black", font, "ma", 2, "center")
    return sheet


def _in_square(picture: Image.Image, side: int) -> Image.Image:
    resample = Image.Resampling.NEAREST if 2 * max(picture.size) <= side else Image.Resampling.BICUBIC
    width, height = (max(1, round(own * side / max(picture.size))) for own in picture.size)
    square = Image.new("RGB", (side, side), "white")
    square.paste(to_rgb(picture).resize((width, height), resample), ((side - width) // 2, (side - height) // 2))
    return square


def _one_line(title: str) -> str:
    return " ".join(title.split())[:40]
