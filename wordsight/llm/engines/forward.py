"""Forward passes of a transformers model, in batches and with a cached prefix."""

import inspect
from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import partial
from typing import Any

import torch
import torch.nn.functional as F
from torch import nn

from wordsight.llm.framing import Tokens, shared_length


class SelectedRows(nn.Module):
    """An output layer that computes only some tokens' logits. The model still applies its own scaling."""

    def __init__(self, full: nn.Linear) -> None:
        super().__init__()
        self.full = full
        self.rows: Tokens | slice = slice(None)
        self.places = [-1]  # the position that is wanted of each sequence

    @property
    def weight(self) -> torch.Tensor:
        """Some models read its type."""
        return self.full.weight

    def forward(self, hidden: torch.Tensor) -> torch.Tensor:
        bias = None if self.full.bias is None else self.full.bias[self.rows]
        wanted = hidden[list(range(len(hidden))), self.places][:, None]
        return F.linear(wanted, self.full.weight[self.rows], bias)


class _NoCache:
    """For a model with a state of its own kind: the tokens so far, which it reads again at every pass."""

    ids: torch.Tensor | None = None

    def reorder_cache(self, rows: torch.Tensor) -> None:
        self.ids = None if self.ids is None else self.ids[rows]


class CachedModel:
    """Runs a batch of sequences, and reads the prefix that they share only once."""

    def __init__(self, model: Any) -> None:
        from transformers import DynamicCache

        self._model, self._output = model, SelectedRows(model.get_output_embeddings())
        model.set_output_embeddings(self._output)
        # Newer versions of transformers renamed it.
        self._cache_argument = "cache" if "cache" in inspect.signature(model.forward).parameters else "past_key_values"
        self._new_cache: Callable[[], Any] = partial(DynamicCache, config=model.config)
        # A recurrent state can't be wound back. A sliding window can, in a cache that keeps every position.
        self.can_rewind = self._works(self._new_cache, crop=True) and self._works(DynamicCache, crop=True)
        self._has_cache = self.can_rewind or self._works(self._new_cache, crop=False)
        if self.can_rewind or not self._has_cache:
            self._new_cache = DynamicCache if self.can_rewind else _NoCache
        self._resumes = self.can_rewind or (self._has_cache and self._resumes_with_several_tokens())
        self._cache: Any = None
        self._cached: Tokens = []

    @torch.inference_mode()
    def read(self, sequences: Sequence[Tokens]) -> tuple[torch.Tensor, int]:
        """(sequences, vocabulary) logits of the next token, and how many tokens had to be read."""
        if len(sequences) == 1:
            return self._extend(sequences[0], slice(None))
        shared = min(shared_length(sequences[0], tokens[:-1]) for tokens in sequences) if self._resumes else 0
        count = self.hold(sequences[0][:shared])
        cache = self.copies(len(sequences)) if shared else self._new_cache()
        rests = [tokens[shared:] for tokens in sequences]
        return self.step(cache, rests, slice(None)), count + sum(map(len, rests))

    @torch.inference_mode()
    def hold(self, prefix: Tokens) -> int:
        """Leave just this prefix in the cache. Returns how many of its tokens had to be read."""
        return self._extend(prefix, [0])[1] if prefix and prefix != self._cached else 0

    @torch.inference_mode()
    def copies(self, count: int) -> Any:
        """A cache for a batch whose sequences all start with what is held."""
        cache = deepcopy(self._cache)
        cache.reorder_cache(torch.zeros(count, dtype=torch.long, device=self._model.device))
        return cache

    @torch.inference_mode()
    def step(self, cache: Any, sequences: Sequence[Tokens], rows: Tokens | slice) -> torch.Tensor:
        """Padding goes on the right, where no earlier position sees it, so it needs no mask."""
        longest = max(map(len, sequences))
        padded = [tokens + tokens[-1:] * (longest - len(tokens)) for tokens in sequences]
        self._output.rows, self._output.places = rows, [len(tokens) - longest - 1 for tokens in sequences]
        ids = torch.tensor(padded, device=self._model.device)
        if isinstance(cache, _NoCache):
            cache.ids = ids if cache.ids is None else torch.cat([cache.ids, ids], dim=1)
            output = self._model(cache.ids, use_cache=False)
        else:
            output = self._model(ids, use_cache=True, **{self._cache_argument: cache})
        return output.logits[:, 0].float().cpu()

    def _extend(self, tokens: Tokens, rows: Tokens | slice) -> tuple[torch.Tensor, int]:
        reused = shared_length(self._cached, tokens[:-1]) if self._resumes else 0
        if not reused or (reused < len(self._cached) and not self.can_rewind):
            self._cache, reused = self._new_cache(), 0
        elif reused < len(self._cached):
            self._cache.crop(reused - len(self._cached))
        self._cached = []  # until the pass is through, the cache can't be trusted
        logits = self.step(self._cache, [tokens[reused:]], rows)
        self._cached = tokens
        return logits, len(tokens) - reused

    def _works(self, new_cache: Callable[[], Any], crop: bool) -> bool:
        """Tried on three tokens, since a model may reject a kind of cache, or ignore it."""
        try:
            self.step(cache := new_cache(), [[0, 0, 0]], [0])
            if crop:
                with torch.inference_mode():
                    cache.crop(-1)
            return bool(cache.get_seq_length() == (2 if crop else 3))
        except Exception:  # each architecture fails in its own way
            return False

    def _resumes_with_several_tokens(self) -> bool:
        """Some recurrent layers use their cached state only for a single new token, and give no sign of it."""

        def logits(*parts: Tokens) -> torch.Tensor:
            cache = self._new_cache()
            return [self.step(cache, [part], slice(None)) for part in parts][-1]

        start, rest = list(range(10, 18)), [20, 21]
        whole = logits(start + rest)
        rounding = (logits(start, rest[:1], rest[1:]) - whole).abs().mean()
        return bool((logits(start, rest) - whole).abs().mean() <= 3 * rounding + 1e-6)
