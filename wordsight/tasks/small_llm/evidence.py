"""What the eye alone says to a question. It keeps a small LLM from answering out of habit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from wordsight.eyes.colours import COLOURS, FLOOR
from wordsight.eyes.description import entries, plural
from wordsight.eyes.meaning.taxonomy import taxonomy
from wordsight.eyes.meaning.terms import NUMBERS, stem
from wordsight.eyes.meaning.text_embedding import embed_texts
from wordsight.eyes.scene import LIKELY, Scene
from wordsight.eyes.things import Thing
from wordsight.fitted import EYE, constants
from wordsight.prompting.phrases import words_in
from wordsight.tasks.ask.answerer import NEEDS_OCR, NOT_DESCRIBED
from wordsight.tasks.ask.questions import question_kind

_CONSIDERED = 16  # of the description's words
_PLACES = ("location", "structure", "way", "geological formation", "body of water", "facility", "vegetation")
_OBJECTS_OF = {
    "wearing": ("clothing",),
    "eating": ("food",),
    "drinking": ("beverage",),
    "riding": ("vehicle", "ungulate", "board"),
}
_WRITING = ("text", "writing", "word", "letter", "lettering", "written")


@dataclass(frozen=True)
class Candidates:
    """Possible answers with their log-odds, or the reason why there are none."""

    scores: dict[str, float] = field(default_factory=dict)
    reason: str = NOT_DESCRIBED


class Evidence:
    def __init__(self, scene: Scene, question: str, has_ocr: bool) -> None:
        self._scene, self._question, self._has_ocr = scene, question, has_ocr
        self._kind, self._phrases = question_kind(question), scene.phrases(question)
        self._terms = [term for phrase in self._phrases for term in phrase]
        self._fitted = constants(EYE, "ask")

    def candidates(self) -> Candidates:
        """For an open question."""
        if self._kind in ("text", "detail") and not self._scene.features.text:
            return Candidates(reason="no text was found" if self._has_ocr else NEEDS_OCR)
        finders = {
            "count": self._counts,
            "colour": self._colours,
            "place": self._places,
            "setting": self._settings,
            "action": self._actions,
            "object": self._objects,
            "text": lambda: Candidates({" ".join(self._scene.features.text): 0}),
        }
        return finders.get(self._kind, Candidates)()

    def for_choices(self, choices: Sequence[str]) -> np.ndarray:
        """Log-odds for each choice, in lower case."""
        if {"yes", "no"} <= set(choices) or {"true", "false"} <= set(choices):
            verdict = self.verdict()
            odds = {"yes": verdict, "true": verdict, "no": 0, "false": 0}
            return np.array([odds.get(choice, verdict / 2 - abs(verdict)) for choice in choices])
        return np.array([self._for_choice(choice) for choice in choices])

    def verdict(self) -> float:
        """Log-odds of yes: all that the question names is there, or with "or" any of it."""
        odds = [odds for term in self._terms if (odds := self._claim(term)) is not None]
        if not odds:
            return min(map(self._by_name, self._terms), default=0) if self._kind == "presence" else 0
        verdict = max(odds) if " or " in self._question.lower() and self._kind == "presence" else min(odds)
        is_negated = re.search(
            r"\b(no|nobody|without)\b", self._question.lower().removesuffix("?").partition(" or ")[0]
        )
        return -verdict if is_negated else verdict

    def supports(self, answer: str) -> bool:
        """Whether a free answer is in the picture's text, or adds only words that the eye bears out."""
        if answer.casefold() in " ".join(self._scene.features.text).casefold():
            return True
        added = [term for term in self._scene.terms(answer) if term not in self._terms]
        return self._kind == "other" and bool(added) and all((self._scene.support(term) or 0) > 0 for term in added)

    def _claim(self, term: str) -> float | None:
        scene, certain = self._scene, -self._fitted["impossible"]
        if term in " ".join(scene.features.text).lower().split():
            return certain
        if term in _WRITING and self._has_ocr:
            return certain if scene.features.text else -certain
        if (colour := _as_colour(term)) and (shares := self._colour_shares()):
            return float(np.log((shares[colour] + 0.01) / max(shares.values()) * 2))  # yes from half of the main one
        support = self._support(term)
        if support is None or scene.things_called(term) or stem(term) not in scene.lexicon.stems:
            return support
        # Much is true that no caption would say.
        return support + float(self._fitted["unsaid_thing" if self._kind == "presence" else "unsaid"])

    def _support(self, term: str) -> float | None:
        odds = [self._scene.support(term), *map(self._scene.margin, self._lookalikes(term))]
        if self._scene.eye.has_text_encoder:
            odds.append(self._by_name(term))
        return max((value for value in odds if value is not None), default=None)

    def _by_name(self, text: str) -> float:
        frames = self._scene.features.frames
        return float(self._scene.eye.match_names(frames.mean(0, keepdims=True), [text])[0, 0]) - self._fitted["name"]

    def _lookalikes(self, term: str) -> list[Thing]:
        """Things whose names mean nearly the same, where WordNet has no link: a kitten is no cat to it."""
        things = [thing for thing in self._scene.things if " " not in thing.name]
        is_known = any(index < self._scene.lexicon.objects for index in self._scene.lexicon.kinds_of(term))
        if not things or is_known or self._scene.things_called(term):
            return []
        closeness = embed_texts([thing.name for thing in things]) @ embed_texts([term])[0]
        return [thing for thing, close in zip(things, closeness, strict=True) if close > self._fitted["synonym"]]

    def _things_meant(self, term: str) -> list[Thing]:
        broader = (thing for thing in self._scene.things if taxonomy().may_be_a(term, thing.name))
        return self._scene.things_called(term) or list(broader) or self._lookalikes(term)

    def _subject(self) -> tuple[str, list[Thing]]:
        """The first noun asked about, and the things of that name, found or not."""
        phrase = [term for term in next(iter(self._phrases), []) if term not in COLOURS]
        for term in phrase:
            if things := self._things_meant(term):
                return term, things
        return " ".join(phrase), []

    def _found(self, things: Sequence[Thing]) -> list[Thing]:
        likely = [thing for thing in things if thing.chance >= LIKELY]
        return likely or [thing for thing in things[:1] if self._scene.margin(thing) > 0]

    def _counts(self) -> Candidates:
        name, things = self._subject()
        support = self._support(name)
        if (found := self._found(things if name else self._scene.things)) and (support or 0) >= 0:
            return Candidates({str(sum(thing.count for thing in found)): 0})
        if support is not None and support < 0 and (things or taxonomy().is_a(name, "animal")):
            return Candidates({"0": 0})
        return Candidates(reason=f"the eye can't count {name or 'these'!r}")

    def _colour_shares(self) -> dict[str, float]:
        if not (named := [term for term in self._terms if not _as_colour(term)]):
            main = self._found(self._scene.things)
            return (
                max(main, key=lambda thing: thing.area).colours if main and self._is_about_it() else self._scene.colours
            )
        if things := [thing for term in named for thing in self._found(self._things_meant(term))]:
            return things[0].colours
        # The middle of the picture stands for what the thing head has no name for, if the eye's words allow it.
        is_possible = [(self._claim(term) or 0) > 0 for term in named if not self._things_meant(term)]
        return self._scene.colours if any(is_possible) else {}

    def _is_about_it(self) -> bool:
        return bool(re.search(r"\b(it|this|that|they)\W*$", self._question.lower()))

    def _colours(self) -> Candidates:
        """By the pixels, and by how likely a caption is to name each colour."""
        scene, shares = self._scene, self._colour_shares()
        said = {name: scene.scores[scene.lexicon.stems.get(stem(name), [])].sum() + FLOOR for name in shares}
        odds = {
            name: np.log(share * said[name] ** self._fitted["colour_word"])
            for name, share in shares.items()
            if share > FLOOR
        }
        return Candidates(odds, self._missing())

    def _places(self) -> Candidates:
        found = self._found(self._subject()[1])
        return Candidates({" to ".join(thing.places): 0 for thing in found[:1]}, self._missing())

    def _missing(self) -> str:
        return f"the eye can't locate {self._subject()[0]!r}" if self._terms else NOT_DESCRIBED

    def _settings(self) -> Candidates:
        return self._best_of([word for word in self._words() if any(_is_a(word, place) for place in _PLACES)])

    def _actions(self) -> Candidates:
        if (things := self._subject()[1]) and not self._found(things):
            return Candidates(reason=self._missing())
        return self._best_of([w for w in self._words() if w.endswith("ing") and not _is_a(w, "artifact")])

    def _objects(self) -> Candidates:
        scene, words = self._scene, self._words()
        if kinds := self._kinds_asked_for():
            members = {thing.name for thing in scene.things if thing.group in kinds}
            found = [word for word in words if word in members or any(_is_a(word, kind) for kind in kinds)]
            found = ([word for word in found if word != "person"] or found) + self._akin_to(kinds[0], words)
            return self._best_of(found, f"the eye can't tell which {kinds[0]}")
        if (things := scene.things_called(self._subject()[0])) and not self._found(things):
            return Candidates(reason=self._missing())
        mentioned = {thing.name for term in self._terms for thing in scene.things_called(term)}
        if {"he", "she", "they"} & set(words_in(self._question)):
            mentioned.add("person")
        nouns = [w for w in self._words(faint=False) if _is_a(w, "physical entity") or scene.things_called(w)]
        others = [word for word in nouns if not any(_is_a(word, name) for name in mentioned)]
        return self._best_of(others or ([] if self._terms else self._words(faint=False)[:1]))

    def _akin_to(self, kind: str, words: Sequence[str]) -> list[str]:
        """By meaning, for kinds that are no physical things: tennis for a sport, and rain for weather."""
        if not words or _is_a(kind, "physical entity"):
            return []
        closeness = embed_texts(words) @ embed_texts([kind])[0]
        return [word for word, close in zip(words, closeness, strict=True) if close > self._fitted["akin"]]

    def _kinds_asked_for(self) -> Sequence[str]:
        """An animal for "what animal is this?" and "what is this animal?", but none for "what is the animal on?"."""
        question, asked = self._question.lower(), next(iter(self._phrases), [])
        if question.startswith("who"):
            return ["person"]
        opens_with_verb = re.search(r"^\W*\w+(?:'s| is| are| was| were| do| does| can) ", question)
        if asked and (not opens_with_verb or re.search(r"\b(kind|type|sort|breed|species)\b", question)):
            return asked[:1] if self._scene.lexicon.kinds_of(asked[0]) else asked[-1:]
        ends_with_it = asked and re.search(
            rf"^\W*\w+\W+\w+ (the|this|that|these|those) (\w+ )?{re.escape(asked[-1])}s?\W*$", question
        )
        if ends_with_it and _is_a(asked[-1], "physical entity"):
            return asked[-1:]
        return next((kinds for verb, kinds in _OBJECTS_OF.items() if verb in words_in(question)), ())

    def _words(self, faint: bool = True) -> list[str]:
        """The description's, without those that the question has."""
        asked = set(map(stem, self._terms))
        return [entry.word for entry in entries(self._scene, _CONSIDERED, faint) if stem(entry.word) not in asked]

    def _best_of(self, words: Sequence[str], reason: str = NOT_DESCRIBED) -> Candidates:
        """A small thing is seldom what is asked for, however certain."""
        scores = {e.word: e.score for faint in (False, True) for e in entries(self._scene, _CONSIDERED, faint)}
        scores |= {thing.name: thing.chance * thing.area ** self._fitted["size"] for thing in self._scene.things}
        several = {thing.name for thing in self._scene.things if thing.count > 1 and " are " in self._question}
        return Candidates({plural(w) if w in several else w: float(np.log(scores[w] + 1e-6)) for w in words}, reason)

    def _for_choice(self, choice: str) -> float:
        impossible = self._fitted["impossible"]
        number = NUMBERS.index(choice) if choice in NUMBERS else 0 if choice == "none" else choice
        if str(number).isdecimal() and self._kind == "count" and (counts := self._counts().scores):
            return impossible * abs(float(np.log((float(number) + 1) / (int(next(iter(counts))) + 1))))
        if choice in " ".join(self._scene.features.text).lower() and len(choice) > 1:
            return -impossible
        if any({*thing.places[-1].split()} & {*choice.split()} for thing in self._found(self._subject()[1])[:1]):
            return -impossible
        odds = [odds for term in self._scene.terms(choice) if (odds := self._choice_term(term)) is not None]
        return min(odds) if odds else self._by_name(choice)

    def _choice_term(self, term: str) -> float | None:
        if _as_colour(term):
            return self._claim(term)
        return self._support(term)


def _as_colour(term: str) -> str | None:
    return name if (name := term.replace("grey", "gray")) in COLOURS else None


def _is_a(word: str, kind: str) -> bool:
    return taxonomy().is_a(word, kind) or taxonomy().is_a(taxonomy().singular(word), kind)
