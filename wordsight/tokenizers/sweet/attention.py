"""The attention map behind each word."""

from itertools import islice

import numpy as np
import torch
from PIL import Image, ImageDraw

from wordsight.batching import in_groups
from wordsight.errors import UsageError
from wordsight.media.clips import Frames
from wordsight.media.output import contact_sheet
from wordsight.media.pictures import resized
from wordsight.media.sources import Media
from wordsight.tokenizers.base import Tokenizer
from wordsight.tokenizers.sweet.base import BaseSweet
from wordsight.tokenizers.tensors import to_tensor

_CELL, _ROW = 96, 12


@torch.no_grad()
def attention_maps(tokenizer: BaseSweet, pixels: torch.Tensor) -> dict[int, np.ndarray]:
    """For one window, each code's (steps, rows, columns) attention. Step 0 is the first frame."""
    looks, steps = tokenizer.looks(pixels.to(tokenizer.device)), 1 + tokenizer.steps_in_time
    codes, appearance, motion = looks.codes.tolist(), looks.appearance.cpu().numpy(), looks.motion.cpu().numpy()
    maps = {code: np.zeros((steps, tokenizer.grid**2)) for code in codes}
    for token, code in enumerate(codes):
        if (patch := token - tokenizer.tokens) < 0:
            maps[code][0] += appearance[token]
        else:
            maps[code][1:, patch] += motion[patch]
    return {code: weights.reshape(steps, tokenizer.grid, -1) for code, weights in maps.items()}


def attention_sheet(tokenizer: Tokenizer, media: Media) -> Image.Image:
    """Each word of the first window, the most used first, lighting up the frame that it looked at most."""
    if not isinstance(tokenizer, BaseSweet):
        raise UsageError("Only a SweetTokenizer has attention maps for its words.")
    frames = list(islice(Frames(media), tokenizer.window))
    maps = attention_maps(tokenizer, to_tensor(frames, tokenizer.side))
    cells: dict[str, list[Image.Image]] = {"appearance": [], "motion": []}
    for code, weights in sorted(maps.items(), key=lambda pair: -pair[1].sum()):
        step = weights.sum((1, 2)).argmax()
        frame = resized(frames[min(len(frames) - 1, step * tokenizer.config.patch_frames)], (_CELL, _CELL))
        light = Image.fromarray((50 + 205 * weights[step] / weights[step].max()).astype(np.uint8))
        cell = Image.composite(frame, Image.new("RGB", frame.size), resized(light, frame.size))
        ImageDraw.Draw(cell).text((3, _CELL - 14), tokenizer.vocabulary[code], "yellow", stroke_width=1, stroke_fill=0)
        cells["motion" if step else "appearance"].append(cell)
    return contact_sheet([(kind, row) for kind, own in cells.items() for row in in_groups(own, _ROW)], _CELL)
