"""Trying the chosen LLM and eye on the sample pictures, and measuring whether the LLM helps."""

import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from itertools import cycle, islice

from wordsight.app.agent import Agent
from wordsight.app.samples import sample_photo
from wordsight.app.trial import CASE_SETS, try_llm
from wordsight.decoding.trust import Standing, Trial, remember, standing_of
from wordsight.errors import LLMError, WordsightError
from wordsight.llm.faults import UnreachableError
from wordsight.llm.meter import tallied

_HOSTED_LINES = 220  # hosted services cache only prefixes of 1,024 tokens or more
_LOCAL_LINES = 48
_LINES = ("soft and small -> cat", "loud and quick -> dog")
_VERDICTS = {"helps": "yes", "harms": "no, it makes the answers worse", "no difference": "not clearly"}


@dataclass(frozen=True)
class Finding:
    name: str
    value: str | int | bool
    text: str
    failed: bool = False


class Checkup(Agent):
    def findings(self) -> Iterator[Finding]:
        """The eye and the LLM are tried apart first, so that a fault in one doesn't hide the other's state."""
        answers = yield from _tried("replies", self._llm)  # first, so that a dead server is reported at once
        sees = yield from _tried("eye", self._eye)
        if sees and answers:
            yield from _tried("answers", self._answers_together)

    def _eye(self) -> Iterator[Finding]:
        words = ", ".join(self.words(sample_photo("cat"), 3))
        yield Finding("eye", self._session.settings.eye, f"{self._session.settings.eye}, which sees a cat as: {words}")
        first = CASE_SETS[0]
        photo, truth = first.queries[0]
        yield _judged("match", self.classify(sample_photo(photo), first.photos(), method="match").label, truth)

    def _llm(self) -> Iterator[Finding]:
        models, started = self._models, time.monotonic()
        yield Finding("llm", models.llm_name, " ".join(filter(None, (models.llm_name, self._session.settings.model))))
        try:
            llm, prefix = models.llm, self._long_prefix()
            llm.score([f"{prefix}soft ->"], ["cat", "dog"])  # a list of models, or a key's presence, proves nothing
        except WordsightError as error:
            was_asked = self.usage.calls or "://" in models.llm_name
            if was_asked and isinstance(error, LLMError) and not isinstance(error, UnreachableError):
                yield Finding("reachable", True, "yes")
                yield Finding("replies", False, f"FAILED, it gave a bad reply or none: {error}", failed=True)
            else:
                yield Finding("reachable", False, f"FAILED, it is unreachable: {error}", failed=True)
            return
        yield Finding("reachable", True, "yes")
        yield Finding("replies", True, f"yes, the first after {time.monotonic() - started:.1f} s")
        form = "chat" if llm.chat else "base"
        yield Finding("form", form, f"{form}: it gets {'instructions' if llm.chat else 'a document to continue'}")
        kind = "exact" if llm.exact else "estimated"
        yield Finding("probabilities", kind, kind if llm.exact else "estimated from its replies")
        assumed = " (assumed; give the true size with --context)" if llm.is_context_assumed else ""
        yield Finding("context", llm.context, f"{llm.context:,} tokens{assumed}")

        with tallied() as tally:
            llm.score([f"{prefix}loud ->"], ["cat", "dog"])
        cached, sent = tally.usage.cached_tokens, tally.usage.prompt_tokens
        reuse = f"yes, {cached:,} of {sent:,} tokens were reused" if cached else "none reported"
        yield Finding("prefix cache", cached > 0, reuse)

    def _answers_together(self) -> Iterator[Finding]:
        models, is_bundled = self._models, self._models.llm_name == "embedded"
        models.standing = Standing(trusted=True)  # neither its size nor an earlier check may decide this one
        trial, picks = try_llm(models)
        for name, cases, own in zip(("from examples", "from names"), CASE_SETS, picks, strict=False):
            yield _judged(name, own[0], cases.queries[0][1])
        counts = f"{trial.with_llm} of {trial.cases} cases are right with it, and {trial.without_llm} without"
        yield Finding("helps", trial.verdict == "helps", f"{_VERDICTS[trial.verdict]}: {counts}")
        models.standing = standing_of(models.llm, trial)
        yield Finding("trust", "trusted" if models.standing.trusted else "damped", _explained(models.standing, trial))
        if not is_bundled:
            remember(models.llm, trial)
            yield Finding("remembered", True, "yes, until this LLM is checked again")
        caption = self.caption(sample_photo("cat"), samples=1, max_examples=2).text
        yield Finding("caption", caption, caption)
        thought = self.usage.reasoning_tokens
        yield Finding("reasoning", thought, f"{thought:,} tokens in these calls" if thought else "none seen")

    def _long_prefix(self) -> str:
        lines = list(islice(cycle(_LINES), _LOCAL_LINES if self._models.llm.exact else _HOSTED_LINES))
        while self._models.llm.count("\n".join(lines)) > self._models.llm.context - 64 and lines:
            del lines[len(lines) * 3 // 4 :]
        return "".join(f"{line}\n" for line in lines)


def _tried(name: str, part: Callable[[], Iterator[Finding]]) -> Generator[Finding, None, bool]:
    passed = True
    try:
        for finding in part():
            passed &= not finding.failed
            yield finding
    except WordsightError as error:
        yield Finding(name, False, f"FAILED: {error}", failed=True)
        return False
    return passed


def _explained(standing: Standing, trial: Trial) -> str:
    if not standing.trusted:
        return "small: it only nudges the results"
    if standing.overconfident:
        return f"trusted with captions and answers, but it only nudges labels: it spoiled {trial.spoiled} right ones"
    return "trusted: it decides where it is sure"


def _judged(name: str, label: str, truth: str) -> Finding:
    return Finding(name, label == truth, f"right ({label})" if label == truth else f"WRONG: {label}, not {truth}")
