"""What an English question asks for, as far as its wording tells."""

import re

from wordsight.prompting.phrases import words_in

YES_NO = ["yes", "no"]
_YES_NO_STARTS = {"is", "are", "was", "were", "do", "does", "did", "can", "could", "has", "have", "will", "would"}
_PLACE = r"(top|upper|bottom|lower|left|right|middle|centre|center)"
# "On the left" is a region. "On the left of the bed" is not.
_REGION = re.compile(
    rf"\b(?:on|in|at|to) the ((?:{_PLACE}[ -]?){{1,2}})(?:side|corner|half|part)?"
    r"(?: ?of (?:the|this) (?:picture|photo|image|frame))?\W*$"
)
_ROWS = {"top": (0, 1), "upper": (0, 1), "bottom": (2, 3), "lower": (2, 3)}
_COLUMNS = {"left": (0, 1), "right": (2, 3)}


def implied_choices(question: str) -> list[str]:
    """Yes and no, or the alternatives of "a cat or a dog?"; none for an open question."""
    text = question.strip().rstrip("?. ")
    if len(lettered := re.split(r"\s\(?[a-hA-H]\)\s", text)) > 2:
        return [re.sub(r"(,| or)+$", "", choice.strip()) for choice in lettered[1:]]
    starts_yes_no = next(iter(words_in(text)), "") in _YES_NO_STARTS
    head, found, last = text.rpartition(" or ")
    if not found or re.match(r"(is|are) there\b", text.lower()):
        return YES_NO if starts_yes_no else []
    if last.lower() in ("not", "no"):
        return YES_NO
    first, *middle = re.split(r"[,:?]\s*", head.rstrip(","))
    if starts_yes_no and not re.search("[:?]", head):  # the first choice is the end of the question's stem
        article = re.search(r".*\b(?:an?) (.+)", first) if re.match("an? ", last) else None
        middle.insert(0, article[1] if article else " ".join(first.split()[-len(last.split()) :]))
    choices = [re.sub(r"^(an?|the) ", "", choice.strip()) for choice in [*middle, last] if choice.strip()]
    return choices if len(choices) > 1 else []


def asks_for_colour(question: str) -> bool:
    return bool(re.search(r"\bcolou?rs?\b", question.lower()))


def named_region(question: str) -> list[int]:
    """The pyramid's sixteenths that the question points at, if any."""
    if not (match := _REGION.search(question.lower())):
        return []
    places = words_in(match[1])
    default = (0, 1, 2, 3) if set(places) <= {*_ROWS, *_COLUMNS} else (1, 2)
    rows = next((_ROWS[place] for place in places if place in _ROWS), default)
    columns = next((_COLUMNS[place] for place in places if place in _COLUMNS), default)
    return [5 + 4 * row + column for row in rows for column in columns]
