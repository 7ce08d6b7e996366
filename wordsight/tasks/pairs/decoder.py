"""In-context decoding from (before, after) pairs, which `restore` and `transform` share.

A draft is made from the pixels, for the query and in the same way for each pair. The pairs then show, at each
position, how far a draft's code tends to lie from the right one. That is the evidence for or against each candidate.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
import torch.nn.functional as F
from scipy.special import softmax

from wordsight.decoding.progressive import SHORT, Candidates, DecodingOptions, ProgressiveWriter, Stage, every_code
from wordsight.decoding.prompter import Prompter
from wordsight.errors import require_range
from wordsight.media.damage import corrupt
from wordsight.tasks.pairs.code_vectors import codes_of, vectors_of
from wordsight.tokenizers.base import Tokenizer

_MOST_WRITTEN = 128  # tokens; deeper layers are detail, which the picture's own pixels give better
_FEW = 3
_NEGLIGIBLE = np.log(1e-3)  # a candidate with less evidence is not worth a call to an LLM that can't outweigh it
_LAST_CORRUPTION = 0.4  # of the first pair's, so that 50% falls to 20%


@dataclass(frozen=True)
class Pairs:
    """Codes of one square. `before` and `drafts` have the query's row, then a row for each row of `after`."""

    tokenizer: Tokenizer
    before: np.ndarray
    drafts: np.ndarray
    after: np.ndarray  # (pairs, tokens), nearest first
    variance: np.ndarray  # (written tokens,): of the error in each number of a draft's vector

    @classmethod
    def measured(cls, tokenizer: Tokenizer, before: np.ndarray, drafts: np.ndarray, after: np.ndarray) -> "Pairs":
        written = max((end for end in tokenizer.layer_ends if end <= _MOST_WRITTEN), default=tokenizer.layer_ends[0])
        errors = vectors_of(tokenizer, drafts[1:]) - vectors_of(tokenizer, after)
        return cls(tokenizer, before, drafts, after, np.square(errors).mean((0, 2))[:written])

    @classmethod
    def encoded(cls, tokenizer: Tokenizer, before: torch.Tensor, drafts: torch.Tensor, after: torch.Tensor) -> "Pairs":
        return cls.measured(tokenizer, *(tokenizer.encode_squares(p.clamp(-1, 1)) for p in (before, drafts, after)))

    @property
    def draft(self) -> np.ndarray:
        return np.asarray(self.drafts[0])

    def for_llm(self, prompter: Prompter) -> "Pairs":
        """Long codes take a fresh prompt for each segment. A small LLM gains nothing from many pairs in each."""
        if len(self.variance) <= SHORT or prompter.trusted:
            return self
        return replace(self, before=self.before[: _FEW + 1], drafts=self.drafts[: _FEW + 1], after=self.after[:_FEW])

    def corrupted(self, share: float, seed: int) -> "Pairs":
        """SPAE's progressive corruption: the pair at the top of the prompt loses `share`, and later ones less."""
        random, size = np.random.default_rng(seed), self.tokenizer.codebook_size
        shares = share * np.linspace(1, _LAST_CORRUPTION, len(self.after))[::-1]

        def rows(codes: np.ndarray) -> list[np.ndarray]:
            return [corrupt(row, size, own, random) for row, own in zip(codes, shares, strict=True)]

        return replace(
            self, before=np.stack([self.before[0], *rows(self.before[1:])]), after=np.stack(rows(self.after))
        )


