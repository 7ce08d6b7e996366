"""Judging captions with no LLM: by what the eye saw, and by the captions of pictures like this one."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array

from wordsight.eyes.colours import COLOURS
from wordsight.eyes.description import entries, plural
from wordsight.eyes.features import embeddings
from wordsight.eyes.meaning.taxonomy import taxonomy
from wordsight.eyes.meaning.terms import stem
from wordsight.eyes.meaning.text_embedding import embed_texts
from wordsight.eyes.models.base import unit
from wordsight.eyes.models.heads import SIGHTED
from wordsight.eyes.scene import LIKELY, Scene
from wordsight.fitted import EYE, constants
from wordsight.prompting.choice import nearest_first
from wordsight.prompting.phrases import phrases_in, words_in

_ADVISERS = 30  # the captions of this many neighbours say what a fitting caption sounds like
_ABSENT = 0.2  # a thing's probability
_MEANT = 24  # of the description's words make up its meaning


class CaptionIndex:
    """The examples' captions, a list for each picture, and those pictures' embeddings if there are any."""

    def __init__(self, captions: Sequence[Sequence[str]], pictures: np.ndarray | None, lexicon: Sequence[str]) -> None:
        self.captions, self.pictures = captions, pictures
        self.vectors = unit(np.stack([embed_texts(group).sum(0) for group in captions]))
        columns = {word: column for column, word in enumerate(lexicon)}
        said = [(row, columns.get(word)) for row, group in enumerate(captions) for word in words_in(" ".join(group))]
        places = np.array([place for place in said if place[1] is not None], int).reshape(-1, 2)
        counts = csr_array((np.ones(len(places)), tuple(places.T)), shape=(len(captions), len(lexicon)))
        self.mentions = diags_array(counts.power(2).sum(1).clip(1) ** -0.5) @ counts  # unit rows over the lexicon
        self.pairs = {pair for group in captions for caption in group for pair in phrases_in(caption, 2)}


class CaptionJudge:
    """For one picture."""

    def __init__(self, index: CaptionIndex, scene: Scene, shown: int) -> None:
        self.index, self.scene, self._fitted = index, scene, constants(EYE, "caption")
        embedding = embeddings(scene.eye, [scene.features])[0]
        described = entries(scene, _MEANT, in_full=True)
        sizes = {thing.name: thing.area ** self._fitted["size"] for thing in scene.things}
        words = [entry.word for entry in described] + [" ".join(scene.features.text)]
        weights = [e.score * sizes.get(e.word, 1) * self._fitted["things"] ** (e.word in sizes) for e in described]
        if index.pictures is None:
            similarity = index.vectors @ unit(np.array([*weights, 1]) @ embed_texts(words))
        else:  # among real pictures the faint words tell much, and an embedding would blur them
            similarity = index.mentions @ unit(scene.scores) + self._fitted["likeness"] * index.pictures @ embedding
        self.neighbours = nearest_first(similarity, max(_ADVISERS, shown))
        # Few examples have few that are near.
        advisers = self.neighbours[: max(1, min(_ADVISERS, len(similarity) // _ADVISERS))]
        captions = [caption for neighbour in advisers for caption in index.captions[neighbour]]
        self._consensus = embed_texts(captions).mean(0)
        self._length = np.mean([len(words_in(caption)) for caption in captions]) + 1
        self._given = self._terms_of(scene.features.text) | self._terms_of(word for _, word, _ in scene.regions)
        # The user's captions may speak of what the eye has no word for. Those of a picture much like this one
        # may also speak of what it overlooks, and so may those of its neighbours among many.
        self._taught, self._usual = set[str](), set[str]()
        if index.pictures is not None:
            self._taught = self._terms_of(text for i in self.neighbours[:shown] for text in index.captions[i])
            if len(advisers) == _ADVISERS:
                self._usual = self._terms_of(captions)
            if index.pictures[self.neighbours[0]] @ embedding > constants(EYE, "neighbours")["unrelated"]:
                said = self._terms_of(index.captions[self.neighbours[0]])
                self._given |= {term for term in said if not scene.things_called(term)}

    def nearest_caption(self) -> str:
        """The best-fitting caption of the nearest example."""
        return max(self.index.captions[self.neighbours[0]], key=self.fit)

    def fit(self, caption: str, is_greedy: bool = False) -> float:
        return float(np.dot(self.measures(caption, is_greedy), self._fitted["weights"]))

    def measures(self, caption: str, is_greedy: bool) -> list[float]:
        scene = self.scene
        vector, pairs, terms = embed_texts([caption])[0], set(phrases_in(caption, 2)), scene.terms(caption)
        chances = [self._chance(term) for term in set(terms)] or [0]
        mentions = Counter(things[0].name for term in terms if (things := scene.things_called(term)))
        counts = {thing.name: thing.count for thing in scene.things}
        return [
            vector @ self._consensus,
            sum(chances) / (len(chances) + 2),
            sum(1 - self._chance(term) for term in set(terms) if scene.things_called(term)),
            abs(np.log((len(words_in(caption)) + 1) / self._length)),
            len(pairs - self.index.pairs) / (len(pairs) + 2),  # wording that no example has is often nonsense
            sum(max(0, times - counts[name]) for name, times in mentions.items()),  # two people, where there is one
            is_greedy,
        ]

    def unsupported(self, caption: str) -> list[str]:
        several = {
            one for word in words_in(caption) if (one := taxonomy().singular(word)) != word or word == plural("person")
        }
        terms = self.scene.terms(caption)
        return [term for term in terms if not self._is_supported(term) or (term in several and self._is_single(term))]

    def invents(self, caption: str) -> bool:
        """Whether it names a thing that the eye knows, and is fairly sure isn't there."""
        chances = map(self.scene.chance_of, self.unsupported(caption))
        return any(chance is not None and chance < _ABSENT for chance in chances)

    def _terms_of(self, texts: Iterable[str]) -> set[str]:
        return {term for text in texts for term in self.scene.terms(text)}

    def is_noun(self, term: str) -> bool:
        return bool(self.scene.things_called(term)) or taxonomy().is_a(term, "physical entity")

    def _is_single(self, term: str) -> bool:
        return sum(thing.count for thing in self.scene.things_called(term) if thing.chance >= LIKELY) == 1

    def _is_supported(self, term: str) -> bool:
        scene = self.scene
        if term in self._given:
            return True
        if term in self._usual:  # only the thing head knows better than the captions of similar pictures
            things = scene.things_called(term)
            return not things or things[0].chance >= self._fitted["usual"]
        support = scene.support(term)
        if term in COLOURS:
            shares = [thing.colours for thing in scene.things if thing.chance >= LIKELY] or [scene.colours]
            return (support or 0) > 0 or any(term == next(iter(colours), "") for colours in shares)
        if support is None:
            return term in self._taught
        things = scene.things_called(term)
        if things and not any(scene.scores[index] >= LIKELY for index in scene.lexicon.kinds_of(term)):
            return support > 0 and things[0].chance >= self._fitted["named"]
        if stem(term) in scene.lexicon.stems:
            # A wrong place or object misleads more than a wrong verb, so it must be one that a description would list.
            is_listed = self._chance(term) * LIKELY >= constants(EYE, "scene")["listed"]
            return support > self._fitted["leeway"] and (is_listed or not self.is_noun(term))
        return bool(scene.scores[scene.lexicon.kinds_of(term)].sum() > SIGHTED)

    def _chance(self, term: str) -> float:
        scene = self.scene
        if (things := scene.things_called(term)) and taxonomy().is_a(things[0].name, term):
            return things[0].chance
        indices = {*scene.lexicon.stems.get(stem(term), ()), *scene.lexicon.kinds_of(term)}
        return min(1, float(scene.scores[list(indices)].sum()) / LIKELY)
