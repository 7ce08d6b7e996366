"""Few-shot classification: by the LLM from words, by matching the eye's features, or by both."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax

from wordsight.eyes.features import Features
from wordsight.fitted import LLM, MID_LLM, constants
from wordsight.llm.meter import Usage, tallied
from wordsight.llm.protocol import Choice
from wordsight.prompting.choice import nearest_first
from wordsight.prompting.text import spoken_labels
from wordsight.tasks.classify.fusion import FULL_REACH, Fusion, LlmScores, certainty
from wordsight.tasks.classify.labelled import LabelledFeatures
from wordsight.tasks.classify.matcher import Matcher
from wordsight.tasks.classify.options import ClassifyOptions
from wordsight.tasks.classify.prompts import Prompt, PromptWriter
from wordsight.tasks.classify.second_look import SecondLook
from wordsight.tasks.classify.trusted_prompt import TrustedPromptWriter
from wordsight.tasks.models import Models
from wordsight.tasks.results import Classification
from wordsight.tasks.small_llm.short_prompt import PICTURE_WORDS, ShortPromptWriter
from wordsight.tasks.small_llm.translation import translate, warn_of_unread


class FewShotClassifier:
    def __init__(
        self,
        models: Models,
        examples: LabelledFeatures,
        options: ClassifyOptions,
        other: int | None = None,
        translations: Mapping[str, str] | None = None,
    ) -> None:
        """`other` is the label for what fits no class. `translations` are those made earlier for these labels."""
        self.models, self.examples, self.options, self.other = models, examples, options, other
        names = spoken_labels(examples.labels)
        self.translations = self._translate(names) if translations is None else translations
        self._names = spoken_labels([self.translations.get(name, name) for name in names])
        self.matcher = Matcher(models.eye, examples, self._names, other)
        self._writers: dict[int | None, PromptWriter] = {}
        self._second_look = SecondLook(models, examples, self._names)

    @cached_property
    def default_fusion(self) -> Fusion:
        method, factor = self.options.method, self.options.llm_weight
        if method != "fused":
            return Fusion(weight=float(method == "llm"))
        if factor is not None:
            return Fusion.adding(factor / self.examples.shots)
        if self.models.trusted:
            return Fusion(weight=1, hesitant=self.hesitant_factor())
        # A small LLM can be very sure and wrong, and gains less from more examples than matching does.
        fitted = constants(LLM, "classify")
        return Fusion(fitted["weight"] / self.examples.shots, reach=fitted["reach"])

    def hesitant_factor(self) -> float:
        """The matcher is weak on bare names, and gains more from each example than an LLM does."""
        fitted = constants(MID_LLM, "classify")
        counts = [count for label, count in enumerate(self.examples.counts) if label != self.other]
        return float(np.where(counts, fitted["with_examples"] / self.examples.shots, fitted["names_alone"]).mean())

    def answer(
        self, queries: Sequence[Features], budgets: Sequence[int | None], fusion: Fusion | None = None
    ) -> list[Classification]:
        """`budgets` are the words for each query."""
        fusion, matched = fusion or self.default_fusion, self.matcher.log_probabilities(queries)
        always = self.options.always_ask and self.options.method != "match"
        asked = [row for row in range(len(queries)) if fusion.needs_llm(matched[row], always)]
        replies = self.consult([queries[row] for row in asked], matched[asked], [budgets[row] for row in asked])
        by_row, results = dict(zip(asked, replies, strict=True)), []
        for row, query in enumerate(queries):
            llm = by_row.get(row)
            chances = softmax(fusion.combine(matched[row], llm))
            probabilities = {self.examples.labels[index]: float(chances[index]) for index in nearest_first(chances)}
            label = next(iter(probabilities))
            if llm:
                result = Classification(label, probabilities, llm.words, llm.prompt, llm.exact, llm.usage)
            else:
                words = query.words(self.models.eye, query.budget(budgets[row], PICTURE_WORDS), objects_only=True)
                result = Classification(label, probabilities, words, "", True)
            results.append(result)
        return results

    def consult(
        self, queries: Sequence[Features], matched: np.ndarray, budgets: Sequence[int | None]
    ) -> list[LlmScores]:
        """Prompts with the same answers go to the engine as one list, and share its cost evenly."""

        def write(row: int) -> tuple[Prompt, Usage]:
            with tallied() as tally:  # a shortlist may take calls
                prompt = self._writer(budgets[row]).write(queries[row], matched[row])
            return prompt, tally.usage

        def score(rows: list[int]) -> dict[int, LlmScores]:
            first, texts = prompts[rows[0]], [prompts[row].text for row in rows]
            answers = tuple(self._names[label] for label in first.labels)
            with tallied() as tally:
                if first.content_free is None:
                    choices = self.models.llm.choose(texts, answers)
                else:
                    choices = self.models.label_scorer.calibrated(texts, first.content_free, answers)
            return {
                row: _llm_scores(prompts[row], own, usages[row] + share)
                for row, own, share in zip(rows, choices, _shares(tally.usage, len(rows)), strict=True)
            }

        written = self.models.each(write, range(len(queries)))
        prompts, usages = [prompt for prompt, _ in written], [usage for _, usage in written]
        batches: dict[object, list[int]] = {}
        for row, prompt in enumerate(prompts):
            batches.setdefault((tuple(prompt.labels), prompt.content_free), []).append(row)
        scored = {row: llm for batch in self.models.each(score, list(batches.values())) for row, llm in batch.items()}
        replies = [scored[row] for row in range(len(queries))]
        return list(map(self._looked_again, queries, replies)) if replies and self.models.trusted else replies

    def _looked_again(self, query: Features, llm: LlmScores) -> LlmScores:
        """The second look knows only the eye's words, so it is not for text or motion, nor can it say `other`."""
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

    def _writer(self, budget: int | None) -> PromptWriter:
        if budget not in self._writers:
            kind = TrustedPromptWriter if self.models.trusted else ShortPromptWriter
            self._writers[budget] = kind(
                self.models, self.examples, self.matcher, self._names, self.other, self.options, budget
            )
        return self._writers[budget]

    def _translate(self, names: Sequence[str]) -> dict[str, str]:
        """Only names without examples need to be read, and a trusted LLM reads them itself."""
        bare = [name for label, name in enumerate(names) if not self.examples.counts[label] and label != self.other]
        uses_llm = self.options.method != "match"
        if not bare or (uses_llm and self.models.trusted):
            return {}
        translations = translate(self.models, bare) if uses_llm else {}
        warn_of_unread(bare, translations)
        return translations


def _llm_scores(prompt: Prompt, choice: Choice, usage: Usage) -> LlmScores:
    scores = np.append(choice.scores, np.full(len(prompt.rejected), choice.scores.min() - FULL_REACH))
    labels = [*prompt.labels, *prompt.rejected]
    return LlmScores(labels, scores, prompt.words, prompt.text, usage, choice.exact, certainty(choice.scores))


def _shares(usage: Usage, count: int) -> list[Usage]:
    """Whole numbers that add up to the total."""
    totals = list(vars(usage).values())
    return [Usage(*(math.ceil((total - index) / count) for total in totals)) for index in range(count)]
