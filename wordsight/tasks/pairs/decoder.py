"""In-context decoding from (before, after) pairs, which `restore` and `transform` share.

A draft is made from the pixels, for the query and in the same way for each pair. The LLM then sees how each pair's
draft differs from its true result, and corrects the query's.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
import torch.nn.functional as F

from wordsight.decoding.progressive import Candidates, DecodingOptions, ProgressiveWriter, Stage, every_code
from wordsight.decoding.prompter import Prompter
from wordsight.errors import require_range
from wordsight.media.damage import corrupt
from wordsight.tasks.pairs.code_vectors import vectors_of
from wordsight.tokenizers.base import Tokenizer

_MOST_WRITTEN = 128  # tokens; deeper layers are detail, which the picture's own pixels give better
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
    """Has the LLM write the query's `after`."""

    def __init__(
        self, prompter: Prompter, pairs: Pairs, settings: DecodingOptions, seed: int, ask_all: bool = False
    ) -> None:
        """Unless `ask_all`, a position at which every pair's draft is right keeps the draft's code."""
        require_range("seed", seed, 0)
        self.pairs, self._tokenizer = pairs.corrupted(settings.corruption, seed), pairs.tokenizer
        self._prompter, self._settings, self._seed = prompter, settings, seed
        self._written = len(pairs.variance)
        self._is_open = (pairs.variance > 0) | ask_all

    @staticmethod
    def shown(pairs: Pairs) -> Pairs:
        """The pairs that go into the prompt."""
        return pairs

    def stages(self) -> Iterator[tuple[np.ndarray, Stage]]:
        """The square's codes after each round. Those not written yet are the draft's."""
        pairs, written = self.pairs, self._written
        given = {"before": pairs.before[:, :written], "estimate": pairs.drafts[:, :written]}
        offered, labels = self._offered(), ["After"] * len(pairs.after)
        writer = ProgressiveWriter(
            self._prompter, self._tokenizer, self._settings, pairs.after[:, :written], labels, given
        )
        for stage in writer.write(lambda _: offered, self._seed, "After", pairs.draft[:written]):
            yield self._codes(stage), stage

    def _offered(self) -> list[Candidates]:
        return [Candidates(self._rows[rows, at], np.zeros(len(rows))) for at, rows in enumerate(self._distinct_rows)]

    def _codes(self, stage: Stage) -> np.ndarray:
        return np.concatenate([stage.codes, self.pairs.draft[self._written :]])

    @cached_property
    def _rows(self) -> np.ndarray:
        """(rows, tokens): every code on offer, with the draft's first."""
        others = self.pairs.after
        if self._settings.any_word:
            others = np.tile(every_code(self._tokenizer)[:, None], self._tokenizer.tokens)
        return np.concatenate([self.pairs.drafts[:1], others])

    @cached_property
    def _distinct_rows(self) -> list[np.ndarray]:
        """For each written position, a row for each different code that it may take."""
        return [
            np.unique(codes, return_index=True)[1] if is_open else np.zeros(1, int)
            for codes, is_open in zip(self._rows.T, self._is_open, strict=False)
        ]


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
