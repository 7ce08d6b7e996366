"""How far an LLM is trusted: by what `check` measured, and until then by its size."""

import json
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from wordsight.errors import WordsightError
from wordsight.llm.protocol import FullEngine
from wordsight.settings import Settings
from wordsight.storage import cache_folder, digest, read_file, write_json

_SMALL = 0.9e9  # parameters; a model sold as 1B is not under it
_LARGE = 10e9
_CLEAR = 2  # cases; one alone may be the eye's fault
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Standing:
    trusted: bool  # it gets full prompts and writes its own answers; otherwise it is small, and only nudges
    overconfident: bool = False  # it was sure of wrong labels, so its picks never overrule the matcher
    modest: bool = False  # it repeats doubtful words as facts, so its caption prompts leave them out


class Trial(Settings):
    """How many of `check`'s cases were right."""

    version: Literal[1] = 1
    cases: int
    without_llm: int
    with_llm: int
    llm_alone: int  # its own pick
    spoiled: int  # right without it, and wrong with it

    @property
    def verdict(self) -> Literal["helps", "harms", "no difference"]:
        gain = self.with_llm - self.without_llm
        return "helps" if gain >= _CLEAR else "harms" if gain < 0 else "no difference"


def standing_of(llm: FullEngine, trial: Trial | None) -> Standing:
    is_small = (llm.parameters or _SMALL) < _SMALL
    if trial is None:  # a model on one's own machine is seldom large
        return Standing(not is_small, modest=llm.exact and (llm.parameters or 0) < _LARGE)
    can_read = 2 * trial.llm_alone > trial.cases and (not is_small or trial.verdict == "helps")
    overconfident = trial.spoiled >= _CLEAR or trial.verdict == "harms"
    return Standing(can_read, overconfident, modest=overconfident or trial.cases - trial.llm_alone > _CLEAR)


def trial_file(llm: FullEngine) -> Path:
    """Its name is a hash, so it holds no address."""
    return cache_folder() / "checks" / f"{digest(llm.identity, llm.chat, llm.exact)[:16]}.json"


def remember(llm: FullEngine, trial: Trial) -> None:
    write_json(trial_file(llm), trial.model_dump())


def remembered(llm: FullEngine) -> Trial | None:
    try:
        path = trial_file(llm)
    except WordsightError:  # there is no cache folder, so nothing was kept
        return None
    try:
        return Trial.model_validate(json.loads(read_file(path))) if path.exists() else None
    except (WordsightError, ValueError, RecursionError):
        log.warning("%s is damaged, or is from a newer wordsight. Run `wordsight check` again.", path)
        return None
