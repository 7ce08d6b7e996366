"""Where a chat template puts the prompt and the answer, found by rendering it with different words.

All of it is done on token ids. Some tokenizers can't read their own control tokens back from text.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

from wordsight.llm.faults import UnusableReplyError

Tokens = list[int]
Messages = list[dict[str, str]]
_WORD, _OTHER_WORD = "cat", "dog"
_OPENING_MARKER = re.compile(r"<(?P<tag>[\w:]+)>|<[^/<>\s]+>|\[[A-Z_]+\]")


class ChatTokenizer(Protocol):
    def tokenize(self, text: str, special: bool = False, start: bool = False) -> Tokens: ...

    def tokenize_after(self, anchor: str, text: str, special: bool = False) -> Tokens: ...

    def detokenize(self, tokens: Tokens) -> str: ...

    def chat_tokens(self, messages: Messages) -> Tokens: ...


@dataclass(frozen=True)
class Frame:
    """What surrounds every prompt. It is tokenized apart, so no prompt can bring control tokens."""

    before: Tokens
    after: Tokens = field(default_factory=list)  # up to the answer's first token
    endings: Tokens = field(default_factory=list)  # any of which ends the answer
    prompt_gap: str = ""  # a space, where the template has one that joins the first word's token
    answer_gap: str = ""


def document_frame(model: ChatTokenizer) -> Frame:
    with_start, without = model.tokenize("a", start=True), model.tokenize("a")
    return Frame(with_start[: with_start.index(without[0])])


def chat_frame(model: ChatTokenizer, thinks: bool = False) -> Frame:
    """Unless the model `thinks`, the frame leads past any reasoning to the answer."""

    def render(*contents: str) -> Tokens:
        roles = ("user", "assistant", "user")
        return model.chat_tokens([{"role": role, "content": text} for role, text in zip(roles, contents, strict=False)])

    before, prompt, invitation = _around_difference(render(_WORD), render(_OTHER_WORD))
    dialogue = render(_WORD, _WORD, _WORD)
    _, _, after_prompt = _around_difference(dialogue, render(_OTHER_WORD, _WORD, _WORD))
    _, answer, after_answer = _around_difference(dialogue, render(_WORD, _OTHER_WORD, _WORD))
    past_turn = after_prompt[: len(after_prompt) - len(answer) - len(after_answer)]

    start, spaced = document_frame(model).before, model.tokenize_after("a", f" {_WORD}")
    is_padded = bool(after_answer) and model.detokenize(after_answer[:1]).isspace()
    return Frame(
        before=before if before[: len(start)] == start else start + before,
        after=invitation if thinks else _up_to_answer(model, invitation, past_turn),
        endings=after_answer[: 2 if is_padded else 1],
        prompt_gap=" " if prompt == spaced != model.tokenize(_WORD) else "",
        answer_gap=" " if answer == spaced else "",
    )


def _up_to_answer(model: ChatTokenizer, invitation: Tokens, past_turn: Tokens) -> Tokens:
    """Joins what the template writes to invite a reply with what it writes before a finished reply's text."""
    shared = shared_length(invitation, past_turn)
    reasoning, lead_in = invitation[shared:], past_turn[shared:]
    if not reasoning:
        return past_turn
    if opened := _OPENING_MARKER.fullmatch(model.detokenize(reasoning).strip()):  # the model would now reason
        if opened["tag"] and not lead_in:
            return invitation + model.tokenize_after("a", f"\n</{opened['tag']}>\n\n", special=True)
        return past_turn
    # The invitation holds an empty block of reasoning, which the lead-in may repeat in another form.
    return invitation if set(lead_in) & set(reasoning) else invitation + lead_in


def _around_difference(tokens: Tokens, other: Tokens) -> tuple[Tokens, Tokens, Tokens]:
    """`tokens` in three parts, of which only the middle one differs in `other`."""
    start = shared_length(tokens, other)
    end = len(tokens) - shared_length(tokens[start:][::-1], other[start:][::-1])
    if start == end:
        raise UnusableReplyError("The model's chat template leaves messages out. Use the model with --base.")
    return tokens[:start], tokens[start:end], tokens[end:]


def shared_length(first: Sequence[object], second: Sequence[object]) -> int:
    differences = (place for place, (one, other) in enumerate(zip(first, second, strict=False)) if one != other)
    return next(differences, min(len(first), len(second)))
