"""Frames from videos, animations and arrays. A still picture is a clip of one frame."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from PIL import Image, ImageSequence

from wordsight.errors import MediaError
from wordsight.media.pictures import (
    NotAPictureError,
    check_size,
    opened_picture,
    read_picture,
    shrink,
    to_rgb,
)
from wordsight.media.sources import Media, describe, open_source

if TYPE_CHECKING:
    import av

DEFAULT_FPS = 25
_ANIMATED_FORMATS = ("GIF", "PNG", "WEBP", "AVIF")
# Playlists are left out, since they make FFmpeg open other files and addresses.
# Sound formats are in, so that they can be named as such.
_CONTAINERS = "mov,matroska,avi,mpeg,mpegts,ogg,asf,flv,wav,mp3,flac,aac"


@dataclass(frozen=True)
class Frame:
    seconds: float
    read: Callable[[], Image.Image]  # call it before asking for the next frame


def is_clip(media: Media) -> bool:
    if isinstance(media, np.ndarray):
        return media.ndim == 4
    try:
        with opened_picture(media) as picture:
            return picture.format in _ANIMATED_FORMATS and getattr(picture, "is_animated", False)
    except NotAPictureError:
        return True


def stream_frames(media: Media, enough: int | None = None) -> Iterator[Frame]:
    """Every frame in order; or only a video's key frames, if it has `enough` of them."""
    if not is_clip(media):
        yield Frame(0, partial(read_picture, media))
    elif isinstance(media, np.ndarray):
        if not len(media):
            raise MediaError("The array has no frames.")
        for index, pixels in enumerate(media):
            yield Frame(index / DEFAULT_FPS, partial(read_picture, pixels))
    else:
        try:
            yield from _animation_frames(media)
        except NotAPictureError:
            yield from _video_frames(media, enough)


class Frames:
    """Every frame at the size of the first. The count and the rate are known once they have been read."""

    def __init__(self, media: Media, limit: float = math.inf) -> None:
        self._media, self._limit, self._stream = media, limit, stream_frames(media)
        first = next(self._stream)
        self._first, self._start, self._end = first.read(), first.seconds, first.seconds
        self.size, self.count = self._first.size, 1

    def __iter__(self) -> Iterator[Image.Image]:
        yield self._first
        for frame in self._stream:
            self.count, self._end = self.count + 1, frame.seconds
            if self.count > self._limit:
                raise MediaError(f"{describe(self._media)}: the clip is above the limit of {self._limit} frames.")
            yield frame.read().resize(self.size)

    @property
    def fps(self) -> float | None:
        return round((self.count - 1) / (self._end - self._start), 3) if self._end > self._start else None


def sample_frames(media: Media, count: int, at_least: int | None = None) -> list[Image.Image]:
    """Up to `count` frames, evenly spread in time. Needs no stated duration, and memory stays flat."""
    if not is_clip(media):
        return [read_picture(media, at_least)]
    kept: list[tuple[float, Image.Image]] = []
    gap = end = 0.0
    for frame in stream_frames(media, enough=4 * count):
        end = frame.seconds
        if not kept or end - kept[-1][0] >= gap:
            kept.append((end, shrink(frame.read(), at_least)))
        if len(kept) > 4 * count:  # thin out what is kept, and keep less from here on
            gap = (end - kept[0][0]) / (2 * count)
            kept = _showing_at(kept, np.linspace(kept[0][0], end, 2 * count + 1))
    if len(kept) > count:
        kept = _showing_at(kept, kept[0][0] + (np.arange(count) + 0.5) / count * (end - kept[0][0]))
    return [picture for _, picture in kept]


def _showing_at(frames: list[tuple[float, Image.Image]], times: np.ndarray) -> list[tuple[float, Image.Image]]:
    starts = [seconds for seconds, _ in frames]
    return [frames[max(0, bisect_right(starts, time) - 1)] for time in times]


def _animation_frames(media: Media) -> Iterator[Frame]:
    with opened_picture(media) as animation:
        seconds, shown = 0.0, animation.tell()
        for picture in ImageSequence.Iterator(animation):
            check_size(describe(media), *picture.size)
            picture.load()
            yield Frame(seconds, partial(to_rgb, picture))
            seconds += (picture.info.get("duration") or 1000 / DEFAULT_FPS) / 1000
        if animation is media:
            animation.seek(shown)


def _video_frames(media: Media, enough: int | None) -> Iterator[Frame]:
    key_frames = 0
    if enough:
        with _opened_video(media) as (container, stream):
            key_frames = sum(packet.is_keyframe for packet in container.demux(stream))
    with _opened_video(media) as (container, stream):
        if enough and key_frames >= enough:
            stream.codec_context.skip_frame = "NONKEY"
        stretch = float(stream.sample_aspect_ratio or 1)
        step = 1 / float(stream.guessed_rate or DEFAULT_FPS)
        seconds = None
        for frame in container.decode(stream):
            check_size(describe(media), round(frame.width * stretch), frame.height)
            if seconds is None:
                seconds = frame.time or 0.0
            else:  # some containers give no times, or give them in decoding order
                seconds = frame.time if frame.time is not None and frame.time > seconds else seconds + step
            yield Frame(seconds, partial(_upright, frame, stretch))
        if seconds is None:
            raise MediaError(f"{describe(media)}: the clip has no frame that can be decoded.")


def _upright(frame: "av.VideoFrame", stretch: float) -> Image.Image:
    picture = frame.to_image(width=max(1, round(frame.width * stretch)), height=frame.height)
    return picture.rotate(frame.rotation, expand=True) if frame.rotation else picture


@contextmanager
def _opened_video(media: Media) -> Iterator[tuple["av.container.InputContainer", "av.VideoStream"]]:
    import av

    name = describe(media)
    with open_source(media) as file:
        try:
            container = av.open(file, "r", options={"format_whitelist": _CONTAINERS}, metadata_errors="ignore")
        except (av.FFmpegError, OSError):
            raise MediaError(f"{name}: not a picture or a clip, or it is truncated or damaged.") from None
        with container:
            cover = av.stream.Disposition.attached_pic
            streams = [s for s in container.streams.video if s.codec_context and not s.disposition & cover]
            if not streams:
                held = "holds only audio" if container.streams.audio else "is truncated or holds no video"
                raise MediaError(f"{name}: the file {held}.")
            try:
                yield container, streams[0]
            except (av.FFmpegError, OSError) as error:
                raise MediaError(f"{name}: the clip is truncated or damaged ({error.strerror}).") from None
