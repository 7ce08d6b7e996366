"""Reading answers out of a chat model's text."""

import json
import math
import re
import unicodedata
from collections.abc import Sequence
from itertools import accumulate

from wordsight.llm.faults import Json
from wordsight.llm.prose import chat_line, without_markdown

_DRESSING = " \t\n\"'`*_.!¡。।「」『』«»„“”\N{LEFT SINGLE QUOTATION MARK}\N{RIGHT SINGLE QUOTATION MARK}"
# "It's", or all up to the last "is" or colon of a sentence that denies nothing.
_STATEMENT = re.compile(r"^(?!.*(\bnot\b|n't\b|\bor\b).*(\bis\b|:))(\W*it's|.*(\bis\b|\bbe\b|:|->))\W+", re.IGNORECASE)
_MARKED = re.compile(r'(\*\*|["“`])(.+?)(\*\*|["”`])')
_NEGATION = re.compile(r"\b(not|no|none|neither|nor|than)\b|n't\b", re.IGNORECASE)
_UNSTATED_REST = 0.1  # spread over the other answers when a model gives no probabilities


def json_object(text: str) -> Json:
    try:
        value = json.loads(text[text.index("{") : text.rindex("}") + 1])
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}


def which_answer(text: str, answers: Sequence[str]) -> int | None:
    """The answer that the reply states. One that is merely mentioned ("not a cat") doesn't count."""
    text = str(json_object(text).get("answer", text)).strip()
    first, last = text.split("\n")[0], text.split("\n")[-1]
    line = chat_line(text)
    statements = [_STATEMENT.sub("", said, count=1) for said in (line, without_markdown(last))]
    for normal in (str.strip, _undressed):
        for said in (text, first, line, *statements, *(re.sub(r"^an? ", "", said, flags=re.I) for said in statements)):
            found = [i for i, answer in enumerate(answers) if normal(answer) == normal(said) != ""]
            if len(found) == 1:
                return found[0]
    marked = {_undressed(span[2]) for span in _MARKED.finditer(first) if not _NEGATION.search(first[: span.start()])}
    found = [i for i, answer in enumerate(answers) if _undressed(answer) in marked]
    return found[0] if len(found) == 1 else None


def _undressed(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip(_DRESSING).casefold()


def estimate_chances(answers: Sequence[str], chosen: int, tokens: list[Json]) -> list[float]:
    """Probabilities from the alternatives to each token of the chosen answer."""
    try:
        chances = _chances_at_answer(answers, chosen, tokens)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        chances = []
    if len(answers) == 1:
        return [1.0]
    if not chances or not all(map(math.isfinite, chances)):
        others = _UNSTATED_REST / (len(answers) - 1)
        chances = [1 - _UNSTATED_REST if i == chosen else others for i in range(len(answers))]
    return [max(chance, 1e-4) for chance in chances]


def _chances_at_answer(answers: Sequence[str], chosen: int, tokens: list[Json]) -> list[float]:
    """Long answers often start alike, so each loses its share at the token where it parts from the chosen one."""
    pieces = list(map(_token_bytes, tokens))
    spellings, start = _as_written(answers, chosen, b"".join(pieces))
    chances, rivals, reached = [0.0] * len(answers), set(range(len(answers))) - {chosen}, 1.0
    for token, piece, end in zip(tokens, pieces, accumulate(map(len, pieces)), strict=True):
        if end <= start or not rivals:
            continue
        lead, done = max(0, start - (end - len(piece))), max(0, end - len(piece) - start)
        staying = {i for i in rivals if _continues(spellings[i], done, piece[lead:])}
        kept = 0.0
        for other in token["top_logprobs"]:
            text = _token_bytes(other)[lead:]
            text = text if done else text.lstrip()
            if text == piece[lead:] or _continues(spellings[chosen], done, text):
                kept += math.exp(other["logprob"])
                continue
            fitting = [i for i in rivals if _continues(spellings[i], done, text)]
            for index in fitting:
                chances[index] += reached * math.exp(other["logprob"]) / len(fitting)
        reached, rivals = reached * kept, staying
    chances[chosen] = reached
    return chances if reached else []


def _token_bytes(token: Json) -> bytes:
    """Outside English a token is often a part of a character, which its text can't show."""
    return bytes(list(token["bytes"])) if token.get("bytes") else token["token"].encode()


def _as_written(answers: Sequence[str], chosen: int, reply: bytes) -> tuple[list[bytes], int]:
    """The answers as this reply would spell them, plain or with JSON's escapes, and where the chosen one starts."""
    plain = [answer.encode() for answer in answers]
    quoted = [
        [json.dumps(answer, ensure_ascii=escape)[1:-1].encode() for answer in answers] for escape in (False, True)
    ]
    for spellings in (*quoted, plain):
        if (start := reply.lower().rfind(spellings[chosen].lower())) >= 0:
            return spellings, start
    raise ValueError("the tokens don't spell the answer")


def _continues(answer: bytes, done: int, text: bytes) -> bool:
    """Whether a token can follow the answer's first `done` bytes. It may run past the answer's end, into a quote."""
    rest, text = answer[done:].lower(), text.lower()
    return bool(text) and (rest.startswith(text) or (text.startswith(rest) and text[len(rest) :][:1] in b'".\n'))


def which_words(text: str, allowed: Sequence[Sequence[str]]) -> list[int] | None:
    """One allowed word for each position, from a JSON object or from plain words."""
    record = json_object(text)
    said = [record.get(f"word{n + 1}") for n in range(len(allowed))] if record else re.findall(r"[^\W\d_]+", text)
    if len(said) != len(allowed) or any(word not in words for word, words in zip(said, allowed, strict=True)):
        return None
    return [words.index(word) for word, words in zip(said, allowed, strict=True)]
