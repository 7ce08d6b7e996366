"""Fitting a word head to captioned pictures, on the frozen eye's features."""

from collections import Counter
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from pydantic import PositiveInt
from torch import nn

from wordsight.errors import WordsightError
from wordsight.eyes.meaning.lexicon import content_words
from wordsight.eyes.models.embedded import EmbeddedEye
from wordsight.eyes.models.heads import CLASSES, SIGHTED, WordHead, WordHeadConfig
from wordsight.eyes.sight import Sight
from wordsight.media.examples import CAPTIONED, by_picture, load_examples
from wordsight.stored_model import StoredModel
from wordsight.training.data import Batch, TensorSamples
from wordsight.training.heads import Calibration, HeadOptions, as_in_use, held_out, summed_error
from wordsight.training.recipe import Losses, Moment, Recipe

_CALIBRATION_BATCH = 32


class WordNetwork(StoredModel):
    """`WordHead` as it is trained."""

    kind = WordHead.kind
    config_type = WordHeadConfig
    config: WordHeadConfig
    familiarity: torch.Tensor

    def __init__(self, config: WordHeadConfig) -> None:
        super().__init__(config)
        self.hidden = nn.Linear(config.features, config.width)
        self.output = nn.Linear(config.width, len(config.words))
        self.dropout = nn.Dropout(config.dropout)
        self.calibration = Calibration() if config.calibrated else nn.Identity()
        self.register_buffer("familiarity", torch.ones(CLASSES))  # how well the training pictures cover each class

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        """Log-odds that a caption of the picture holds each word."""
        features = F.layer_norm(features.sqrt(), features.shape[-1:])
        return self.output(self.dropout(F.gelu(self.hidden(self.dropout(features)))))


class WordHeadOptions(HeadOptions):
    min_pictures: PositiveInt = 10  # a word must be said of this many
    max_words: PositiveInt = 1000
    more_data: tuple[str, ...] = ()  # further tables of captions


class WordHeadRecipe(Recipe):
    model_type = WordNetwork
    options_type = WordHeadOptions

    def __init__(self, config: WordHeadConfig, options: WordHeadOptions, data: Path) -> None:
        super().__init__(config, options, data)
        tables = [by_picture(load_examples(table, CAPTIONED)) for table in [data, *map(Path, options.more_data)]]
        files = [picture[0].media for table in tables for picture in table]
        captions = [[set(content_words(row.text)) for row in picture] for table in tables for picture in table]
        # A small table is repeated, though not until it is as large as the largest: the head would learn it by heart.
        largest = max(map(len, tables))
        repeats = np.array([round((largest / len(table)) ** 0.5) for table in tables for _ in table])
        spread = Counter(
            word for said, times in zip(captions, repeats, strict=True) for word in sorted(set.union(*said)) * times
        )
        words = [word for word, count in spread.most_common(options.max_words) if count >= options.min_pictures]
        if not words:
            raise WordsightError(
                f"{data}: no word is said of {options.min_pictures} pictures. Lower options.min_pictures."
            )
        # The target is the share of a picture's captions that hold the word.
        counts = [Counter(word for caption in said for word in caption) for said in captions]
        shares = torch.tensor([[count[word] for word in words] for count in counts])
        shares = shares / torch.tensor([[len(said)] for said in captions])
        eye = EmbeddedEye(head=None)
        features = torch.from_numpy(np.stack([f.frames.mean(0) for f in Sight(eye).features(files, cached=True)]))
        is_held_out = held_out(files, options.held_out if config.calibrated else 0)
        trained, kept = (np.repeat(np.arange(len(files)), repeats * part) for part in (~is_held_out, is_held_out))
        self.samples = TensorSamples(features=features[trained], shares=shares[trained])
        self._held_out = features[kept], shares[kept]
        self.model = WordNetwork(config.model_copy(update={"words": tuple(words)}))
        with torch.no_grad():
            self.model.output.bias.copy_(shares[trained].mean(0).logit(1e-4))
            objects = eye.score(features[~is_held_out].numpy())
            sightings = (objects * (objects > SIGHTED)).sum(0)
            self.model.familiarity.copy_(torch.from_numpy(np.minimum(sightings / min(2, len(objects) / 20), 1)))

    def forward(self, batch: Batch, moment: Moment) -> Losses:
        losses = {"words": summed_error(self.model(batch["features"]), batch["shares"])}
        if count := len(self._held_out[0]):
            chosen = torch.randint(count, [_CALIBRATION_BATCH])
            features, shares = (values[chosen].to(self.model.device) for values in self._held_out)
            with as_in_use(self.model):
                logits = self.model(features)
            losses["held out"] = summed_error(self.model.calibration(logits), shares)
        return losses
