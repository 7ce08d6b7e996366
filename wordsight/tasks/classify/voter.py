"""The LLM's vote on a label. It reads each picture as a line of scored words, and hears the matcher's opinion."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any, ClassVar

import numpy as np
from scipy.special import log_softmax, logsumexp

from wordsight.batching import in_groups
from wordsight.errors import WordsightError
from wordsight.eyes.features import Features
from wordsight.eyes.meaning.wordnet import is_english
from wordsight.eyes.reading.pages import first_characters
from wordsight.eyes.words import Words
from wordsight.fitted import MID_LLM, constants
from wordsight.llm.meter import tallied
from wordsight.llm.protocol import Choice
from wordsight.prompting.choice import in_turns, nearest_first
from wordsight.tasks.classify.fusion import SURE, Fusion, LlmScores
from wordsight.tasks.classify.labelled import LabelledFeatures
from wordsight.tasks.classify.matcher import Matcher
from wordsight.tasks.classify.options import SHORTLIST, ClassifyOptions
from wordsight.tasks.classify.second_look import SecondLook
from wordsight.tasks.models import Models

_PICTURE_WORDS = 8
_GUESSES = 5  # labels in the matcher's field
_LEAST_SHOWN = 0.005  # a probability that doesn't round to 0.00
_REPLY_TOKENS = 64
_FEWEST_WORDS = 3
_QUERY_TEXT, _EXAMPLE_TEXT = 2000, 400  # characters; a page's start tells its kind
_FAINT = 0.01  # of the best word's score; a fainter word is noise, and only lengthens the prompt


@dataclass(frozen=True)
class Prompt:
    text: str
    labels: list[int]  # the allowed answers
    words: Words  # of the query
    content_free: str | None = None  # the same with an empty query, if the LLM's bias is to be subtracted
    rejected: Sequence[int] = ()  # labels that the LLM turned down in an earlier round


@dataclass(frozen=True, eq=False)
class Voter:
    models: Models
    examples: LabelledFeatures
    matcher: Matcher
    names: Sequence[str]  # the labels as the LLM reads them
    other: int | None
    options: ClassifyOptions
    budget: int | None

    usual_weight: ClassVar[float] = 1  # what `fit` keeps unless the examples speak against it
    has_one_prompt: ClassVar[bool] = False  # the same for the methods `llm` and `fused`

    @staticmethod
    def translations(models: Models, names: Sequence[str]) -> dict[str, str]:
        """A trusted LLM reads any language itself."""
        return {}

    def fusion(self) -> Fusion:
        """A hesitant LLM counts for more with bare names, where the matcher is weak, and less with each example."""
        fitted = constants(MID_LLM, "classify")
        counts = [count for label, count in enumerate(self.examples.counts) if label != self.other]
        factors = np.where(counts, fitted["with_examples"] / self.examples.shots, fitted["names_alone"])
        return Fusion(weight=1, hesitant=float(factors.mean()))

    def choose(self, prompts: Sequence[Prompt]) -> list[Choice]:
        """For prompts that offer the same labels."""
        return self.models.llm.choose([prompt.text for prompt in prompts], [self.names[i] for i in prompts[0].labels])

    def look_again(self, query: Features, llm: LlmScores) -> LlmScores:
        """For an LLM that hesitated. The second look has only the eye's words: no text, no motion, and no `other`."""
        if self.models.standing.overconfident:
            llm = replace(llm, certainty=0)
        if llm.certainty == 1 or query.text or query.motion:
            return llm
        places = [place for place, label in enumerate(llm.labels) if label != self.other]
        with tallied() as tally:
            second = self._second_look.scores(llm.words, [llm.labels[place] for place in places])
        if second is None:
            return llm
        first, scores = llm.scores[places], llm.scores.copy()
        scores[places] = log_softmax(second + constants(MID_LLM, "classify")["first_look"] * first) + logsumexp(first)
        return replace(llm, scores=scores, certainty=0, usage=llm.usage + tally.usage)

    def nearest_examples(self, query: Features, labels: Sequence[int]) -> dict[int, list[int]]:
        """A prompt for a single query can't be cached, so it gets a third as many examples as a shared one."""
        share = max(1, self.options.max_examples // 3 // min(len(self.names), self.options.shortlist or SHORTLIST))
        likeness, members = self.matcher.to_examples(query), self.examples.members
        return {label: [members[label][i] for i in nearest_first(likeness[members[label]], share)] for label in labels}

    def render(self, examples: Sequence[dict[str, Any]], **values: Any) -> str:
        """Every variable is defined in both forms, so that a user's template works with any LLM."""
        unset = {"capable": False, "scores": (), "text": (), "looks_like": (), "other": ""}
        unset |= {"has_looks_like": False, "has_text": False, "suggestion": ""}
        shown = [{"scores": (), "text": (), **example} for example in reversed(examples)]  # the best comes last
        return self.models.render("classify", examples=shown * (1 + self.options.repeats), **(unset | values))

    @cached_property
    def _second_look(self) -> SecondLook:
        return SecondLook(self.models, self.examples, self.names)

    def write(self, query: Features, matched: np.ndarray) -> Prompt:
        labels = offered = self._offered(matched)
        # If the labels don't all fit the context, the LLM picks one from each group, and then among those.
        while len(groups := self._groups(labels, query, matched)) > 1:
            labels = [self._winner(self._prompt(query, matched, group)) for group in groups]
        return replace(self._prompt(query, matched, labels), rejected=sorted(set(offered) - set(labels)))

    @cached_property
    def _judged(self) -> np.ndarray:
        """Which labels the matcher judges by more than the words: by examples, or by a text encoder."""
        judged: np.ndarray = (self.examples.counts > 0) | self.models.eye.has_text_encoder
        if self.other is not None:
            judged[self.other] = judged.any()
        return judged

    @cached_property
    def _has_looks_like(self) -> bool:
        return self._hears_matcher and bool(self._judged.any())

    @property
    def _hears_matcher(self) -> bool:
        """Not with the method `llm`, nor with an explicit weight, where the matcher is mixed in afterwards."""
        return self.options.method == "fused" and self.options.llm_weight is None

    def _offered(self, matched: np.ndarray) -> list[int]:
        """A shortlist drops only labels with examples, since the matcher may be unable to read a bare name."""
        ranked = [label for label in nearest_first(matched) if self.examples.counts[label] and label != self.other]
        dropped = set(ranked[self.options.shortlist :]) if self.options.shortlist else set()
        return [label for label in range(len(self.names)) if label not in dropped]

    def _groups(self, labels: list[int], query: Features, matched: np.ndarray) -> list[list[int]]:
        size = len(labels)
        while True:
            groups = list(in_groups(labels, size))
            if all(self._spare_tokens(group, query, matched) >= 0 for group in groups):
                return groups
            if size <= 2:
                raise WordsightError(
                    f"The LLM's context of {self.models.llm.context} tokens is too small for two labels and a query. "
                    "Use a larger context, or fewer words."
                )
            size = (size + 1) // 2

    def _spare_tokens(self, labels: list[int], query: Features, matched: np.ndarray) -> int:
        llm = self.models.llm
        return llm.context - self._reply_tokens(labels) - llm.count(self._render([], labels, query, matched))

    def _reply_tokens(self, labels: list[int]) -> int:
        """A model that only returns text is told the allowed answers once more."""
        llm, names = self.models.llm, [self.names[label] for label in labels]
        longest = max(len(name.encode()) for name in names)
        return longest + _REPLY_TOKENS + (0 if llm.exact else llm.count(str(names)))

    def _winner(self, prompt: Prompt) -> int:
        scores = self.models.llm.score([prompt.text], [self.names[label] for label in prompt.labels])[0]
        return prompt.labels[int(scores.argmax())]

    def _prompt(self, query: Features, matched: np.ndarray, labels: list[int]) -> Prompt:
        if len(self.examples.features) <= self.options.max_examples:
            members = {label: self.examples.members[label] for label in labels}
        else:
            with_examples = [label for label in labels if self.examples.counts[label]]
            likeliest = nearest_first(matched[with_examples], self.options.shortlist or SHORTLIST)
            members = self.nearest_examples(query, [with_examples[rank] for rank in likeliest])

        def render(shown: Sequence[int]) -> str:
            return self._render(shown, labels, query, matched)

        kept = self.models.token_budget(self._reply_tokens(labels)).fit(render, in_turns(members.values()))
        return Prompt(render(kept), labels, self._words(query))

    def _render(self, shown: Sequence[int], labels: list[int], query: Features, matched: np.ndarray) -> str:
        chances = np.exp(matched)
        guesses = [label for label in labels if self._judged[label] and chances[label] >= _LEAST_SHOWN]
        guesses = sorted(guesses, key=lambda label: -chances[label])[:_GUESSES] if self._has_looks_like else []
        return self.render(
            [self._example_line(index) for index in shown],
            capable=True,
            labels=[self.names[label] for label in labels],
            other=self.names[self.other] if self.other in labels and self.other is not None else "",
            looks_like=[{"label": self.names[label], "probability": chances[label]} for label in guesses],
            suggestion=self._suggestion(chances, labels),
            has_looks_like=self._has_looks_like,
            has_text=bool(query.text) or any(features.text for features in self.examples.features),
            **self._described(query, min(_QUERY_TEXT, self.models.llm.context)),
        )

    def _suggestion(self, chances: np.ndarray, labels: list[int]) -> str:
        """The matcher's pick. A label with no examples is suggested only if it is English and the match is sure."""
        best = int(chances.argmax())
        is_sound = self._judged[best] or (chances[best] >= SURE and is_english(self.names[best]))
        return self.names[best] if self._hears_matcher and is_sound and best in labels else ""

    @cached_property
    def _example_lines(self) -> dict[int, dict[str, Any]]:
        return {}

    def _example_line(self, index: int) -> dict[str, Any]:
        if index not in self._example_lines:
            label = self.names[self.examples.classes[index]]
            self._example_lines[index] = {
                "label": label,
                **self._described(self.examples.features[index], _EXAMPLE_TEXT),
            }
        return self._example_lines[index]

    def _described(self, features: Features, characters: int) -> dict[str, Any]:
        words = self._words(features)
        if not features.motion:
            telling = sum(score >= _FAINT * max(words.scores) for score in words.scores)
            words = words.pick(nearest_first(np.array(words.scores), max(telling, _FEWEST_WORDS)))
        placed = [f"{word} (motion: {place})" if place else word for word, place in zip_longest(words, words.places)]
        return {"words": placed, "scores": words.scores, "text": first_characters(features.text, characters)}

    def _words(self, features: Features) -> Words:
        return features.words(self.models.eye, features.budget(self.budget, _PICTURE_WORDS), objects_only=True)
