"""Models that think before they answer: how much is asked of them, and how the thinking is told from the answer."""

import re

from wordsight.errors import DeclinedError

EFFORTS = ("none", "minimal", "low", "medium", "high", "xhigh", "max")
ROOM = 16_384  # tokens for a reply that starts with reasoning, unless the user sets max_tokens

# <think>, </seed:think>, <|START_THINKING|>, <channel|>, ◁think▷ and [THINK] are all markers.
MARKER = re.compile(r"<\|?/?[A-Za-z][\w:.-]*\|?>|◁/?\w+▷|\[/?[A-Z][A-Z_]{2,}\]")
_NOT_OF_THE_NAME = {"", "start", "begin", "end", "of"}
# A pair of these holds the answer or a part of it. Any other pair that opens a reply holds reasoning.
_ANSWER = re.compile(r"(final )?(answer|response|solution|output|result|caption|label)|[abipu]|em|strong|code|h\d|svg")
_FINAL_CHANNEL = re.compile(r"^.*<\|channel\|>final\b.*?<\|message\|>", re.DOTALL)
# After an answer, only its name tells a block of reasoning from quoted markup.
_AFTERTHOUGHT = re.compile(r"[<\[](think|thinking|reasoning)[>\]].*", re.DOTALL | re.IGNORECASE)


def without_reasoning(text: str) -> str:
    """Empty while the model is still thinking. The first of several lines keeps its indent."""
    text = _after_unopened_block(_FINAL_CHANNEL.sub("", text))
    while opening := MARKER.match(text, len(text) - len(text.lstrip())):
        name, rest = _name(opening), text[opening.end() :]
        closing = next((marker for marker in MARKER.finditer(rest) if _name(marker) == name), None)
        if _ANSWER.fullmatch(name):
            text = rest[: closing.start()] + rest[closing.end() :] if closing else rest
        elif closing:
            text = rest[closing.end() :]
        elif opening[0].startswith("[") and rest[:1] in ("", " "):  # as in "[EXIT] is on the sign"
            break
        else:
            return ""
    text = _AFTERTHOUGHT.sub("", text).rstrip()
    return re.sub(r"^\s*\n", "", text) if "\n" in text.lstrip() else text.lstrip()


def reasoning_in(text: str) -> str:
    """What stands before the answer."""
    answer = without_reasoning(text)
    before = text[: max(0, text.rfind(answer))] if answer else text
    return before if MARKER.sub("", before).strip() else ""


def _name(marker: re.Match[str]) -> str:
    return " ".join(word for word in re.split(r"[\W_]+", marker[0].lower()) if word not in _NOT_OF_THE_NAME)


def _after_unopened_block(text: str) -> str:
    """Where the chat template opens the block, the reply has only its end. Code in a fence is left alone."""
    opened = set()
    for marker in MARKER.finditer(text):
        name, before = _name(marker), text[: marker.start()]
        is_closing = re.search(r"/|^<\|end|^<\w+\|>", marker[0], re.IGNORECASE)
        if is_closing and name and name not in opened and not _ANSWER.fullmatch(name) and before.count("`") % 2 == 0:
            return text[marker.end() :]
        opened.add(name)
    return text


def out_of_room(model: str, limit: int) -> DeclinedError:
    return DeclinedError(
        f"{model} used up {limit:,} tokens before its answer was complete. "
        "Raise max_tokens (and the context, if it is small), or ask for less reasoning."
    )
