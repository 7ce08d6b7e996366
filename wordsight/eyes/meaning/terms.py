"""The words of a question or a caption that speak of what a picture holds."""

import re
from collections.abc import Container

from wordsight.eyes.meaning.lexicon import FUNCTION_WORDS
from wordsight.eyes.meaning.taxonomy import taxonomy

NUMBERS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
# Words for the picture itself, for looking at it, and for amounts and places in it.
_FRAMING = frozenset(
    """picture pictured photo photograph image video clip shot snapshot frame scene view close closeup background
    foreground see seen show shown showing visible present contain include appear depict depicted feature spot find
    notice detect look looking tell say please got get kind type sort breed species name main subject thing object
    item something anything somewhere anywhere whether least many much several few lot couple pair group bunch number
    count total different various single left right top bottom middle center centre side corner front back part
    colour color colored coloured""".split()  # noqa: SIM905
)


def number_in(word: str) -> int | None:
    """The number that a word is, in digits or in letters."""
    if word.isdecimal() and len(word) < 10:
        return int(word)
    return NUMBERS.index(word) if word in NUMBERS else 0 if word == "none" else None


def stem(word: str) -> str:
    """One form for run, runs and running. It need not be a word."""
    word = taxonomy().singular(word)
    return re.sub(r"(\w)\1$", r"\1", re.sub(r"(?<=\w{3})(ing|e|es|(?<!s)s)$", "", word))


def is_framing(word: str) -> bool:
    """Whether the word says nothing of what is in the picture."""
    is_listed = any(form in _FRAMING for form in (word, word.removesuffix("s")))
    return is_listed or word in FUNCTION_WORDS or word in NUMBERS or len(word) < 2


def phrases(text: str, names: Container[str]) -> list[list[str]]:
    """The text's runs of content words, in the singular. A name such as "hot dog" stays one term."""
    words, found, at = re.findall(r"[^\W_]+|[,;]", text.lower()), [list[str]()], 0
    while at < len(words):
        for length in (3, 2, 1):
            *start, last = words[at : at + length]
            forms = [" ".join([*start, form]) for form in (last, taxonomy().singular(last), last.removesuffix("s"))]
            known = [form for form in forms if form in names] or [form for form in forms[1::-1] if form in taxonomy()]
            if known:
                break
        if not start and is_framing(last):
            found.append([])
        else:
            found[-1].append(known[0] if known else last)
        at += len(start) + 1
    return [run for run in found if run]
