"""An OpenCLIP model as an eye, for any lexicon."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import lru_cache

import numpy as np
import torch
from PIL import Image
from scipy.special import expit, softmax

from wordsight.batching import in_groups
from wordsight.eyes.models.base import BaseEye, unit
from wordsight.eyes.models.clip_weights import load_clip
from wordsight.hardware import best_device
from wordsight.progress import tracked
from wordsight.storage import DiskCache, cache_folder, digest

_TEXT_BATCH = 256
_GPU_BATCH = 128
_CPU_BATCH = 8


class ClipEye(BaseEye):
    has_text_encoder = True

    def __init__(self, name: str, lexicon: Sequence[str]) -> None:
        clip, self._device = load_clip(name), best_device()
        self.identity, self._preprocess, self._tokenize = clip.identity, clip.preprocess, clip.tokenize
        self._model = clip.model.to(self._device)
        self._is_half = _has_fast_halves(self._device)
        self.batch = _GPU_BATCH if self._is_half else _CPU_BATCH
        self.side = int(np.max(self._model.visual.image_size))
        self.lexicon, self.object_words = lexicon, len(lexicon)
        self._scale = self._model.logit_scale.exp().item()
        # SigLIP judges each word on its own, and its bias turns a similarity into log-odds.
        bias = getattr(self._model, "logit_bias", None)
        self._bias: float | None = None if bias is None else bias.item()
        self._lexicon_vectors = self.embed_words(lexicon) if lexicon else np.empty((0, 0))
        self._name_vectors = lru_cache(8)(self.embed_words)

    def resize(self, picture: Image.Image) -> Image.Image:
        """The steps of the weights' own preprocessing that come before the tensor: most crop the centre."""
        for step in self._preprocess.transforms:
            if not isinstance(result := step(picture), Image.Image):
                break
            picture = result
        return picture

    def embed(self, pictures: Sequence[Image.Image]) -> np.ndarray:
        return self._encode(self._model.encode_image, torch.stack(list(map(self._preprocess, pictures))))

    def embed_words(self, words: Sequence[str]) -> np.ndarray:
        """Cached on disk batch by batch, so an interrupted lexicon carries on where it stopped."""
        cache = DiskCache(cache_folder() / "lexicons-1.sqlite")
        texts = [f"a photo of {word}" for word in words]
        batches = list(in_groups(texts, _TEXT_BATCH))
        keys = [digest(self.identity, batch) for batch in batches]
        stored = cache.get(keys)
        new = [(key, batch) for key, batch in zip(keys, batches, strict=True) if key not in stored]
        for key, batch in tracked(new, "Embedding words, once") if len(new) > 1 else new:
            stored[key] = self._encode(self._model.encode_text, self._tokenize(batch)).astype(np.float16).tobytes()
            cache.put({key: stored[key]})
        vectors = np.frombuffer(b"".join(stored[key] for key in keys), np.float16)
        return vectors.reshape(len(words), -1).astype(np.float32)

    def score(self, features: np.ndarray) -> np.ndarray:
        logits = self._scale * unit(features) @ self._lexicon_vectors.T
        return softmax(logits, axis=-1) if self._bias is None else expit(logits + self._bias)

    def match_names(self, features: np.ndarray, names: Sequence[str]) -> np.ndarray:
        logits = self._scale * unit(features) @ self._name_vectors(tuple(names)).T
        if self._bias is not None:
            return logits + self._bias
        # CLIP's similarities have no fixed zero, so names are measured against the picture's fifth-best word.
        rivals = np.sort(self._scale * unit(features) @ self._lexicon_vectors.T, axis=-1)[:, -5:]
        return logits - rivals[:, :1]

    def related_words(self, name: str, count: int) -> list[str]:
        closeness = self._lexicon_vectors @ self.embed_words([name])[0]
        return [self.lexicon[index] for index in np.argsort(-closeness, kind="stable")[:count]]

    @torch.no_grad()
    def _encode(self, tower: Callable[[torch.Tensor], torch.Tensor], inputs: torch.Tensor) -> np.ndarray:
        with torch.autocast(self._device.type, torch.float16) if self._is_half else nullcontext():
            vectors = tower(inputs.to(self._device))
        if self._is_half and not vectors.isfinite().all():  # some towers overflow in half precision
            self._is_half = False
            return self._encode(tower, inputs)
        return unit(vectors.float().cpu().numpy())


def _has_fast_halves(device: torch.device) -> bool:
    return device.type != "cpu"
