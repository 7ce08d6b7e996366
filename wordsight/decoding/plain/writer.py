"""What writing rows and writing shapes share: the prompt, the call, and asking again for a bad line."""

import logging
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from wordsight.decoding.progressive import DecodingOptions
from wordsight.decoding.prompter import Prompter
from wordsight.errors import DeclinedError, require_range
from wordsight.llm.meter import Usage, tallied
from wordsight.llm.protocol import Generation
from wordsight.tokenizers.plain.base import PlainCodes
from wordsight.tokenizers.plain.palette import Palette

_RETRIES = 2  # of one line
_MOST_RETRIED = 16  # lines of one reply
_LIST_MARK = re.compile(r"^\W*((row|line|shape) *)?\d+ *[.:)]\**\s+|^\s*[-*•>]\s+")
_STEP: dict[str, Any] = dict.fromkeys(
    ("coarse", "written", "fault", "faulty", "first", "count", "width", "part", "band", "is_first", "is_cropped")
)
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Shown:
    """An example in the prompt."""

    after: PlainCodes
    before: PlainCodes | None = None
    label: str = ""


@dataclass(frozen=True)
class Brief:
    """The picture that the LLM is to write."""

    task: str  # draw, change, transform or restore
    size: tuple[int, int] | None  # in cells, or for shapes in pixels; None if the LLM is to find it
    examples: Sequence[Shown] = ()  # best first
    given: PlainCodes | None = None  # the picture to change or to repair
    text: str = ""
    damage: str = ""
    palette: Palette = field(default_factory=dict)

    @property
    def fewest_examples(self) -> int:
        return int(self.task == "transform")


@dataclass(frozen=True)
class Stage:
    lines: list[str]  # the whole picture so far
    prompt: str  # the latest
    usage: Usage  # so far


class LineWriter(ABC):
    """Writes one picture."""

    unit: ClassVar[str]

    def __init__(self, prompter: Prompter, options: DecodingOptions, brief: Brief, seed: int) -> None:
        require_range("seed", seed, 0)
        self._prompter, self._options, self._brief, self._random = prompter, options, brief, np.random.default_rng(seed)
        self._latest_prompt = ""

    def stages(self) -> Iterator[Stage]:
        """The picture after each round. The last is the result."""
        rounds, usage = self._rounds(), Usage()
        while True:
            with tallied() as tally:  # not around the yield, which would count the caller's own calls
                lines = next(rounds, None)
            if lines is None:
                return
            usage += tally.usage
            yield Stage(lines, self._latest_prompt, usage)

    @abstractmethod
    def _rounds(self) -> Iterator[list[str]]: ...

    def _render(self, brief: Brief, **step: Any) -> str:
        examples = [
            {"label": own.label, "before": own.before.lines if own.before else [], "after": own.after.lines}
            for own in reversed(brief.examples)
        ]
        task = {"task": brief.task, "text": brief.text, "damage": brief.damage, "is_grid": self.unit == "row"}
        given = brief.given.lines if brief.given else []
        may_think = not self._prompter.llm.exact  # a grammar leaves no room for it in the reply itself
        return self._prompter.render(
            "plain", examples=examples, given=given, may_think=may_think, **task, **_STEP | step
        )

    def _fitted(self, room: int, render: Callable[[Brief], str]) -> Brief:
        """With as many examples as leave so much room for the reply, and for what later prompts add."""
        brief, budget = self._brief, self._prompter.token_budget(room)
        kept = budget.fit(lambda shown: render(replace(brief, examples=shown)), brief.examples, brief.fewest_examples)
        return replace(brief, examples=kept)

    def _request(self, prompt: str, tokens: int, grammar: str) -> Generation:
        seed, room = int(self._random.integers(2**31)), self._prompter.llm.context - self._prompter.llm.count(prompt)
        return Generation(prompt, max(1, min(tokens, room)), self._options.temperature, seed, True, grammar)

    def _ask(self, requests: Sequence[Generation]) -> list[str]:
        self._latest_prompt = requests[-1].prompt
        return self._prompter.llm.thinking.generate_all(requests)

    def _mended(
        self,
        lines: Sequence[str],
        fault_of: Callable[[str], str],
        request: Callable[[int, str], Generation],
        read: Callable[[int, str], str | None],
    ) -> list[str]:
        """Each bad line is asked for again alone. One that stays bad is returned as it last was, with a warning."""
        lines, llm = list(lines), self._prompter.llm
        bad = [at for at, line in enumerate(lines) if fault_of(line)][:_MOST_RETRIED]
        for attempt in range(_RETRIES):
            # The same request at temperature 0 would get the same reply.
            asked = [request(at, lines[at]) for at in bad]
            asked = [replace(own, temperature=max(own.temperature, attempt / 2)) for own in asked]
            for at, reply in zip(bad, (llm if llm.exact else llm.thinking).generate_all(asked), strict=True):
                lines[at] = read(at, reply) or lines[at]
            if not (bad := [at for at in bad if fault_of(lines[at])]):
                break
        if faults := list(filter(None, map(fault_of, lines))):
            log.warning("The LLM did not correct %d of its %d %ss. %s", len(faults), len(lines), self.unit, faults[0])
        return lines

    def _unusable(self, reply: str) -> DeclinedError:
        return DeclinedError(f"The LLM's reply has no usable {self.unit}: {reply[:80]!r}. Try a larger model.")


def bare(line: str) -> str:
    """In lower case, and without the numbering, quotes and commas that chat models add."""
    return " ".join(re.sub(r"[,;|`*\"'()\[\]]", " ", _LIST_MARK.sub("", line.lower())).split()).rstrip(".")
