"""Training the semantic pyramid tokenizer."""

from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from PIL import Image
from pydantic import Field, NonNegativeFloat, PositiveInt

from wordsight.batching import in_groups
from wordsight.errors import WordsightError
from wordsight.eyes.meaning.wordnet import imagenet_names
from wordsight.eyes.models.base import BaseEye
from wordsight.eyes.models.catalog import load_eye
from wordsight.eyes.sight import Sight
from wordsight.media.examples import distinct_media
from wordsight.media.sources import Media
from wordsight.progress import tracked
from wordsight.tokenizers.spae.model import SpaeConfig, SpaeTokenizer
from wordsight.training.codebooks import choose_words, embed_codebook
from wordsight.training.data import Batch, PictureSamples
from wordsight.training.losses import AppearanceLoss, AppearanceOptions
from wordsight.training.recipe import Losses, Moment, Recipe, reconstruction_sheet

_SHARPNESS = 20  # turns cosines into logits


class SpaeOptions(AppearanceOptions):
    codebook: str = "embedded"  # whose word embeddings
    codebook_size: int = Field(4096, ge=2)
    eye: str = "embedded"
    commitment: NonNegativeFloat = 0.1
    semantic: NonNegativeFloat = 0.004
    pool: PositiveInt = 40  # the eye's best words for a picture, toward which the upper layers are pulled
    shallow: NonNegativeFloat = 0.1  # for pictures decoded from fewer than all layers


class SpaeRecipe(Recipe):
    model_type = SpaeTokenizer
    options_type = SpaeOptions
    options: SpaeOptions
    pool_words: torch.Tensor
    pool_scores: torch.Tensor

    def __init__(self, config: SpaeConfig, options: SpaeOptions, data: Path) -> None:
        super().__init__(config, options, data)
        files = distinct_media(data)
        self.samples = PictureSamples(files, config.side, options)
        eye = load_eye(options.eye) if config.semantic_layers else None
        preferred = eye.lexicon if eye else imagenet_names()
        words = list(config.words) or choose_words(options.codebook, options.codebook_size, preferred)
        self.model = SpaeTokenizer(config.model_copy(update={"words": tuple(words)}))
        if self.model.semantic_tokens > len(words):
            raise WordsightError(f"The semantic layers need a codebook of {self.model.semantic_tokens} words or more.")
        self.model.embeddings.copy_(embed_codebook(options.codebook, words, config.embedding))
        self.appearance = AppearanceLoss(options)
        self.is_guided = bool(eye and options.semantic)
        if eye and self.is_guided:
            scores, indices = _word_pools(eye, files, words, options.pool)
            self.register_buffer("pool_scores", scores, persistent=False)
            self.register_buffer("pool_words", indices, persistent=False)

    def forward(self, batch: Batch, moment: Moment) -> Losses:
        pixels, (*shallow_ends, _) = batch["pixels"], self.model.layer_ends
        quantized = self.model.quantize(self.model.latents(pixels))
        losses = self.appearance(self.model.render(quantized.vectors), pixels, moment.progress)
        if shallow_ends:  # each step also decodes from fewer layers, taking the depths in turn
            sketch = self.model.render(quantized.vectors[:, : shallow_ends[moment.step % len(shallow_ends)]])
            losses["shallow"] = self.options.shallow * F.mse_loss(sketch.float(), pixels)
        losses["commitment"] = self.options.commitment * quantized.commitment
        if self.is_guided:
            losses["semantic"] = self.options.semantic * self._semantic(quantized.affinities, batch["index"])
        return losses

    def _semantic(self, affinities: torch.Tensor, pictures: torch.Tensor) -> torch.Tensor:
        """Cross-entropy toward the pool's words that no earlier token has taken, weighted by the eye's scores."""
        pool = self.pool_words[pictures, None].expand(-1, affinities.shape[1], -1)
        chances = (_SHARPNESS * affinities).log_softmax(-1).gather(-1, pool)
        weights = self.pool_scores[pictures, None] * chances.isfinite()
        weights = weights / weights.sum(-1, keepdim=True).clamp(min=1e-9)
        return -(weights * chances.nan_to_num(neginf=0)).sum(-1).mean()

    def sheet(self, model: SpaeTokenizer, batch: Batch) -> Image.Image:
        return reconstruction_sheet(model, batch["pixels"])


def _word_pools(eye: BaseEye, files: list[Media], words: list[str], size: int) -> tuple[torch.Tensor, torch.Tensor]:
    """For each picture, the scores and codebook indices of the words that the eye ranks highest."""
    places = {word: index for index, word in enumerate(words)}
    shared = [index for index, word in enumerate(eye.lexicon) if word in places]
    if not shared:
        raise WordsightError("The eye and the codebook have no word in common.")
    codes = torch.tensor([places[eye.lexicon[index]] for index in shared])
    sight, pools = Sight(eye), []
    for group in tracked(list(in_groups(files, 256)), "Describing"):
        features = np.stack([seen.frames.mean(0) for seen in sight.features(group, cached=True)])
        pools.append(torch.from_numpy(eye.score(features)[:, shared]).topk(min(size, len(shared))))
    return torch.cat([pool.values for pool in pools]), codes[torch.cat([pool.indices for pool in pools])]
