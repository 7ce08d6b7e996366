"""What every model over a tokenizer's codes has in common."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from pydantic import Field, PositiveInt

from wordsight.batching import in_groups
from wordsight.checkpoints import SHIPPED, find_checkpoint
from wordsight.errors import UsageError, WordsightError, require_choice, require_range
from wordsight.settings import Settings, parse_settings
from wordsight.stored_model import StoredModel
from wordsight.tokenizers.base import Tokenizer
from wordsight.tokenizers.catalog import trained_tokenizer

MAX_TOKENS = 2**16
_AT_ONCE = 32
_PLAUSIBLE = 3  # in nats below the likeliest code


class PriorConfig(Settings):
    tokenizer: str  # a shipped name or a checkpoint folder
    # Training fills in the rest from the tokenizer.
    tokenizer_identity: str = ""
    tokens: int = Field(1, ge=1, le=MAX_TOKENS)
    codebook_size: PositiveInt = 2
    latent: PositiveInt = 1

    def completed(self, tokenizer: Tokenizer, **more: Any) -> Self:
        is_shipped = find_checkpoint(self.tokenizer).parent == SHIPPED
        known = {
            "tokenizer": self.tokenizer if is_shipped else str(Path(self.tokenizer).resolve()),
            "tokenizer_identity": tokenizer.identity,
            "tokens": tokenizer.tokens,
            "latent": tokenizer.channels,
        }
        if not tokenizer.channels:
            vector = tokenizer.code_vectors(torch.zeros(1, 1, dtype=torch.long, device=tokenizer.device))
            known |= {"codebook_size": tokenizer.codebook_size, "latent": vector.shape[-1]}
        return parse_settings(type(self), self.model_dump() | known | more, "[model]")


class Prior(StoredModel):
    def open_tokenizer(self, name: str | None = None) -> Tokenizer:
        """The tokenizer that this was trained on; `name` says where, if it has moved."""
        tokenizer = trained_tokenizer(name or self.config.tokenizer)
        if tokenizer.identity != self.config.tokenizer_identity:
            raise WordsightError(f"This prior was trained on another tokenizer than {name or self.config.tokenizer}.")
        return tokenizer


class GeneratorConfig(PriorConfig):
    labels: tuple[str, ...] = ()
    width: int = Field(96, ge=4, multiple_of=4)
    depth: int = Field(3, ge=1, le=96)
    guidance: float = 2  # the default for sampling: 0 is none, and more follows the label more closely
    temperature: float = Field(1, ge=0)

    @property
    def heads(self) -> int:
        return self.width // 32 if self.width % 32 == 0 else 4


@dataclass(frozen=True)
class Sampling:
    guidance: float
    temperature: float
    random: torch.Generator
    tokens: int


class Generator(Prior):
    """Makes codes for a label. The class after the last label means "any", which guidance steers away from."""

    config: Any

    def loss(self, codes: torch.Tensor, classes: torch.Tensor) -> torch.Tensor:
        raise NotImplementedError

    def generate(self, classes: torch.Tensor, sampling: Sampling) -> torch.Tensor:
        raise NotImplementedError

    def sizes_for(self, classes: torch.Tensor, tokens: int | None) -> list[int]:
        """The tokens that each sample gets."""
        if tokens not in (None, self.config.tokens):
            raise UsageError("Only a diffusion generator lets you set the number of tokens.")
        return [self.config.tokens] * len(classes)

    @torch.no_grad()
    def sample(
        self,
        label: str | None,
        count: int,
        seed: int = 0,
        guidance: float | None = None,
        temperature: float | None = None,
        tokens: int | None = None,
    ) -> list[np.ndarray]:
        """Codes for the tokenizer's `square_codes`. With no label, the labels take turns."""
        labels = self.config.labels
        guidance = self.config.guidance if guidance is None else guidance
        temperature = self.config.temperature if temperature is None else temperature
        require_range("temperature", temperature, 0, 100)
        require_range("guidance", guidance, 0, 100)
        if label is not None:
            require_choice("label", label, labels)
        classes = torch.arange(count) % len(labels) if label is None else torch.full((count,), labels.index(label))
        random, sizes = torch.Generator().manual_seed(seed), np.array(self.sizes_for(classes, tokens))
        made: dict[int, np.ndarray] = {}
        for size in np.unique(sizes).tolist():
            for group in in_groups(np.flatnonzero(sizes == size).tolist(), _AT_ONCE):
                codes = self.generate(classes[group].to(self.device), Sampling(guidance, temperature, random, size))
                made.update(zip(group, codes.cpu().numpy(), strict=True))
        return [made[index] for index in range(count)]

    def guided(self, codes: torch.Tensor, classes: torch.Tensor, guidance: float, **options: Any) -> torch.Tensor:
        logits = self(codes, classes, **options)
        any_label = torch.full_like(classes, len(self.config.labels))
        return steered(logits, self(codes, any_label, **options) if guidance else logits, guidance)


def steered(labelled: torch.Tensor, unlabelled: torch.Tensor, guidance: float) -> torch.Tensor:
    """Logits with classifier-free guidance."""
    logits = labelled.log_softmax(-1)
    if not guidance:
        return logits
    # The ratio of two tiny probabilities is noise, so guidance may only choose among plausible codes.
    is_implausible = logits < logits.amax(-1, keepdim=True) - _PLAUSIBLE
    return (logits + guidance * (logits - unlabelled.log_softmax(-1))).masked_fill(is_implausible, -torch.inf)


def gumbel(like: torch.Tensor, random: torch.Generator) -> torch.Tensor:
    """Made on the CPU, so that a seed means the same on every device."""
    return -torch.empty(like.shape).exponential_(generator=random).log().to(like.device)
