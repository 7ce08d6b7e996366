"""Training the diffusion transformer over CAT's latents, one size in each batch."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import torch

from wordsight.media.sources import Media
from wordsight.priors.diffusion import DiffusionGenerator
from wordsight.tokenizers.base import Tokenizer
from wordsight.tokenizers.cat.budgets import ScoredConfig, is_llm_scorer, levels_for
from wordsight.training.data import Batch, Grouped, Samples
from wordsight.training.recipe import Losses, Moment
from wordsight.training.recipes.generators import GeneratorOptions, GeneratorRecipe, read_pictures
from wordsight.training.scores import jpeg_scores, picture_scores, text_scores


class DiffusionOptions(GeneratorOptions):
    sizes: Literal["scored", "in turn"] = "scored"  # in turn: every size learns every label, and no LLM is asked


class _Latents(Samples):
    def __init__(self, latents: Sequence[np.ndarray], classes: torch.Tensor) -> None:
        self.latents, self.classes = latents, classes

    def __len__(self) -> int:
        return len(self.latents)

    def read(self, index: int, random: np.random.Generator) -> Batch:
        return {"codes": torch.from_numpy(self.latents[index]), "classes": self.classes[index]}


class DiffusionRecipe(GeneratorRecipe):
    model_type = DiffusionGenerator
    options_type = DiffusionOptions
    needs = "a CAT"

    def suits(self, tokenizer: Tokenizer) -> bool:
        return isinstance(tokenizer.config, ScoredConfig)

    def build(self, config: Any, tokenizer: Tokenizer, labels: Sequence[str]) -> DiffusionGenerator:
        levels = np.ones(len(labels), int)
        if self.options.sizes == "scored" and is_llm_scorer(tokenizer.config.scorer):
            scores = text_scores(tokenizer.config.scorer, [f"A picture of {label}" for label in labels])
            levels = levels_for(scores, tokenizer.config.thresholds)
        sizes = {"sizes": tokenizer.layer_ends, "label_sizes": [tokenizer.layer_ends[level] for level in levels]}
        return DiffusionGenerator(config.completed(tokenizer, labels=labels, **sizes))

    def encoded(self, tokenizer: Tokenizer, files: Sequence[Media], classes: torch.Tensor) -> Samples:
        levels, latents = self._levels(tokenizer, files), dict[int, np.ndarray]()
        for level in np.unique(levels):
            members = np.flatnonzero(levels == level).tolist()
            batches = read_pictures([files[index] for index in members], tokenizer.side)
            encoded = np.concatenate(
                [tokenizer.encode_squares(pixels, tokenizer.layer_ends[level]) for pixels in batches]
            )
            self.model.means[level] = torch.from_numpy(encoded.mean((0, 1)))
            self.model.scales[level] = float(np.sqrt(encoded.var((0, 1)).mean()))
            latents.update(zip(members, encoded.astype(np.float16), strict=True))
        return Grouped(_Latents([latents[index] for index in range(len(files))], classes), levels)

    def forward(self, batch: Batch, moment: Moment) -> Losses:
        """The batch size holds for the middle size and below; a batch of the largest holds as many tokens."""
        count, tokens = batch["codes"].shape[:2]
        kept = math.ceil(count * self.model.config.sizes[1] / tokens)
        return super().forward({name: column[:kept] for name, column in batch.items()}, moment)

    def _levels(self, tokenizer: Tokenizer, files: Sequence[Media]) -> np.ndarray:
        config = tokenizer.config
        if self.options.sizes == "in turn":
            return np.arange(len(files)) % len(tokenizer.layer_ends)
        if not is_llm_scorer(config.scorer):
            return levels_for(jpeg_scores(files, config.side, config.scorer), config.thresholds)
        return levels_for(picture_scores(config.scorer, files, [None] * len(files)), config.thresholds)