class PairDecoder:
    """Has the LLM write the query's `after`. A trusted LLM's words stand. Another's are weighed with the evidence."""

    def __init__(self, prompter: Prompter, pairs: Pairs, settings: DecodingOptions, seed: int, ask_all: bool) -> None:
        """Unless `ask_all`, a position at which every pair's draft is right keeps the draft's code."""
        require_range("seed", seed, 0)
        self.pairs, self._tokenizer = pairs.corrupted(settings.corruption, seed), pairs.tokenizer
        self._prompter, self._settings, self._seed = prompter, settings, seed
        self._written = len(pairs.variance)
        self._is_open = (pairs.variance > 0) | ask_all

    def stages(self) -> Iterator[tuple[np.ndarray, Stage]]:
        """The square's codes after each round. Those not written yet are the draft's."""
        pairs, written, trusted = self.pairs, self._written, self._prompter.trusted
        given = {"before": pairs.before[:, :written], "estimate": pairs.drafts[:, :written]}
        offered, labels = self._plausible, ["After"] * len(pairs.after)
        if trusted:
            offered = [Candidates(options.codes, np.zeros(len(options.codes))) for options in self._candidates]
        writer = ProgressiveWriter(
            self._prompter, self._tokenizer, self._settings, pairs.after[:, :written], labels, given
        )
        for stage in writer.write(lambda _: offered, self._seed, "After", pairs.draft[:written]):
            if trusted:
                yield np.concatenate([stage.codes, pairs.draft[written:]]), stage
            else:  # a small LLM is too sure of the one example that it follows, so it shares its say with the vote
                yield (
                    self._mean_codes([np.mean(both, 0) for both in zip(stage.posteriors, self._votes, strict=False)]),
                    stage,
                )

    def vote(self) -> np.ndarray:
        """The same with no LLM: each pair has one vote, and so has the draft."""
        return self._mean_codes(self._votes)

    def independent(self, random: np.random.Generator) -> np.ndarray:
        """Each position's code from a pair of its own, at random."""
        after = self.pairs.after
        return np.asarray(after[random.integers(len(after), size=after.shape[1]), np.arange(after.shape[1])])

    def majority(self) -> np.ndarray:
        """The pairs' most common code at each position, with no draft and no LLM."""
        return most_common(self.pairs.after)

    @cached_property
    def _rows(self) -> np.ndarray:
        """(rows, tokens): every code on offer, with the draft's first."""
        others = self.pairs.after
        if self._settings.any_word:
            others = np.tile(every_code(self._tokenizer)[:, None], self._tokenizer.tokens)
        return np.concatenate([self.pairs.drafts[:1], others])

    @cached_property
    def _vectors(self) -> np.ndarray:
        parts = np.array_split(self._rows, len(self._rows) // 256 + 1)
        return np.concatenate([vectors_of(self._tokenizer, part)[:, : self._written].copy() for part in parts])

    @cached_property
    def _candidates(self) -> list[Candidates]:
        distances = np.square(self._vectors - self._vectors[0]).sum(-1)
        evidence = -distances / (2 * self.pairs.variance + 1e-9)
        rows = [
            np.unique(codes, return_index=True)[1] if is_open else [0]
            for codes, is_open in zip(self._rows.T, self._is_open, strict=False)
        ]
        return [Candidates(self._rows[own, position], evidence[own, position]) for position, own in enumerate(rows)]

    @cached_property
    def _plausible(self) -> list[Candidates]:
        kept = [options.evidence > _NEGLIGIBLE for options in self._candidates]
        return [Candidates(c.codes[own], c.evidence[own]) for c, own in zip(self._candidates, kept, strict=True)]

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


def most_common(codes: np.ndarray) -> np.ndarray:
    """Of (rows, tokens), at each position."""
    return np.array([found[counts.argmax()] for found, counts in (np.unique(c, return_counts=True) for c in codes.T)])


def revision(pairs: Pairs, draft: torch.Tensor, codes: np.ndarray) -> torch.Tensor:
    """What to add to the draft's (1, 3, side, side) pixels so that they show `codes`.

    The draft keeps the detail that its own codes lose, except where the change is large: there it would be a ghost.
    """
    old, new = pairs.tokenizer.decode_squares(np.stack([pairs.draft, codes])[:, : len(pairs.variance)]).split(1)
    change, detail = new.clamp(-1, 1) - old.clamp(-1, 1), draft.clamp(-1, 1) - old.clamp(-1, 1)
    moved = F.avg_pool2d(change.square().mean(1, keepdim=True), 5, 1, 2, count_include_pad=False)
    return change - detail * moved / (moved + detail.square().mean() + 1e-9)
