"""Training the codec's prior over a frozen BSQ-ViT's codes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from PIL import Image
from pydantic import PositiveInt

from wordsight.errors import WordsightError
from wordsight.media.clips import Frames
from wordsight.media.examples import distinct_media
from wordsight.media.sources import Media
from wordsight.priors.bits import HISTORY, BitPrior, BitPriorConfig
from wordsight.settings import Settings
from wordsight.tokenizers.bsq.model import BsqVit
from wordsight.tokenizers.bsq.seamless import SeamlessBsq
from wordsight.tokenizers.catalog import trained_tokenizer
from wordsight.tokenizers.seamless import as_grid, as_squares
from wordsight.training.data import Batch, TensorSamples
from wordsight.training.recipe import Losses, Moment, Recipe

_PIECE = 16  # tokens across the pieces that a seamless tokenizer's frames are cut into


class BitPriorOptions(Settings):
    clips: str | None = None  # a folder of clips, beside the pictures or clips of --data
    max_files: PositiveInt = 4000  # from each of the two, since their codes are held in memory
    views: PositiveInt = 6  # a clip is encoded this often, moved and mirrored


class BitPriorRecipe(Recipe):
    model_type = BitPrior
    options_type = BitPriorOptions

    def __init__(self, config: BitPriorConfig, options: BitPriorOptions, data: Path) -> None:
        super().__init__(config, options, data)
        tokenizer = trained_tokenizer(config.tokenizer)
        if not isinstance(tokenizer, BsqVit | SeamlessBsq):
            raise WordsightError(f"{config.tokenizer} is no BSQ-ViT, which the codec needs.")
        self.model = BitPrior(config.completed(tokenizer, whole=isinstance(tokenizer, SeamlessBsq)))
        random, histories = np.random.default_rng(0), list[torch.Tensor]()
        for files in (distinct_media(source) for source in (data, options.clips) if source):
            for index in random.permutation(len(files))[: options.max_files]:
                histories += _histories(tokenizer, files[index], options.views, random)
        self.samples = TensorSamples(history=torch.cat(histories))

    def forward(self, batch: Batch, moment: Moment) -> Losses:
        return {"bits": self.model.loss(batch["history"])}


def _histories(
    tokenizer: BsqVit | SeamlessBsq, media: Media, views: int, random: np.random.Generator
) -> Sequence[torch.Tensor]:
    """For each view, (pieces, 3, rows, columns): a piece's codes, and those of its two frames before, or -1."""
    histories = []
    for view in range(views):
        frames, (left, top) = Frames(media), random.integers(-3, 4, 2) * (view > 0)
        mirror = (-1, 0, frames.size[0] + left) if view % 2 else (1, 0, left)
        moved = (_moved(frame, (*mirror, 0, 1, top)) for frame in frames)
        codes, across = torch.from_numpy(np.stack(list(tokenizer.encode_stream(moved)))), tokenizer.grid
        if isinstance(tokenizer, SeamlessBsq):
            whole = as_grid(codes.unflatten(1, tokenizer.tiling(frames.size)[::-1])[:, :, :, None])
            whole = F.pad(whole, (0, -whole.shape[3] % _PIECE, 0, -whole.shape[2] % _PIECE), value=-1)
            codes, across = as_squares(whole, _PIECE).flatten(1, 3), _PIECE
        codes = F.pad(codes, (0, 0, 0, 0, HISTORY, 0), value=-1)
        histories.append(codes.unfold(0, HISTORY + 1, 1).flip(-1).flatten(0, 1).mT.unflatten(2, (across, across)))
        if frames.count == 1:
            break
    return histories


def _moved(frame: Image.Image, affine: tuple[int, ...]) -> Image.Image:
    return frame.transform(frame.size, Image.Transform.AFFINE, affine, fillcolor=frame.getpixel((0, 0)))
