"""All that the eye makes of a picture or a clip, and how well that supports a word."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import logit

from wordsight.eyes.features import Features
from wordsight.eyes.meaning.taxonomy import taxonomy
from wordsight.eyes.meaning.terms import phrases, stem
from wordsight.eyes.meaning.text_embedding import embed_texts
from wordsight.eyes.models.base import BaseEye
from wordsight.eyes.motion import Move
from wordsight.eyes.things import Detection, Thing, overall
from wordsight.eyes.words import Words
from wordsight.fitted import EYE, constants

LIKELY = 0.5


def log_odds(chance: float) -> float:
    return float(logit(np.clip(chance, 1e-4, 1 - 1e-4)))


class Lexicon:
    """An eye's words, indexed by meaning."""

    def __init__(self, eye: BaseEye) -> None:
        self.words, self.objects = eye.lexicon, eye.object_words
        self.stems: dict[str, list[int]] = {}
        for index in range(self.objects, len(self.words)):
            self.stems.setdefault(stem(self.words[index]), []).append(index)
        self.kinds_of = lru_cache(4096)(self._kinds_of)
        self.naming = lru_cache(8)(self._naming)

    @cached_property
    def vectors(self) -> np.ndarray:
        return embed_texts(self.words)

    def _kinds_of(self, term: str) -> list[int]:
        """The entries that the term is true of."""
        return [index for index, word in enumerate(self._singulars) if taxonomy().is_a(word, term)]

    def _naming(self, things: tuple[str, ...]) -> dict[str, list[int]]:
        """For each thing, the scene words that name it or a kind of it."""
        return {thing: [index for index in self.kinds_of(thing) if index >= self.objects] for thing in things}

    @cached_property
    def _singulars(self) -> list[str]:
        return [word if i < self.objects else taxonomy().singular(word) for i, word in enumerate(self.words)]


class Scene:
    """An eye with no thing head gives no `detection`, and words by region instead: (place, word, score)."""

    def __init__(
        self,
        eye: BaseEye,
        lexicon: Lexicon,
        features: Features,
        detection: Detection | None = None,
        colours: dict[str, float] | None = None,
        regions: Sequence[tuple[str, str, float]] = (),
    ) -> None:
        self.eye, self.lexicon, self.features, self.regions, self.colours = (
            eye,
            lexicon,
            features,
            regions,
            colours or {},
        )
        self.things, self._groups = (detection.things, detection.groups) if detection else ([], [])
        self.frame_scores = eye.score(features.frames)  # (frames, lexicon)
        if detection and len(detection.windows):  # what is small in a long picture fills one of its windows
            windows = eye.score(detection.windows).reshape(len(features.frames), -1, len(lexicon.words)).max(1)
            objects = slice(lexicon.objects)
            self.frame_scores[:, objects] = np.maximum(self.frame_scores, windows * (windows > LIKELY))[:, objects]
        # The thing head knows better than the word head whether there is a dog or a man.
        naming = lexicon.naming(tuple(sorted(thing.name.lower() for thing in self.things)))
        for thing in self.things:
            self.frame_scores[:, naming[thing.name.lower()]] *= np.minimum(thing.chances / LIKELY, 1)[:, None]
        self.scores = np.sort(self.frame_scores, axis=0)[-2:].mean(0)
        self._names = {thing.name.lower() for thing in (*self.things, *self._groups)}
        self.things = sorted([*self.things, *self._renamed()], key=lambda thing: -thing.chance)

    def words(self, budget: int) -> Words:
        """The things and the eye's words, ranked together."""
        things = [thing for thing in self.things if self.margin(thing) > 0]
        scores = np.column_stack([*(thing.chances for thing in things), self.frame_scores])
        return self.features.ranked([*(thing.name for thing in things), *self.lexicon.words], scores, budget)

    def moves(self, budget: int) -> list[Move]:
        return self.features.moves(self.lexicon.words, self.frame_scores, budget)

    def phrases(self, text: str) -> list[list[str]]:
        return phrases(text, self._names)

    def terms(self, text: str) -> list[str]:
        return [term for phrase in self.phrases(text) for term in phrase]

    def margin(self, thing: Thing) -> float:
        """Log-odds that it is there, when somebody asks. A common thing needs more evidence than a rare one."""
        fitted = constants(EYE, "scene")
        return log_odds(thing.chance) - fitted["thing_prior"] * log_odds(thing.frequency) - fitted["thing"]

    def things_called(self, term: str) -> list[Thing]:
        """Likeliest first: a motorcycle for "motorbike", and every animal for "animal"."""
        is_a = taxonomy().is_a
        if found := [t for t in self.things if is_a(t.name, term) or t.group.lower() == term]:
            return found
        return [thing for thing in self.things if is_a(term, thing.name.lower())]

    def chance_of(self, term: str) -> float | None:
        """By the thing head, or None if the term is none of its things. "Kitchen" is only a group's name."""
        is_a = taxonomy().is_a
        return max((t.chance for t in self.things if is_a(t.name, term) or is_a(term, t.name.lower())), default=None)

    def support(self, term: str) -> float | None:
        """Log-odds that the term is true of the picture, or None if the eye has no word for it."""
        fitted, kinds = constants(EYE, "scene"), self.lexicon.kinds_of(term)
        objects = [index for index in kinds if index < self.lexicon.objects]
        words = list({*kinds, *self.lexicon.stems.get(stem(term), ())} - {*objects})
        by_object = [self._object_margin(objects)] if objects else []
        by_word = [log_odds(self.scores[words].sum()) - fitted["word"]] if words else []
        things = [group for group in self._groups if group.name.lower() == term] or self.things_called(term)
        if not things:
            return max(by_object + by_word, default=None)
        by_thing = max(map(self.margin, things))
        if any(taxonomy().is_a(thing.name, term) for thing in things):
            is_exact = term in self._names and things[0] not in self._groups
            return by_thing if is_exact else max([by_thing, *by_object, *by_word])  # a snake is an animal too
        # A kind of a thing needs its own evidence, where the eye can give any: a poodle, or a woman.
        is_person = things[0].name == "person"
        return min([by_thing, *(by_word if is_person and by_word else by_object)])

    def _object_margin(self, objects: list[int]) -> float:
        """Many classes together collect some probability from any picture."""
        fitted, by_chance = constants(EYE, "scene"), log_odds(len(objects) / (self.lexicon.objects + 1))
        return log_odds(self.scores[objects].sum()) - fitted["object_prior"] * by_chance - fitted["object"]

    def _renamed(self) -> list[Thing]:
        """What the head took for a cat and ImageNet for a lion is a lion, with that count, place and colour."""
        renamed, heads = {}, [thing.name.lower() for thing in self.things]
        for thing in sorted(self.things, key=lambda thing: thing.area):
            if thing.rival is not None and overall(chances := self.frame_scores[:, thing.rival]) > LIKELY:
                name = self.lexicon.words[thing.rival]
                renamed[name] = replace(thing, name=name, group="", chances=chances, frequency=LIKELY)
        return [thing for name, thing in renamed.items() if not any(taxonomy().is_a(name, own) for own in heads)]
