"""A small LLM's vote on a label: from short lines without scores, and only a few labels at a time."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from wordsight.eyes.features import Features
from wordsight.eyes.meaning.lexicon import content_words
from wordsight.eyes.words import Words
from wordsight.fitted import LLM, constants
from wordsight.llm.protocol import Choice
from wordsight.prompting.choice import nearest_first
from wordsight.tasks.classify.fusion import Fusion, LlmScores
from wordsight.tasks.classify.options import SHORTLIST
from wordsight.tasks.classify.voter import Prompt, Voter
from wordsight.tasks.models import Models
from wordsight.tasks.small_llm.translation import translate, warn_of_unread

_PICTURE_WORDS = 5
_CONTENT_FREE = ("N/A",)
_QUERY_LINES = 6  # a query's words are chosen from as many as would fill this many lines
_FEWEST_OFFERED = 3
_REAL_CHANCE = 0.01
_LINES_FOR_A_LABEL = 3  # a label with fewer examples than this shows more of each one's words
Line = tuple[Sequence[str], str]  # some words, and their label


class SmallVoter(Voter):
    usual_weight = 0  # its default weight changes few answers, which is not worth its calls
    has_one_prompt = True

    @staticmethod
    def translations(models: Models, names: Sequence[str]) -> dict[str, str]:
        warn_of_unread(names, english := translate(models, names))
        return english

    def fusion(self) -> Fusion:
        """It can be very sure and wrong, so its scores are capped. It gains less from examples than the matcher."""
        fitted = constants(LLM, "classify")
        return Fusion(fitted["weight"] / self.examples.shots, reach=fitted["reach"])

    def choose(self, prompts: Sequence[Prompt]) -> list[Choice]:
        texts, answers = [prompt.text for prompt in prompts], tuple(self.names[label] for label in prompts[0].labels)
        return self.models.label_scorer.calibrated(texts, str(prompts[0].content_free), answers)

    def look_again(self, query: Features, llm: LlmScores) -> LlmScores:
        return llm

    def write(self, query: Features, matched: np.ndarray) -> Prompt:
        budget, ranked = self._budget(query), self._ranked(query, _QUERY_LINES)
        if len(self._classes) <= self._shortlist_size and len(self.examples.features) <= self.options.max_examples:
            labels, lines = self._classes, self._shared_lines
        else:
            labels = self._shortlist(matched)
            lines = self._lines(self.nearest_examples(query, labels), 1)
        names = [self.names[label] for label in labels]
        shown = ranked if query.motion else ranked.pick(_telling_words(ranked, lines, budget))
        text = self._short_prompt(lines, names, [*self._written(query), *shown.with_places()], query.text)
        return Prompt(text, labels, shown, self._short_prompt(lines, names, _CONTENT_FREE))

    @cached_property
    def _classes(self) -> list[int]:
        """A small LLM can't tell that nothing fits, so `other` is left to the matcher."""
        return [label for label in range(len(self.names)) if label != self.other]

    @property
    def _shortlist_size(self) -> int:
        return self.options.shortlist or SHORTLIST

    def _budget(self, features: Features) -> int:
        return features.budget(self.budget, _PICTURE_WORDS)

    def _ranked(self, features: Features, lines: int) -> Words:
        """Words for so many lines. A clip's appearance and motion belong together, on one."""
        count = self._budget(features) * (1 if features.motion else lines)
        return features.words(self.models.eye, count, objects_only=True).best_first()

    def _written(self, features: Features) -> list[str]:
        return list(dict.fromkeys(content_words(" ".join(features.text))))[: self._budget(features)]

    @cached_property
    def _line_budget(self) -> int:
        return max(map(self._budget, self.examples.features), default=self.budget or _PICTURE_WORDS)

    @cached_property
    def _shared_lines(self) -> Sequence[Line]:
        return self._lines({label: self.examples.members[label] for label in self._classes}, _LINES_FOR_A_LABEL)

    def _shortlist(self, matched: np.ndarray) -> list[int]:
        """The best matches. Unlikely ones after the first few would only make the prompt slower to read."""
        best = [label for label in nearest_first(matched) if label != self.other][: self._shortlist_size]
        best = [label for n, label in enumerate(best) if n < _FEWEST_OFFERED or np.exp(matched[label]) > _REAL_CHANCE]
        return sorted(best)

    def _lines(self, members: dict[int, list[int]], depth: int) -> Sequence[Line]:
        """For each label, `depth` or more lines of its examples' words, and one with its name and related words.

        A small LLM copies from the latest lines, so the labels take turns in a changing order.
        """
        budget, names, by_label = self._line_budget, [self.names[label] for label in members], []
        for name, own in zip(names, members.values(), strict=True):
            seen = [self.examples.features[index] for index in own]
            related = self.models.eye.related_words(name, depth * budget)
            described = [[*self._written(f), *self._ranked(f, depth).with_places()] for f in seen] or [related]
            starts = range(0, budget * math.ceil(depth / len(described)), budget)
            rows = [words[start:] for start in starts for words in described if words[start:]]
            rows.insert(1, [name, *(related or described[0][:2])])
            by_label.append([(words[:budget], name) for words in rows])
        random, turns = np.random.default_rng(0), range(max(map(len, by_label)))
        lines = [by_label[i][turn] for turn in turns for i in random.permutation(len(names)) if turn < len(by_label[i])]
        # Tokens are set aside for the longest query and label, so that one prefix suits every query.
        tokens = self.models.token_budget(8 * budget + max(len(name.encode()) for name in names))
        return tokens.fit(lambda kept: self._short_prompt(kept, names, ()), lines, len(names))

    def _short_prompt(
        self, lines: Sequence[Line], names: Sequence[str], words: Sequence[str], text: Sequence[str] = ()
    ) -> str:
        listed = names if self.options.list_labels or self.models.llm.chat else ()
        return self.render(
            [{"words": own, "label": label} for own, label in lines], labels=listed, words=words, text=text
        )


def _telling_words(ranked: Sequence[str], lines: Sequence[Line], budget: int) -> list[int]:
    """Which of a query's words to show: its best few, then those that also occur in the examples' lines."""
    taught = {word for words, _ in lines for word in words}
    return [rank for rank, word in enumerate(ranked) if rank < max(1, 2 * budget // 5) or word in taught][:budget]
