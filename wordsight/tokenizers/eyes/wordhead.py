"""Words for people, actions, colours and places, read from the frozen eye's features."""

import numpy as np
import torch
import torch.nn.functional as F
from pydantic import Field, PositiveInt
from torch import nn

from wordsight.checkpoints import StoredModel
from wordsight.settings import Settings


class WordHeadConfig(Settings):
    words: tuple[str, ...] = ()  # training finds them in the captions
    features: PositiveInt = 1280
    width: PositiveInt = 512
    dropout: float = Field(0.65, ge=0, lt=1)


class WordHead(StoredModel):
    kind = "word-head"
    config_type = WordHeadConfig
    config: WordHeadConfig

    def __init__(self, config: WordHeadConfig) -> None:
        super().__init__(config)
        self.hidden = nn.Linear(config.features, config.width)
        self.output = nn.Linear(config.width, len(config.words))
        self.dropout = nn.Dropout(config.dropout)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        """Log-odds that a caption of the picture holds each word."""
        features = F.layer_norm(features.sqrt(), features.shape[-1:])
        return self.output(self.dropout(F.gelu(self.hidden(self.dropout(features)))))

    @torch.no_grad()
    def score(self, features: np.ndarray) -> np.ndarray:
        return self(torch.from_numpy(features).to(self.device)).sigmoid().cpu().numpy()
