"""Drawn pictures and clips."""

import av
import numpy as np
from PIL import Image, ImageDraw

SHAPES = ("circle", "square", "triangle")


def draw_shape(shape, random, side=32):
    picture = Image.new("RGB", (side, side), "white")
    x, y = side * random.uniform(0.45, 0.55, 2)
    colour = tuple(random.integers(0, 80, 3).tolist())
    sides = {"circle": 40, "square": 4, "triangle": 3}[shape]
    ImageDraw.Draw(picture).regular_polygon((x, y, side * random.uniform(0.36, 0.44)), sides, fill=colour)
    return picture


def write_shapes(folder, each, seed=0):
    random = np.random.default_rng(seed)
    for shape in SHAPES:
        (folder / shape).mkdir(parents=True)
        for number in range(each):
            draw_shape(shape, random).save(folder / shape / f"{number}.png")
    return folder


def moving_square(frames, size=(40, 24)):
    clip = np.full((frames, size[1], size[0], 3), 200, np.uint8)
    for index, frame in enumerate(clip):
        frame[8:16, index % size[0] :][:, :8] = (180, 30, 30)
    return clip


def write_video(path, frames, codec="libx264", milliseconds=None, key_every=250):
    from fractions import Fraction

    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, 25)
        stream.height, stream.width = np.asarray(frames[0]).shape[:2]
        stream.codec_context.gop_size = key_every
        if milliseconds:
            stream.codec_context.time_base = Fraction(1, 1000)
        for index, pixels in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(np.asarray(pixels), "rgb24")
            if milliseconds:
                frame.pts = milliseconds[index]
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path
