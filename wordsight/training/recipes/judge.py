"""A small classifier, used by evaluations to judge generated pictures."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from PIL import Image
from pydantic import PositiveInt
from torch import nn

from wordsight.settings import Settings
from wordsight.stored_model import StoredModel
from wordsight.tokenizers.tensors import to_tensor
from wordsight.training.data import Augmentation, Batch, PictureSamples, labelled_files
from wordsight.training.recipe import Losses, Moment, Recipe


class JudgeConfig(Settings):
    labels: tuple[str, ...] = ()
    side: PositiveInt = 32
    features: PositiveInt = 32


class Judge(StoredModel):
    kind = "judge"
    config_type = JudgeConfig

    def __init__(self, config: JudgeConfig) -> None:
        super().__init__(config)
        layers: list[nn.Module] = []
        for before, after in pairwise((3, 24, 48, 64)):
            layers += [nn.Conv2d(before, after, 4, 2, 1), nn.BatchNorm2d(after), nn.ReLU()]
        self.features = nn.Sequential(
            *layers, nn.AdaptiveAvgPool2d(4), nn.Flatten(), nn.Linear(1024, config.features), nn.SiLU()
        )
        self.classes = nn.Linear(config.features, len(config.labels))

    @torch.no_grad()
    def inspect(self, pictures: Sequence[Image.Image]) -> tuple[list[str], np.ndarray]:
        """Each picture's label, and the features behind it."""
        features = torch.cat(
            [self.features(part.to(self.device)) for part in to_tensor(pictures, self.config.side).split(256)]
        )
        return [self.config.labels[index] for index in self.classes(features).argmax(1)], features.cpu().numpy()


class JudgeRecipe(Recipe):
    model_type = Judge
    options_type = Augmentation

    def __init__(self, config: JudgeConfig, options: Augmentation, data: Path) -> None:
        super().__init__(config, options, data)
        files, self._classes, labels = labelled_files(data)
        self.samples = PictureSamples(files, config.side, options)
        self.model = Judge(config.model_copy(update={"labels": labels}))

    def forward(self, batch: Batch, moment: Moment) -> Losses:
        logits = self.model.classes(self.model.features(batch["pixels"]))
        return {"label": F.cross_entropy(logits, self._classes.to(logits.device)[batch["index"]])}
