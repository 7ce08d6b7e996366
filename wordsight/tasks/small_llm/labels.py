"""Which label a text asks for, by grammar and word embeddings, with a small LLM to choose among what is left."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wordsight.decoding.prompter import Prompter
from wordsight.eyes.meaning.terms import NUMBERS
from wordsight.eyes.meaning.text_embedding import embed_texts
from wordsight.fitted import LLM, constants
from wordsight.prompting.text import plain

_NEGATIONS = ("not", "n't", "no", "but", "except")
Tagged = list[tuple[str, str]]  # words with their Penn Treebank tags


@dataclass(frozen=True)
class Guess:
    """A small LLM's reading of a text, and what speaks for it."""

    index: int
    margin: float = np.inf  # log-odds against the next best label
    likeness: float = np.inf  # of the text's embedding to the label's

    def is_sure(self, least_margin: float, least_likeness: float) -> bool:
        return self.margin >= least_margin and self.likeness >= least_likeness


def sure_guess(prompter: Prompter, text: str, names: Sequence[str]) -> int | None:
    guess = guess_label(prompter, text, names)
    return guess.index if guess and guess.is_sure(**constants(LLM, "resolve")) else None


def guess_label(prompter: Prompter, text: str, names: Sequence[str]) -> Guess | None:
    """A small LLM repeats any label that the text mentions, so grammar decides whether that label is asked for.

    If it is not, as in "the digit after six", the LLM chooses among the others.
    """
    from textblob.en import tag  # its tagger comes with its own lexicon, and downloads nothing

    text = re.sub(r"(?<![\w.,-])[0-9](?![\w-]|[.,][0-9])", lambda digit: NUMBERS[int(digit[0])], plain(text))
    words: Tagged = tag(text.lower())
    mentions = _mentions(words, names)
    first = min((span.start for span in mentions.values()), default=len(words))
    if any(word in _NEGATIONS for word, _ in words[:first]):
        return None
    asked_for = [index for index, span in mentions.items() if _is_asked_for(words, span)]
    if len(asked_for) == 1 and (len(mentions) == 1 or words[mentions[asked_for[0]].start][1] != "CD"):
        return Guess(asked_for[0])
    others = [index for index in range(len(names)) if index not in mentions]
    if not others or len(mentions) > 1:
        return None
    allowed = [names[index] for index in others]
    scores = prompter.llm.score([prompter.render("resolve", labels=allowed, text=text, refusal="")], allowed)[0]
    best, margin = others[int(scores.argmax())], float(np.diff(np.sort([-np.inf, *scores]))[-1])
    if numeral := next((span.start for span in mentions.values() if words[span.start][1] == "CD"), None):
        # It tends to say the next number, whatever is asked. So without a word like "after" it must like that less.
        unrelated = " ".join(word for at, (word, _) in enumerate(words) if at != numeral - 1)
        prompt = prompter.render("resolve", labels=allowed, text=unrelated, refusal="")
        gains = scores - prompter.llm.score([prompt], allowed)[0]
        return Guess(best, margin=margin) if gains.argmax() == scores.argmax() else None
    likeness = embed_texts(allowed) @ embed_texts([text])[0]
    is_digit = names[best] in NUMBERS[:10]
    if likeness.argmax() != scores.argmax() or (is_digit and any(part == "CD" for _, part in words)):
        return None  # to both models, 42 is much like 4
    return Guess(best, margin if is_digit else np.inf, float(likeness.max()))


def _mentions(words: Tagged, names: Sequence[str]) -> dict[int, range]:
    """Where each name occurs, in the singular or the plural, apart or as one word. A longer name hides a shorter."""
    from textblob.en.inflect import pluralize, singularize

    found: dict[int, range] = {}
    spans = [
        range(start, stop) for start in range(len(words)) for stop in range(start + 1, min(start + 8, len(words)) + 1)
    ]
    forms = [(index, _letters(name)) for index, name in enumerate(names)]
    known = {inflect(form): index for inflect in (pluralize, singularize, str) for index, form in forms if form}
    for span in sorted(spans, key=len, reverse=True):
        written = [_letters(words[at][0]) for at in span]
        is_free = not any(set(span) & set(other) for other in found.values())
        if written[0] and written[-1] and "".join(written) in known and is_free:
            found.setdefault(known["".join(written)], span)
    return found


def _is_asked_for(words: Tagged, span: range) -> bool:
    """Not in a clause ("what eats cherries"), nor as a number that is calculated with or that counts things."""
    before = words[: span.start]
    if any(part.startswith("W") for _, part in before):
        return False
    if words[span.start][1] != "CD":
        return True
    if _counts_things(words, span) or any(part == "CD" for _, part in before + words[span.stop :][:2]):
        return False
    word, part = before[-1] if before else ("", "")
    if word == "of" and len(before) > 1:  # "a picture of seven", but "half of six"
        picture, amount = (
            embed_texts(["picture drawing", "number amount part result"]) @ embed_texts([before[-2][0]])[0]
        )
        return bool(picture > amount) and ("the", "DT") not in before
    return part not in ("IN", "TO", "CC", "RB", "VBG", "VBZ")


def _counts_things(words: Tagged, span: range) -> bool:
    """As in "two dogs", or "three squared"."""
    is_bare = not any(part == "DT" or part.startswith("NN") for _, part in words[: span.start])
    following = words[span.stop][1] if span.stop < len(words) else ""
    return words[span.start][1] == "CD" and (following == "NNS" or (is_bare and following.startswith(("NN", "JJ"))))


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold())
