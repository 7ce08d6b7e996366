"""Training CAT: each picture goes only through the layers of the ratio that its score gives it."""

from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch
from PIL import Image
from pydantic import Field, NonNegativeFloat, PositiveInt

from wordsight.errors import WordsightError
from wordsight.media.examples import CAPTIONED, PLAIN, by_picture, distinct_media, load_examples
from wordsight.settings import parse_settings
from wordsight.tokenizers.base import Tokenizer
from wordsight.tokenizers.cat.budgets import LEVELS, fit_thresholds, is_llm_scorer, levels_for
from wordsight.tokenizers.cat.model import CatTokenizer
from wordsight.tokenizers.cat.seamless import SeamlessCat
from wordsight.training.data import Batch, Grouped, PictureSamples
from wordsight.training.losses import AppearanceLoss, AppearanceOptions
from wordsight.training.recipe import Losses, Moment, Recipe, RegionOptions, reconstruction_sheet, training_side
from wordsight.training.scores import jpeg_scores, picture_scores


class CatOptions(AppearanceOptions):
    kl: NonNegativeFloat = 1e-6  # for each latent value
    mean_ratio: float | None = Field(None, gt=0)  # the compression to aim at; by default the middle ratio
    fixed_ratio: PositiveInt | None = None  # the baseline: every picture at this ratio, and no scores
    captioned: bool = False  # the data is a table with captions, which saves the LLM writing them
    calibration: PositiveInt = 400  # with those, thresholds are still fitted on so many captions of the LLM's own
    every_ratio: bool = False  # the ratios take turns on all pictures; only `calibration` pictures are then scored
    calibration_data: str | None = None  # where those come from, if pictures in use will be another mix than the data


class CatRecipe(Recipe):
    model_type: ClassVar[Any] = CatTokenizer
    options_type: ClassVar[Any] = CatOptions

    def __init__(self, config: Any, options: CatOptions, data: Path) -> None:
        super().__init__(config, options, data)
        pictures = [group[0] for group in by_picture(load_examples(data, CAPTIONED if options.captioned else PLAIN))]
        files = [picture.media for picture in pictures]
        tokens = [(config.side // ratio) ** 2 for ratio in config.ratios]
        target = (config.side / (options.fixed_ratio or options.mean_ratio or config.ratios[1])) ** 2
        if not tokens[0] <= target <= tokens[-1] or options.fixed_ratio not in (None, *config.ratios):
            raise WordsightError(f"options.fixed_ratio must be one of {config.ratios}, and mean_ratio within them.")
        pool = distinct_media(options.calibration_data) if options.calibration_data else files
        few = [pool[i] for i in np.random.default_rng(0).permutation(len(pool))[: options.calibration]]
        if options.fixed_ratio:
            scores = met = np.full(len(files), 5.0)
        elif not is_llm_scorer(config.scorer):
            scores = met = jpeg_scores(few if options.every_ratio else files, config.side, config.scorer)
        elif options.every_ratio:
            scores = met = picture_scores(config.scorer, few, [None] * len(few))
        else:
            scores = met = picture_scores(config.scorer, files, [picture.text or None for picture in pictures])
            if options.captioned:  # `encode` will meet the LLM's captions, which score otherwise than people's
                met = picture_scores(config.scorer, few, [None] * len(few))
        fitted = {"thresholds": fit_thresholds(met, tokens, target), "mean_tokens": target}
        if options.fixed_ratio:  # beyond every score
            level = config.ratios.index(options.fixed_ratio)
            fitted |= {"scorer": "none", "thresholds": tuple(0 if cut < level else 1e12 for cut in range(2))}
        self.model = self.model_type(parse_settings(type(config), config.model_dump() | fitted, "[model]"))
        self._takes_turns = options.every_ratio and not options.fixed_ratio
        self.samples = PictureSamples(files, training_side(self.model, options), options)
        if not self._takes_turns:
            self.samples = Grouped(self.samples, levels_for(scores, fit_thresholds(scores, tokens, target)))
        self.appearance = AppearanceLoss(options)

    def forward(self, batch: Batch, moment: Moment) -> Losses:
        level = moment.step % LEVELS if self._takes_turns else int(batch["group"][0])
        mean, log_variance = (part.float() for part in self.model.moments(batch["pixels"], level))
        made = self.model.render(mean + (log_variance / 2).exp() * torch.randn_like(mean), level)
        divergence = (mean.square() + log_variance.exp() - 1 - log_variance).sum((1, 2, 3)).mean() / 2
        return self.appearance(made, batch["pixels"], moment.progress) | {"kl": self.options.kl * divergence}

    def sheet(self, model: Tokenizer, batch: Batch) -> Image.Image:
        return reconstruction_sheet(model, batch["pixels"])


class SeamlessCatOptions(CatOptions, RegionOptions):
    pass


class SeamlessCatRecipe(CatRecipe):
    model_type = SeamlessCat
    options_type = SeamlessCatOptions
