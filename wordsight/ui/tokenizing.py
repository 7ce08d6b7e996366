"""The tab that compares tokenizers."""

import math
from typing import Any

import gradio as gr
import numpy as np

from wordsight.app.agent import Agent
from wordsight.evaluation.picture_metrics import psnr
from wordsight.media.clips import sample_frames
from wordsight.ui.parts import (
    Action,
    Samples,
    enlarged,
    example_buttons,
    media_input,
    picture_row,
    required,
    sample,
    shipped_tokenizer,
)

_TOKENIZERS = ("photos", "bsq", "qgvae")
_FRAMES = 8


def tokenizers_tab(agent: Agent, samples: Samples) -> None:
    gr.Markdown(
        "One picture or clip through each tokenizer. `photos` always takes 341 words; "
        "the others use 64 codes for every 32 pixels square."
    )
    examples = example_buttons({"a photo": lambda: sample("cheetah1.jpg"), "a clip": lambda: sample("world.mp4")})
    with gr.Row():
        with gr.Column():
            media, side = media_input(), gr.Slider(32, 256, 64, step=32, label="Longer side, in pixels")
            action = Action("Encode and decode")
        with gr.Column():
            table = gr.Dataframe(
                headers=["tokenizer", "tokens", "bytes", "PSNR, dB"], interactive=False, show_label=False
            )
    pictures = picture_row(["original", *_TOKENIZERS])

    def run(path: str | None, side: int) -> list[Any]:
        frames = [frame.copy() for frame in sample_frames(required(path, "a picture or a clip"), _FRAMES, int(side))]
        for frame in frames:
            frame.thumbnail((side, side))
        clip, rows, shown = (
            np.array([frame.resize(frames[0].size) for frame in frames]),
            [],
            [frames[-1]],
        )
        for name in _TOKENIZERS:
            tokenizer = shipped_tokenizer(name)
            codes = tokenizer.encode(clip)
            made = list(tokenizer.decode_frames(codes))
            rows.append(
                [
                    name,
                    len(codes),
                    math.ceil(len(codes) * math.log2(tokenizer.codebook_size) / 8),
                    round(psnr(np.array(made), clip), 1),
                ]
            )
            shown.append(made[-1])
        return [rows, *map(enlarged, shown)]

    action.runs(run, [media, side], [table, *pictures])
    action.offers(examples, [media])
