"""A first estimate of codes of which some were replaced at random, made with no LLM."""

from dataclasses import dataclass

import numpy as np
import torch
from einops import rearrange

from wordsight.fitted import constants
from wordsight.tasks.pairs.code_vectors import codes_of, vectors_of
from wordsight.tokenizers.base import Tokenizer

_SIMILAR = 600  # examples that the Gaussian is fitted to
_INPUTS = 160  # numbers that each token is predicted from
_ROUNDS = 6


@dataclass(frozen=True)
class Prior:
    noise: float  # the variance that related tokens leave unexplained at least, as a share of a vector's
    shrinkage: float  # as if this many more examples showed no relation
    tail: float  # degrees of freedom of Student's t


class Imputer:
    """A Gaussian over the codes' vectors, fitted to the examples that are most like the observed codes."""

    def __init__(
        self, tokenizer: Tokenizer, observed: np.ndarray, examples: np.ndarray, prior: Prior | None = None
    ) -> None:
        self._tokenizer, self._prior = tokenizer, prior or Prior(**constants("digits", "restore"))
        seen = self._vectors(observed[None])[0]
        self._scale = seen.square().mean()
        self._rivals = self._vectors(np.random.default_rng(0).integers(tokenizer.codebook_size, size=(256, len(seen))))
        # A replaced code is about equally far from every example, so it barely affects this ranking.
        parts = map(self._vectors, np.array_split(examples, len(examples) // 256 + 1))
        distances = torch.cat([(part - seen).norm(dim=-1).sum(1) for part in parts])
        self.similar = examples[distances.argsort(stable=True)[:_SIMILAR].numpy()]

        vectors, (tokens, dimensions) = self._vectors(self.similar), seen.shape
        self._mean = vectors.mean(0)
        centred = (vectors - self._mean).flatten(1)
        covariance = centred.T @ centred / (len(vectors) + self._prior.shrinkage)
        covariance = covariance.view(tokens, dimensions, tokens, dimensions).transpose(1, 2)
        strength = covariance.square().sum((2, 3)).fill_diagonal_(-1)
        self._related = related = strength.topk(max(1, min(tokens - 1, _INPUTS // dimensions))).indices
        self._among = rearrange(covariance[related[:, :, None], related[:, None]], "t a b d e -> t (a d) (b e)")
        self._across = rearrange(covariance[torch.arange(tokens)[:, None], related], "t a d e -> t (a e) d")
        self._own = covariance[range(tokens), range(tokens)] + self._prior.noise * self._scale * torch.eye(dimensions)

    def impute(self, observed: np.ndarray) -> tuple[np.ndarray, float]:
        """The likely clean codes, and the share that had been replaced.

        Each token is predicted from related ones. One that fits its prediction no better than random codes do counts
        for less in the next round, and the share is the one under which all the tokens are most likely.
        """
        prior, related, seen = self._prior, self._related, self._vectors(observed[None])[0]
        rivals, (tokens, dimensions) = torch.cat([seen[None], self._rivals]), seen.shape
        intact = torch.full((tokens,), 0.5)
        for _ in range(_ROUNDS):
            noise = self._scale * (prior.noise + (1 - intact) / intact.clamp(min=1e-3))
            among = self._among + noise[related].repeat_interleave(dimensions, 1).diag_embed()
            # Not `solve`: MKL's batched LU fails at this size once `torch.set_num_threads` has been called.
            gains = torch.cholesky_solve(self._across, torch.linalg.cholesky(among))
            predicted = self._mean + torch.einsum("tn,tnd->td", (seen - self._mean)[related].flatten(1), gains)
            precision = (self._own - self._across.mT @ gains).inverse()
            misses = torch.einsum("ntd,tde,nte->nt", rivals - predicted, precision, rivals - predicted)
            ratios = len(rivals) * (-(prior.tail + dimensions) / 2 * (misses / prior.tail).log1p()).softmax(0)[0]
            shares = torch.linspace(0, 0.9, 91)[:, None]
            share = shares[((1 - shares) * ratios + shares).log().sum(1).argmax()]
            intact = (1 - share) * ratios / ((1 - share) * ratios + share)
        likely = codes_of(self._tokenizer, torch.lerp(predicted, seen, intact[:, None]).numpy())
        return np.where(intact.numpy() < 1, likely, observed), float(share)

    def _vectors(self, codes: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(vectors_of(self._tokenizer, codes))
