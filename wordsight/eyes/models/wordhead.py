"""Words for people, actions, colours and places, read from the frozen eye's features."""

import numpy as np
import torch
import torch.nn.functional as F
from pydantic import Field, PositiveInt
from torch import nn

from wordsight.checkpoints import StoredModel
from wordsight.settings import Settings

SIGHTED = 0.2  # an object counts as seen from this score on


class Calibration(nn.Module):
    """Platt scaling: a line through a head's log-odds, fitted on pictures that the head was not trained on."""

    def __init__(self) -> None:
        super().__init__()
        self.scale, self.shift = nn.Parameter(torch.ones(1)), nn.Parameter(torch.zeros(1))

    def forward(self, logits: torch.Tensor) -> torch.Tensor:
        return self.scale * logits + self.shift


class WordHeadConfig(Settings):
    words: tuple[str, ...] = ()  # training finds them in the captions
    features: PositiveInt = 1280
    width: PositiveInt = 512
    dropout: float = Field(0.65, ge=0, lt=1)
    calibrated: bool = False


class WordHead(StoredModel):
    kind = "word-head"
    config_type = WordHeadConfig
    config: WordHeadConfig
    familiarity: torch.Tensor

    def __init__(self, config: WordHeadConfig) -> None:
        super().__init__(config)
        self.hidden = nn.Linear(config.features, config.width)
        self.output = nn.Linear(config.width, len(config.words))
        self.dropout = nn.Dropout(config.dropout)
        self.calibration = Calibration() if config.calibrated else nn.Identity()
        self.register_buffer(
            "familiarity", torch.ones(1000)
        )  # how well the training pictures cover each ImageNet class

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        """Log-odds that a caption of the picture holds each word."""
        features = F.layer_norm(features.sqrt(), features.shape[-1:])
        return self.output(self.dropout(F.gelu(self.hidden(self.dropout(features)))))

    @torch.no_grad()
    def score(self, features: np.ndarray, objects: np.ndarray) -> np.ndarray:
        """Damped for objects that training hardly showed: a head that has seen only dogs calls a lion a dog."""
        chances = self.calibration(self(torch.from_numpy(features).to(self.device))).sigmoid().cpu().numpy()
        strangeness = (objects * (objects > SIGHTED)) @ (1 - self.familiarity.cpu().numpy())
        return chances * (1 - 0.9 * strangeness[:, None]) ** 2
