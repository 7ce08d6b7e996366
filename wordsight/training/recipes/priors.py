"""Training models over a frozen tokenizer's codes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch
import torch.nn.functional as F
from PIL import Image
from pydantic import Field, PositiveInt

from wordsight.checkpoints import SHIPPED, find_checkpoint
from wordsight.errors import WordsightError
from wordsight.media.clips import Frames
from wordsight.media.examples import distinct_media
from wordsight.media.output import contact_sheet
from wordsight.media.sources import Media
from wordsight.priors.autoregressive import MAX_CODEBOOK, AutoregressiveGenerator
from wordsight.priors.base import Generator, PriorConfig
from wordsight.priors.bits import HISTORY, BitPrior
from wordsight.priors.masked import MaskedGenerator
from wordsight.settings import Settings, parse_settings
from wordsight.tokenizers.base import Tokenizer
from wordsight.tokenizers.bsq import BsqVit
from wordsight.tokenizers.catalog import load_tokenizer
from wordsight.tokenizers.pixels import to_pictures
from wordsight.training.data import Augmentation, Batch, PictureSamples, TensorSamples, labelled_files
from wordsight.training.recipe import Losses, Moment, Recipe


def _completed(config: PriorConfig, tokenizer: Tokenizer, **more: Any) -> Any:
    is_shipped = find_checkpoint(config.tokenizer).parent == SHIPPED
    known = {
        "tokenizer": config.tokenizer if is_shipped else str(Path(config.tokenizer).resolve()),
        "tokenizer_identity": tokenizer.identity,
        "tokens": tokenizer.tokens,
        "codebook_size": tokenizer.codebook_size,
        "latent": tokenizer.code_vectors(torch.zeros(1, 1, dtype=torch.long, device=tokenizer.device)).shape[-1],
    }
    return parse_settings(type(config), config.model_dump() | known | more, "[model]")


class GeneratorOptions(Settings):
    unlabelled: float = Field(0.1, ge=0, le=1)  # the share shown without its label, which guidance needs


class MaskedRecipe(Recipe):
    model_type: ClassVar[Any] = MaskedGenerator
    options_type = GeneratorOptions

    def __init__(self, config: PriorConfig, options: GeneratorOptions, data: Path) -> None:
        super().__init__(config, options, data)
        tokenizer = load_tokenizer(config.tokenizer)
        self._decode = tokenizer.decode_squares  # not the tokenizer itself, which would be saved with the run
        files, classes, labels = labelled_files(data)
        self.model = self.build(_completed(config, tokenizer, labels=labels), tokenizer)
        pictures, random = (
            PictureSamples(files, tokenizer.side, Augmentation(flip=False)),
            np.random.default_rng(0),
        )
        parts = np.array_split(np.arange(len(files)), len(files) // 256 + 1)
        codes = [
            tokenizer.encode_squares(torch.stack([pictures.read(i, random)["pixels"] for i in part])) for part in parts
        ]
        self.samples = TensorSamples(codes=torch.from_numpy(np.concatenate(codes)), classes=classes)

    def build(self, config: Any, tokenizer: Tokenizer) -> Generator:
        return MaskedGenerator(config)

    def forward(self, batch: Batch, moment: Moment) -> Losses:
        classes = batch["classes"]
        is_unlabelled = torch.rand(len(classes), device=classes.device) < self.options.unlabelled
        return {
            "codes": self.model.loss(batch["codes"], classes.masked_fill(is_unlabelled, len(self.model.config.labels)))
        }

    def sheet(self, model: Generator, batch: Batch) -> Image.Image:
        return contact_sheet([("samples", to_pictures(self._decode(model.sample(None, 10))))])


class AutoregressiveRecipe(MaskedRecipe):
    model_type = AutoregressiveGenerator

    def build(self, config: Any, tokenizer: Tokenizer) -> Generator:
        if tokenizer.codebook_size > MAX_CODEBOOK:
            raise WordsightError(
                f"{config.tokenizer} has more than {MAX_CODEBOOK} codes. Use the masked recipe for it."
            )
        model = AutoregressiveGenerator(config)
        every_code = torch.arange(tokenizer.codebook_size, device=tokenizer.device)[:, None].expand(
            -1, tokenizer.tokens
        )
        vectors = tokenizer.code_vectors(every_code).transpose(0, 1)
        model.vectors.copy_(vectors / vectors.std())
        return model


class BitPriorOptions(Settings):
    clips: str | None = None  # a folder of clips, beside the pictures or clips of --data
    max_files: PositiveInt = 4000  # from each of the two, since their codes are held in memory
    views: PositiveInt = 6  # a clip is encoded this often, moved and mirrored


class BitPriorRecipe(Recipe):
    model_type = BitPrior
    options_type = BitPriorOptions

    def __init__(self, config: PriorConfig, options: BitPriorOptions, data: Path) -> None:
        super().__init__(config, options, data)
        tokenizer = load_tokenizer(config.tokenizer)
        if not isinstance(tokenizer, BsqVit):
            raise WordsightError(f"{config.tokenizer} is no BSQ-ViT, which the codec needs.")
        self.model = BitPrior(_completed(config, tokenizer))
        random, histories = np.random.default_rng(0), list[torch.Tensor]()
        for files in (distinct_media(source) for source in (data, options.clips) if source):
            for index in random.permutation(len(files))[: options.max_files]:
                histories += _histories(tokenizer, files[index], options.views, random)
        self.samples = TensorSamples(history=torch.cat(histories))

    def forward(self, batch: Batch, moment: Moment) -> Losses:
        return {"bits": self.model.loss(batch["history"], batch["history"][..., 0] >= 0)}


def _histories(tokenizer: Tokenizer, media: Media, views: int, random: np.random.Generator) -> Sequence[torch.Tensor]:
    """For each view, (squares, 3, tokens): a square's codes, and those of its two frames before, or -1."""
    histories = []
    for view in range(views):
        frames, (left, top) = Frames(media), random.integers(-3, 4, 2) * (view > 0)
        mirror = (-1, 0, frames.size[0] + left) if view % 2 else (1, 0, left)
        moved = (_moved(frame, (*mirror, 0, 1, top)) for frame in frames)
        codes = F.pad(
            torch.from_numpy(np.stack(list(tokenizer.encode_stream(moved)))),
            (0, 0, 0, 0, HISTORY, 0),
            value=-1,
        )
        histories.append(codes.unfold(0, HISTORY + 1, 1).flip(-1).flatten(0, 1).mT)
        if frames.count == 1:
            break
    return histories


def _moved(frame: Image.Image, affine: tuple[int, ...]) -> Image.Image:
    return frame.transform(frame.size, Image.Transform.AFFINE, affine, fillcolor=frame.getpixel((0, 0)))
