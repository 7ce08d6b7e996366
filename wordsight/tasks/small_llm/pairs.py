"""A small LLM's corrections of a draft, weighed with the pairs' vote and with how far each code lies from the draft."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from wordsight.decoding.progressive import SHORT, Candidates, Stage
from wordsight.tasks.pairs.code_vectors import codes_of, vectors_of
from wordsight.tasks.pairs.decoder import PairDecoder, Pairs

_FEW = 3
_NEGLIGIBLE = np.log(1e-3)  # a small LLM can't outweigh such evidence, so these codes are not worth a call


class VotingPairDecoder(PairDecoder):
    @staticmethod
    def shown(pairs: Pairs) -> Pairs:
        """Long codes take a fresh prompt for each segment, and more pairs in each would only be slower."""
        if len(pairs.variance) <= SHORT:
            return pairs
        return replace(
            pairs, before=pairs.before[: _FEW + 1], drafts=pairs.drafts[: _FEW + 1], after=pairs.after[:_FEW]
        )

    def vote(self) -> np.ndarray:
        """With no LLM: each pair has one vote, and so has the draft."""
        return self._mean_codes(self._votes)

    def _offered(self) -> list[Candidates]:
        return self._plausible

    def _codes(self, stage: Stage) -> np.ndarray:
        """The LLM follows one pair and is too sure of it, so it is averaged with the vote."""
        return self._mean_codes([np.mean(both, 0) for both in zip(stage.posteriors, self._votes, strict=False)])

    @cached_property
    def _vectors(self) -> np.ndarray:
        parts = np.array_split(self._rows, len(self._rows) // 256 + 1)
        return np.concatenate([vectors_of(self._tokenizer, part)[:, : self._written].copy() for part in parts])

    @cached_property
    def _plausible(self) -> list[Candidates]:
        """A code's evidence is its distance from the draft's, measured by how far off the pairs' drafts are."""
        evidence = -np.square(self._vectors - self._vectors[0]).sum(-1) / (2 * self.pairs.variance + 1e-9)
        kept = [rows[evidence[rows, at] > _NEGLIGIBLE] for at, rows in enumerate(self._distinct_rows)]
        return [Candidates(self._rows[rows, at], evidence[rows, at]) for at, rows in enumerate(kept)]

    @cached_property
    def _votes(self) -> list[np.ndarray]:
        voters = np.concatenate([self.pairs.drafts[:1], self.pairs.after])
        weights = [
            (column == options.codes[:, None]).sum(1) * softmax(options.evidence)
            for column, options in zip(voters.T, self._plausible, strict=False)
        ]
        return [own / own.sum() for own in weights]

    def _mean_codes(self, posteriors: list[np.ndarray]) -> np.ndarray:
        """The codes nearest to the posterior means."""
        draft = self.pairs.draft
        means = vectors_of(self._tokenizer, draft[None])[0]
        is_moved = np.zeros(len(draft), bool)
        for position, (posterior, options) in enumerate(zip(posteriors, self._plausible, strict=False)):
            rows = (self._rows[:, position] == options.codes[:, None]).argmax(1)
            means[position], is_moved[position] = posterior @ self._vectors[rows, position], len(rows) > 1
        return np.where(is_moved, codes_of(self._tokenizer, means), draft)
