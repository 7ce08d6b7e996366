"""Training generators over a frozen tokenizer's codes. The data has a folder for each class."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch
from PIL import Image
from pydantic import Field, PositiveInt

from wordsight.batching import in_groups
from wordsight.errors import WordsightError
from wordsight.media.output import contact_sheet
from wordsight.media.sources import Media
from wordsight.priors.autoregressive import MAX_CODEBOOK, AutoregressiveGenerator
from wordsight.priors.base import Generator, PriorConfig
from wordsight.priors.clips import ClipGenerator
from wordsight.priors.masked import MaskedGenerator
from wordsight.progress import tracked
from wordsight.settings import Settings
from wordsight.tokenizers.base import Tokenizer
from wordsight.tokenizers.catalog import trained_tokenizer
from wordsight.tokenizers.sweet.base import BaseSweet
from wordsight.training.clips import ClipSamples
from wordsight.training.data import Augmentation, Batch, PictureSamples, Samples, TensorSamples, labelled_files
from wordsight.training.recipe import Losses, Moment, Recipe


class GeneratorOptions(Settings):
    unlabelled: float = Field(0.1, ge=0, le=1)  # the share shown without its label, which guidance needs


class GeneratorRecipe(Recipe):
    options_type: ClassVar[Any] = GeneratorOptions
    needs: ClassVar[str]  # the tokenizers that `suits` accepts, for an error message

    def __init__(self, config: PriorConfig, options: GeneratorOptions, data: Path) -> None:
        super().__init__(config, options, data)
        tokenizer = trained_tokenizer(config.tokenizer)
        if not self.suits(tokenizer):
            raise WordsightError(f"This recipe needs {self.needs}, and {config.tokenizer} is not.")
        # Not the tokenizer itself, which would be saved with the run.
        self._decode = lambda codes: list(tokenizer.decode_frames(tokenizer.square_codes(codes)))
        files, classes, labels = labelled_files(data)
        self.model = self.build(config, tokenizer, labels)
        self.samples = self.encoded(tokenizer, files, classes)

    def suits(self, tokenizer: Tokenizer) -> bool:
        raise NotImplementedError

    def build(self, config: Any, tokenizer: Any, labels: Sequence[str]) -> Any:
        return self.model_type(config.completed(tokenizer, labels=labels))

    def encoded(self, tokenizer: Any, files: Sequence[Media], classes: torch.Tensor) -> Samples:
        codes = [tokenizer.encode_squares(pixels) for pixels in read_pictures(files, tokenizer.side)]
        return TensorSamples(codes=torch.from_numpy(np.concatenate(codes)), classes=classes)

    def forward(self, batch: Batch, moment: Moment) -> Losses:
        classes = batch["classes"]
        is_unlabelled = torch.rand(len(classes), device=classes.device) < self.options.unlabelled
        classes = classes.masked_fill(is_unlabelled, len(self.model.config.labels))
        return {"codes": self.model.loss(batch["codes"], classes)}

    def sheet(self, model: Generator, batch: Batch) -> Image.Image:
        made = [self._decode(codes)[::4] for codes in model.sample(None, 10)]
        return contact_sheet([("samples", row) for row in zip(*made, strict=True)])


def read_pictures(files: Sequence[Media], side: int) -> Iterator[torch.Tensor]:
    pictures, random = PictureSamples(files, side, Augmentation(flip=False)), np.random.default_rng(0)
    for group in in_groups(tracked(range(len(files)), "Encoding"), 64):
        yield torch.stack([pictures.read(index, random)["pixels"] for index in group])


class MaskedRecipe(GeneratorRecipe):
    model_type = MaskedGenerator
    needs = "a tokenizer with a power of two of codes"

    def suits(self, tokenizer: Tokenizer) -> bool:
        return not tokenizer.channels and tokenizer.codebook_size.bit_count() == 1


class AutoregressiveRecipe(GeneratorRecipe):
    model_type = AutoregressiveGenerator
    needs = f"a tokenizer with at most {MAX_CODEBOOK} codes"

    def suits(self, tokenizer: Tokenizer) -> bool:
        return not tokenizer.channels and tokenizer.codebook_size <= MAX_CODEBOOK

    def build(self, config: Any, tokenizer: Tokenizer, labels: Sequence[str]) -> Generator:
        model: AutoregressiveGenerator = super().build(config, tokenizer, labels)
        every_code = torch.arange(tokenizer.codebook_size, device=tokenizer.device)
        vectors = tokenizer.code_vectors(every_code[:, None].expand(-1, tokenizer.tokens)).transpose(0, 1)
        model.vectors.copy_(vectors / vectors.std())
        return model


class ClipGeneratorOptions(GeneratorOptions, Augmentation):
    views: PositiveInt = 100  # windows that are encoded from each clip


class ClipGeneratorRecipe(GeneratorRecipe):
    model_type = ClipGenerator
    options_type = ClipGeneratorOptions
    needs = "a SweetTokenizer"

    def suits(self, tokenizer: Tokenizer) -> bool:
        return isinstance(tokenizer, BaseSweet)

    def build(self, config: Any, tokenizer: BaseSweet, labels: Sequence[str]) -> Generator:
        found = {"motion_tokens": tokenizer.grid**2, "first_motion_code": tokenizer.first_motion_code}
        model = ClipGenerator(config.completed(tokenizer, labels=labels, **found))
        model.vectors.copy_(torch.cat(tokenizer.books()))
        return model

    def encoded(self, tokenizer: BaseSweet, files: Sequence[Media], classes: torch.Tensor) -> Samples:
        clips, random = ClipSamples(files, tokenizer.side, tokenizer.window, self.options), np.random.default_rng(0)
        codes = []
        for group in in_groups(tracked(range(len(files) * self.options.views), "Encoding"), 4):
            pixels = torch.stack([clips.read(view // self.options.views, random)["clip"] for view in group])
            codes.append(tokenizer.clip_to_codes(pixels.to(tokenizer.device)).flatten(1).cpu())
        return TensorSamples(codes=torch.cat(codes), classes=classes.repeat_interleave(self.options.views))
