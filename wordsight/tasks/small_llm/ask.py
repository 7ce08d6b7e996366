"""Answers that the eye and the examples propose, and the LLM only helps to choose among."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from wordsight.eyes.scene import LIKELY
from wordsight.fitted import EYE, LLM, constants
from wordsight.prompting.choice import nearest_first
from wordsight.prompting.text import spoken_labels
from wordsight.tasks.ask.answerer import EXAMPLE_WORDS, NOT_DESCRIBED, VOTES_SHOWN, Answerer, Query
from wordsight.tasks.ask.questions import YES_NO_KINDS, asks_for_text, question_kind, question_vectors
from wordsight.tasks.caption.captioner import CaptionOptions
from wordsight.tasks.results import UNKNOWN, Answer
from wordsight.tasks.small_llm.caption import SmallCaptioner
from wordsight.tasks.small_llm.evidence import Evidence, Odds


class WeighingAnswerer(Answerer):
    """For a small LLM, and for any that is given an `llm_weight`."""

    def decide(self, query: Query, prompt: str) -> tuple[str, str]:
        own_weight, scene = self.options.llm_weight, query.scene
        weight = self._usual_weight(query) if own_weight is None else own_weight
        odds, text = self.candidates(query), " ".join(scene.features.text) if scene else ""
        is_closed = bool(query.choices) or odds.keys() == {"yes", "no"}
        # Its own words count if the user has set the weight, if there is no picture, or if they quote its text.
        if own_weight != 0 and not is_closed and (own_weight or (not odds and (text or not scene))):
            written = self.write(prompt)
            if own_weight or not scene or written.casefold() in text.casefold():
                odds.setdefault(written, constants(EYE, "ask")["impossible"])
        if not odds:
            return UNKNOWN, self._reason(query, text)
        totals = np.array(list(odds.values()))
        if weight and len(odds) > 1:
            totals = totals + weight * self.models.llm.score([prompt], spoken_labels(list(odds)))[0]
        best = list(odds)[int(totals.argmax())]
        return query.choices.get(best, best), ""

    def _usual_weight(self, query: Query) -> float:
        """A small LLM helps to pick which of the eye's words is asked for. It adds nothing to other evidence."""
        if query.choices or (self.neighbours and self.neighbours.are_many):
            return 0
        is_naming = question_kind(query.question) == "object" or not query.scene
        return constants(LLM, "ask")["naming"] if is_naming else 0

    def candidates(self, query: Query) -> Odds:
        """The eye's evidence and the examples' votes together."""
        fitted, votes, kind = constants(EYE, "ask"), query.votes, question_kind(query.question)
        if query.scene:
            evidence = Evidence(
                query.scene.part or query.scene, query.question, bool(self.models.ocr or query.scene.features.text)
            )
            odds = {choice: evidence.for_choice(choice) for choice in query.choices} or evidence.candidates()
        else:
            odds = dict.fromkeys(query.choices or ("yes", "no") * (kind in YES_NO_KINDS), 0.0)
        if query.choices or odds.keys() == {"yes", "no"}:
            shares = {
                choice: sum(share for answer, share in votes.items() if answer.lower() == choice) for choice in odds
            }
            return {c: odds[c] + np.logaddexp(np.log(shares[c] + 1e-12), fitted["impossible"]) for c in odds}
        if not (self.neighbours and self.neighbours.are_many):
            return {answer: 0.0 for answer, share in votes.items() if share > 0.5} or odds
        if odds and kind == "text":
            return odds
        return {answer: float(np.log(votes[answer] + 1e-12)) for answer in list(votes)[:VOTES_SHOWN]}

    def _reason(self, query: Query, text: str) -> str:
        if unread := self.why_unread(query):
            return unread
        if asks_for_text(query.question) and not text:
            return "no text was found"
        scene, cause = query.scene, f"{NOT_DESCRIBED} directly"
        if scene and (terms := scene.terms(query.question)) and (scene.chance_of(terms[0]) or 1) < LIKELY:
            cause = f"the eye finds no {terms[0]}"
        return f"{cause}; a larger LLM (--llm) could answer"


class SmallAnswerer(WeighingAnswerer):
    is_short = True
    reply_tokens, picture_words = 12, EXAMPLE_WORDS

    def answer(self, query: Query) -> Answer:
        query = replace(query, scene=query.scene and (query.scene.part or query.scene))
        if query.scene and not query.choices and question_kind(query.question) == "description":
            return self._captioner.answer(query.scene)
        return super().answer(query)

    def written_examples(self, question: str) -> list[dict[str, str]]:
        """The most similar questions first, since it answers as the last example does."""
        rows = super().written_examples(question)
        closeness = question_vectors([row["question"] for row in rows]) @ question_vectors([question])[0]
        return [rows[index] for index in nearest_first(closeness)]

    @cached_property
    def _captioner(self) -> SmallCaptioner:
        return SmallCaptioner(self.models, None, CaptionOptions(self.options.budget))
