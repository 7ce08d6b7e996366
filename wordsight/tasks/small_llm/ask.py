"""Answers that the eye and the examples propose, and the LLM only helps to choose among."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from wordsight.fitted import EYE, LLM, constants
from wordsight.prompting.builtin import builtin_examples
from wordsight.prompting.choice import nearest_first
from wordsight.prompting.text import spoken_labels
from wordsight.tasks.ask.answerer import EXAMPLE_WORDS, VOTES_SHOWN, Answerer, Query
from wordsight.tasks.ask.questions import implied_choices, question_kind, question_vectors
from wordsight.tasks.caption.captioner import CaptionOptions
from wordsight.tasks.results import UNKNOWN, Answer
from wordsight.tasks.small_llm.caption import SmallCaptioner
from wordsight.tasks.small_llm.evidence import Candidates, Evidence

_NAMING = ("object", "setting", "action")


class WeighingAnswerer(Answerer):
    """For any LLM that is given an `llm_weight`."""

    @property
    def _has_many(self) -> bool:
        return bool(self.neighbours and self.neighbours.are_many)

    def role(self, query: Query) -> str:
        """A small LLM is worth more where it picks which of the eye's words is asked for than where it must judge."""
        is_open = not (query.choices or implied_choices(query.question) or self._has_many)
        return "naming" if is_open and question_kind(query.question) in _NAMING else "weight"

    def decide(self, query: Query, prompt: str) -> tuple[str, str]:
        """The answer, and the reason if it is unknown. With no weight, the LLM is not asked."""
        weight = constants(LLM, "ask")[self.role(query)] if self.options.llm_weight is None else self.options.llm_weight
        scene, is_open = (
            query.scene and (query.scene.part or query.scene),
            not (query.choices or implied_choices(query.question)),
        )
        evidence = Evidence(scene, query.question, self.models.ocr) if scene else None
        candidates = self.candidates(query, evidence)
        scores = dict(candidates.scores)
        # An open question stays open when the user has set the weight, or when nothing else can answer it.
        is_free = self.options.llm_weight is not None or not evidence
        may_write = is_free or question_kind(query.question) == "other" or bool(scene and scene.features.text)
        if weight and is_open and (self.options.llm_weight or (may_write and not scores)):
            written = self.write(prompt)
            if is_free or (evidence and evidence.supports(written)):
                scores.setdefault(written, constants(EYE, "ask")["impossible"])
        if not scores:
            return UNKNOWN, candidates.reason
        totals = np.array(list(scores.values()))
        if weight and len(scores) > 1:
            totals += weight * self.models.llm.score([prompt], spoken_labels(list(scores)))[0]
        best = list(scores)[int(totals.argmax())]
        return query.choices.get(best, best), ""

    def candidates(self, query: Query, evidence: Evidence | None) -> Candidates:
        """The eye's evidence and the examples' votes together."""
        fitted, votes = constants(EYE, "ask"), query.votes
        if choices := list(query.choices) or implied_choices(query.question):
            lowered = [choice.lower() for choice in choices]
            shares = [sum(share for answer, share in votes.items() if answer.lower() == c) for c in lowered]
            odds = np.logaddexp(np.log(np.array(shares) + 1e-12), fitted["impossible"])
            odds += evidence.for_choices(lowered) if evidence else 0
            return Candidates(dict(zip(choices, odds.tolist(), strict=True)))
        if not self._has_many and (agreed := [answer for answer, share in votes.items() if share > 0.5]):
            return Candidates({agreed[0]: 0})
        found = evidence.candidates() if evidence else Candidates()
        if not self._has_many or (found.scores and question_kind(query.question) == "text"):
            return found
        pooled = dict(list(votes.items())[:VOTES_SHOWN])
        for answer, share in zip(found.scores, softmax(list(found.scores.values()) or [0]), strict=False):
            pooled[answer] = votes.get(answer, 0) + fitted["eye_vote"] * share
        return Candidates({answer: float(np.log(pooled[answer] + 1e-12)) for answer in _best(pooled, VOTES_SHOWN)})


class SmallAnswerer(WeighingAnswerer):
    is_short = True
    reply_tokens, picture_words = 12, EXAMPLE_WORDS

    def answer(self, query: Query) -> Answer:
        query = replace(query, scene=query.scene and (query.scene.part or query.scene))
        if query.scene and not query.choices and question_kind(query.question) == "description":
            return self._captioner.answer(query.scene)
        return super().answer(query)

    def builtin_examples(self, question: str) -> list[dict[str, str]]:
        rows = builtin_examples("questions")
        return [
            rows[i]
            for i in nearest_first(question_vectors([r["question"] for r in rows]) @ question_vectors([question])[0])
        ]

    @cached_property
    def _captioner(self) -> SmallCaptioner:
        return SmallCaptioner(self.models, None, CaptionOptions(self.options.budget))


def _best(shares: dict[str, float], count: int) -> list[str]:
    return sorted(shares, key=lambda answer: -shares[answer])[:count]
