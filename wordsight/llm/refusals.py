"""Which parameters a model takes is learned from its refusals."""

import re
from collections.abc import Collection
from dataclasses import replace

from wordsight.llm.conversation import Form
from wordsight.llm.faults import Json, RefusalError, TooLongError
from wordsight.llm.reasoning import EFFORTS

# Parameters that some models refuse, from the least to the most useful, and the words by which a refusal names each.
_OPTIONAL = {
    "thinking": ("thinking",),
    "reasoning_effort": ("reasoning", "effort", "thinking"),
    "seed": ("seed",),
    "logprobs": ("logprobs", "log prob"),
    "response_format": ("response_format", "schema"),
    "temperature": ("temperature",),
}
_OTHER_LIMIT = {"max_tokens": "max_completion_tokens", "max_completion_tokens": "max_tokens"}
_LIMIT = re.compile(r"max\w*.tokens|(output|completion).(limit|tokens)")
_REACHED = re.compile(r"was reached|higher max")
_TOO_HIGH = re.compile(r"too (large|high|big)|exceed|at most|maximum|range|less than|<=")
_MUST_REASON = re.compile(r"mandatory|be (disabled|turned off)|only works")


def is_cut_reply(refusal: RefusalError) -> bool:
    """OpenAI may answer 400 where reasoning has used up the limit."""
    return bool(_LIMIT.search(reason := refusal.reason.lower()) and _REACHED.search(reason))


def adapted(form: Form, refusal: RefusalError, body: Json, accepted: Collection[str], least_limit: int) -> Form:
    """Without what the refusal names. If it names nothing, without a parameter that has never been `accepted`."""
    reason, sent = refusal.reason.lower(), [name for name in _OPTIONAL if name in body]
    if isinstance(refusal, TooLongError) or (_LIMIT.search(reason) and _TOO_HIGH.search(reason)):
        lower = 2 ** ((body[form.limit_name] - 1).bit_length() - 1)  # models' own limits are powers of two
        return replace(form, ceiling=lower) if lower >= least_limit else form
    named = [name for name in sent if f'"param": "{name}"' in reason]
    named = named or [name for name in sent if any(word in reason for word in _OPTIONAL[name])]
    # "No temperature while reasoning" is about the temperature.
    if others := [name for name in named if name not in ("thinking", "reasoning_effort")]:
        return form.without(*others)
    if "thinking" in named:  # a refusal that names both is of the two together, and the switch does more
        return replace(form, efforts=()) if form.effort and "effort" in reason else form.without("thinking")
    if named or (form.effort in _efforts_in(reason) and len(_efforts_in(reason)) > 1):
        return _with_other_effort(form, reason)
    if form.limit_name in reason:
        return replace(form, limit_name=_OTHER_LIMIT[form.limit_name])
    if not reason or refusal.status == 403:
        return form
    return form.without(*([name for name in sent if name not in accepted][:1] or sent))


def _with_other_effort(form: Form, reason: str) -> Form:
    """The nearest of those that the refusal lists, or else the next. A model that takes none loses the parameter."""
    (refused, *rest), mentioned = form.efforts, _efforts_in(reason)
    if not mentioned and not _MUST_REASON.search(reason):
        return replace(form, efforts=())
    form = replace(form, has_room=True, switches_off=form.switches_off or refused == "none")
    if listed := [effort for effort in mentioned if effort != refused]:
        rest = [min(listed, key=lambda effort: abs(EFFORTS.index(effort) - EFFORTS.index(refused)))]
    return replace(form, efforts=tuple(rest))


def _efforts_in(reason: str) -> list[str]:
    return [effort for effort in EFFORTS if re.search(rf"\b{effort}\b", reason)]
