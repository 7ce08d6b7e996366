"""A scene as one line of text, for an LLM to reason over."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from wordsight.fitted import EYE, constants
from wordsight.tokenizers.lexical.eyes.wordhead import SIGHTED
from wordsight.tokenizers.lexical.scene import LIKELY, Scene
from wordsight.tokenizers.lexical.taxonomy import taxonomy
from wordsight.tokenizers.lexical.terms import is_framing, stem
from wordsight.tokenizers.lexical.things import Thing
from wordsight.tokenizers.lexical.words import Words

_PLURALS = {"person": "people", "mouse": "mice", "knife": "knives"}
_UNCHANGED = ("sheep", "skis", "scissors", "broccoli", "food", "furniture")
_FAINT = 0.4  # beside its score, a word needs only this share of the probability that it needs alone
_TEXT_CHARACTERS = {False: 400, True: 2000}  # in the short form, and with scores


@dataclass(frozen=True)
class Entry:
    field: str  # things, objects, scene, regions or motion
    word: str
    score: float
    count: int = 1
    notes: tuple[str, ...] = ()

    def written(self, with_score: bool) -> str:
        name = f"{self.count} {plural(self.word)}" if self.count > 1 else self.word
        notes = ", ".join(filter(None, self.notes))
        return name + (f" {self.score:.2f}" if with_score else "") + (f" ({notes})" if notes else "")


def plural(name: str) -> str:
    if name in _UNCHANGED:
        return name
    return _PLURALS.get(name) or name + ("es" if name.endswith(("s", "x", "ch", "sh")) else "s")


def with_article(name: str) -> str:
    if name == plural(name) != "sheep":
        return f"some {name}"
    return f"{'an' if name[0].lower() in 'aeiou' else 'a'} {name}"


def describe(scene: Scene, budget: int, with_scores: bool = False, with_places: bool = True) -> Words:
    """At most `budget` words and any text, with `.description` as `2 people (left), dog (brown); grass, park`.

    A small LLM takes every word for a fact, so it gets only the likely ones. A capable one gets more, with scores.
    """
    chosen, fields = entries(scene, budget, with_scores, with_places), dict[str, list[str]]()
    for entry in chosen:
        field = "scene" if entry.field == "objects" and not with_scores else entry.field
        fields.setdefault(field, []).append(entry.written(with_scores))
    if with_scores and scene.colours:
        fields["colours"] = [name for name, share in list(scene.colours.items())[:3] if share >= 0.1]
    if text := scene.features.text:
        fields["text"] = _quoted(text, _TEXT_CHARACTERS[with_scores])
    parts = [
        (f"{field}: " if with_scores or field in ("motion", "text") else "") + ", ".join(written)
        for field, written in fields.items()
    ]
    words = Words([entry.word for entry in chosen], [entry.score for entry in chosen])
    return words.described("; ".join(parts) or "nothing recognised", text)


def entries(scene: Scene, budget: int, with_scores: bool = False, with_places: bool = True) -> list[Entry]:
    """Things first, and largest first among them; then the eye's other words, best first."""
    fitted, lexicon = constants(EYE, "scene"), scene.lexicon
    leniency = _FAINT if with_scores else 1
    things = [t for t in scene.things if t.chance >= LIKELY * leniency]
    things = sorted(things[: max(1, 2 * budget // 3)], key=lambda thing: -thing.area * thing.chance)
    found = [Entry("things", t.name, t.chance, t.count, _notes(t, with_scores, with_places)) for t in things]
    moves = [Entry("motion", move.word, move.score, notes=(move.place,)) for move in scene.moves(budget)]
    regions = [Entry("regions", word, score, notes=(place,)) for place, word, score in scene.regions]
    regions = regions[: budget // 2]
    said = {stem(entry.word.lower()) for entry in found}
    least = fitted["listed"] * leniency
    for index in np.argsort(-scene.scores, kind="stable"):
        word, score = lexicon.words[index], float(scene.scores[index])
        # An eye with no heads may spread its scores thinly, and still gives its best word.
        if len(found) + len(moves) + len(regions) >= budget or (score < least and (found or scene.things)):
            break
        is_object, root = index < lexicon.objects, stem(word.lower())
        restates = any(taxonomy().is_a(thing.name, taxonomy().singular(word.lower())) for thing in things)
        # ImageNet always names something, so without its score its word needs more than a scene word does.
        is_doubtful = is_object and bool(scene.things) and (score <= SIGHTED or _is_stand_in(word, things))
        is_noise = is_doubtful and not with_scores if is_object else is_framing(word)
        if not (is_noise or restates or root in said):
            said.add(root)
            notes = (_when(scene.frame_scores[:, index]),) if is_object else ()
            found.append(Entry("objects" if is_object else "scene", word, score, notes=notes))
    return found + regions + moves


def _is_stand_in(word: str, things: Sequence[Thing]) -> bool:
    """ImageNet lacks some animals, such as giraffes, and then names another."""
    is_a = taxonomy().is_a
    animals = [thing.name for thing in things if is_a(thing.name, "animal")]
    return bool(animals) and is_a(word, "animal") and not any(is_a(word, name) for name in animals)


def _notes(thing: Thing, with_scores: bool, with_places: bool) -> tuple[str, ...]:
    colours = [name for name, share in thing.colours.items() if share >= (0.25 if with_scores else LIKELY)]
    colour = " and ".join(colours[:2]) if with_scores or thing.name != "person" else ""
    place = " to ".join(thing.places) if with_places and (with_scores or thing.places != ("middle",)) else ""
    return colour, place, f"{max(thing.area, 0.01):.0%} of the area" if with_scores else "", _when(thing.chances)


def _when(chances: np.ndarray) -> str:
    """The part of a clip in which something is seen, unless that is all of it."""
    (seen,) = np.nonzero(chances >= chances.max() / 2)
    begins_late, ends_early = seen[0] >= len(chances) / 4, seen[-1] + 1 <= 3 * len(chances) / 4
    return "midway" if begins_late and ends_early else "later" if begins_late else "at first" if ends_early else ""


def _quoted(lines: Sequence[str], characters: int) -> list[str]:
    """As JSON strings, which no quotation mark in a picture can end."""
    ends = accumulate(map(len, lines))
    kept = [line for line, end in zip(lines, ends, strict=True) if end <= characters] or [lines[0][:characters]]
    return [json.dumps(line, ensure_ascii=False) for line in kept] + ["and more"] * (kept != list(lines))
