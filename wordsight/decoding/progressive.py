"""Progressive decoding: the LLM writes a picture's codes a segment at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np

from wordsight.decoding.prompter import Prompter
from wordsight.errors import UsageError, require_choice, require_range
from wordsight.llm.meter import Usage, tallied
from wordsight.llm.protocol import FillRequest, Pick, Slot
from wordsight.tokenizers.spelling import SPELLINGS, Spelling

if TYPE_CHECKING:
    from wordsight.tokenizers.base import Tokenizer

Decoding = Literal["auto", "par", "pnar", "chained"]
DECODINGS = get_args(Decoding)
SHORT = 64  # tokens; up to here whole examples are cheap enough to show
_WINDOW = 8
_MOST_WORDS = 20_000  # that `any_word` can offer


@dataclass(frozen=True)
class DecodingOptions:
    """`par`: a segment sees what was written before it. `pnar`: segments don't see each other, and go out
    as one batch. `chained`: PAR for the upper layers, then PNAR for the last."""

    decoding: str = "auto"
    segment: int | None = None
    window: int | None = None  # tokens shown before a segment; None shows whole pictures where they are short
    temperature: float = 1.0
    spelling: str = "positional"
    corruption: float = 0  # the share of the first pair's tokens that are replaced at random; later pairs have fewer
    any_word: bool = False  # offer the whole codebook, and not only what an example has at that position

    def __post_init__(self) -> None:
        require_choice("decoding", self.decoding, DECODINGS)
        require_choice("spelling", self.spelling, SPELLINGS)
        require_range("segment", 1 if self.segment is None else self.segment, 1)
        require_range("window", self.window or 0, 0)
        require_range("temperature", self.temperature, 0, 100)
        require_range("corruption", self.corruption, 0, 1)

    @property
    def is_for_codebook(self) -> bool:
        """Whether an option is set that only a trained tokenizer's codes have."""
        return self.spelling != "positional" or bool(self.corruption) or self.any_word

    def rounds(self, layer_ends: Sequence[int]) -> list[list[range]]:
        """The segments of each round. Those of one round are written side by side."""
        tokens = layer_ends[-1]
        decoding = self.decoding if self.decoding != "auto" else "par" if tokens <= SHORT else "chained"
        upper = layer_ends[-2] if len(layer_ends) > 1 else tokens // 4
        in_turn = {"par": tokens, "pnar": 0, "chained": upper}[decoding]
        size = self.segment or (6 if tokens <= SHORT else 16)
        # Segments start afresh at each large layer, which lines them up with its rows.
        large = [start for start, end in pairwise((0, *layer_ends)) if end - start > size]
        edges = sorted({0, in_turn, tokens, *large})
        segments = [range(at, min(at + size, end)) for start, end in pairwise(edges) for at in range(start, end, size)]
        rounds = [[segment] for segment in segments if segment.start < in_turn]
        return [*rounds, segments[len(rounds) :]] if in_turn < tokens else rounds


@dataclass(frozen=True)
class Candidates:
    """The codes that one position may take, and the log-likelihood of what was observed under each."""

    codes: np.ndarray
    evidence: np.ndarray


# From the codes written so far, the options at every position.
Offer = Callable[[np.ndarray], Sequence[Candidates]]


@dataclass(frozen=True)
class Stage:
    codes: np.ndarray  # (tokens,); those from `done` on are not written yet
    done: int
    posteriors: list[np.ndarray]  # for each written position, over its options
    words: list[str]  # as the LLM wrote them
    prompt: str  # of the last segment
    usage: Usage  # so far


class ProgressiveWriter:
    def __init__(
        self,
        prompter: Prompter,
        tokenizer: "Tokenizer",
        settings: DecodingOptions,
        examples: np.ndarray,
        labels: Sequence[str] = (),
        given: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        """`examples` is (examples, tokens), best first, and may stop at the end of any layer.

        `given` holds what each picture is made from, by its name in the template: the query's row, then the examples'.
        """
        self._prompter, self._settings, self._given = prompter, settings, given or {}
        self._examples, self._labels = examples, labels or [""] * len(examples)
        self._tokens = examples.shape[1]
        self._rounds = settings.rounds([end for end in tokenizer.layer_ends if end <= self._tokens])
        self._window = _WINDOW if settings.window is None and self._tokens > SHORT else settings.window
        if settings.any_word:
            spelled, style = every_code(tokenizer)[None], "own"
        else:
            spelled, style = np.concatenate([examples, *self._given.values()]), settings.spelling
        self._spelling = Spelling(spelled, prompter.llm, style, tokenizer.vocabulary)

    def write(self, offer: Offer, seed: int, label: str = "", guess: np.ndarray | None = None) -> Iterator[Stage]:
        """Yield a stage after each round. PNAR's segments may look at `guess` in place of each other."""
        codes = (self._examples[0] if guess is None else guess).copy()
        posteriors: list[np.ndarray] = []
        usage, prompt = Usage(), ""
        for segments in self._rounds:
            options, requests = offer(codes[: segments[0].start]), {}
            for segment in segments:
                if any(len(options[p].codes) > 1 for p in segment):
                    known = segments[0].start if guess is None else segment.start
                    prompt = self._prompt(codes, known, segment, len(segments) == 1, label)
                    own_seed = int(np.random.default_rng([seed, segment.start]).integers(2**31))
                    requests[segment] = FillRequest(prompt, [self._slot(p, options[p]) for p in segment], own_seed)
            with tallied() as tally:
                filled = self._prompter.llm.fill(list(requests.values()), self._settings.temperature)
            usage += tally.usage
            picks = dict(zip(chain(*requests), chain(*filled), strict=True))
            for position in chain(*segments):
                pick = picks.get(position, Pick(0, np.ones(1)))
                codes[position] = options[position].codes[pick.index]
                posteriors.append(pick.posterior)
            done = segments[-1].stop
            yield Stage(codes.copy(), done, list(posteriors), self._spelling.write(codes[:done]), prompt, usage)

    def _slot(self, position: int, options: Candidates) -> Slot:
        return Slot(tuple(self._spelling.word(position, code) for code in options.codes), options.evidence)

    def _prompt(self, codes: np.ndarray, known: int, segment: range, is_alone: bool, label: str) -> str:
        earlier = range(0 if self._window is None else max(0, known - self._window), known)
        # Whole examples make one prefix that serves every segment from the cache.
        is_whole = self._window is None and (is_alone or known == segment.start)
        shown = range(self._tokens) if is_whole else [*earlier, *segment]
        written = self._spelling.write(codes, earlier)

        def given(row: int) -> dict[str, list[str]]:
            words = {name: self._spelling.write(rows[row], shown) for name, rows in self._given.items()}
            return {"before": [], "estimate": [], **words}

        def render(rows: Sequence[int]) -> str:
            examples = [
                {"label": self._labels[r], "words": self._spelling.write(self._examples[r], shown), **given(r + 1)}
                for r in reversed(rows)
            ]
            return self._prompter.render("codes", examples=examples, label=label, words=written, **given(0))

        token_budget = self._prompter.token_budget(len(shown) - len(earlier) + 8)
        return render(token_budget.fit(render, range(len(self._examples)), at_least=1))


def every_code(tokenizer: "Tokenizer") -> np.ndarray:
    if tokenizer.codebook_size > _MOST_WORDS:
        raise UsageError(
            f"any_word needs a codebook of at most {_MOST_WORDS} words, and this one has {tokenizer.codebook_size}."
        )
    return np.arange(tokenizer.codebook_size)
