"""The bundled eye: EfficientNet-Lite2 for ImageNet's names, with heads for scene words and everyday things."""

import copy
import os
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import torch
import torch.nn.functional as F
from einops import rearrange
from PIL import Image
from scipy.special import log_softmax, softmax

from wordsight.bundled import EFFICIENTNET_SHA256
from wordsight.checkpoints import find_checkpoint, read_header
from wordsight.errors import UsageError
from wordsight.eyes.meaning.wordnet import imagenet_embeddings, imagenet_names
from wordsight.eyes.models.base import BaseEye, centred, unit
from wordsight.eyes.models.efficientnet import EfficientNet, fastest_precision
from wordsight.eyes.models.thinghead import ThingHead
from wordsight.eyes.models.wordhead import WordHead
from wordsight.eyes.things import ThingFinder
from wordsight.fitted import EYE, constants
from wordsight.hardware import best_device
from wordsight.tokenizers.pixels import to_tensor


class EmbeddedEye(BaseEye):
    side = 224

    def __init__(self, head: WordHead | None, things: str | None = None) -> None:
        """`things` names a thing head, which loads when it is first needed."""
        self._head, self._things = head, things
        self._device = best_device()
        self._precision = fastest_precision(self._device)
        self.identity = f"{EFFICIENTNET_SHA256}/{self.side}/{self._precision}"
        self._network = EfficientNet().to(self._device)
        self._weight, self._bias = self._network.classifier
        self.lexicon = [*imagenet_names(), *(head.config.words if head else ())]
        self.object_words = len(self._bias)

    @torch.no_grad()
    def embed(self, pictures: Sequence[Image.Image]) -> np.ndarray:
        pixels = to_tensor(pictures, self.side).to(self._device, self._precision)
        return self._fast_network(pixels).mean((2, 3), dtype=torch.float32).cpu().numpy()

    def embed_regions(self, picture: Image.Image) -> np.ndarray:
        feature_map = self._feature_map([picture])
        levels = [rearrange(F.adaptive_avg_pool2d(feature_map, n), "1 d h w -> (h w) d") for n in (1, 2, 4)]
        return torch.cat(levels).numpy()

    def score(self, features: np.ndarray) -> np.ndarray:
        objects = softmax(self._logits(features), axis=-1)
        return np.concatenate([objects, self._head.score(features, objects)], axis=-1) if self._head else objects

    def embedding(self, features: np.ndarray, shots: float = 1) -> np.ndarray:
        # Features tell apart things that ImageNet has no name for; softened scores ignore the background,
        # which matters less as more examples average it out.
        fitted = constants(EYE, "classify")
        appearance = unit(centred(np.sqrt(features)))
        meaning = unit(centred(softmax(self._logits(features) / fitted["score_softening"], axis=-1)))
        return unit(np.concatenate([appearance, fitted["score_weight"] / shots * meaning], axis=-1))

    def object_log_scores(self, features: np.ndarray) -> np.ndarray:
        return log_softmax(self._logits(features), axis=-1)

    def object_meanings(self) -> np.ndarray:
        return imagenet_embeddings()

    @cached_property
    def _fast_network(self) -> EfficientNet:
        return copy.deepcopy(self._network).to(self._precision)

    @cached_property
    def thing_head(self) -> ThingHead | None:
        return ThingHead.load(self._things) if self._things else None

    @cached_property
    def finder(self) -> ThingFinder | None:
        head = self.thing_head
        return ThingFinder(self._fast_network, head, self.lexicon[: self.object_words]) if head else None

    def _logits(self, features: np.ndarray) -> np.ndarray:
        return features @ self._weight.T + self._bias

    @torch.no_grad()
    def _feature_map(self, pictures: Sequence[Image.Image]) -> torch.Tensor:
        return self._network(to_tensor(pictures, self.side).to(self._device)).cpu()


def open_embedded(heads: str = "") -> EmbeddedEye:
    """`heads` names checkpoints, with commas between. Each replaces the shipped head of its kind."""
    chosen = {WordHead.kind: "scene-words-2", ThingHead.kind: "things"}
    for name in [heads] if os.path.isdir(heads) else filter(None, heads.split(",")):  # noqa: PTH112  # may be too long
        if (kind := read_header(find_checkpoint(name))["kind"]) not in chosen:
            raise UsageError(f"{name} holds a '{kind}' model, not a 'word-head' or a 'thing-head' one.")
        chosen[kind] = name
    return EmbeddedEye(WordHead.load(chosen[WordHead.kind]), chosen[ThingHead.kind])
