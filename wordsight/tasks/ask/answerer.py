"""Questions about a picture: open, yes/no and multiple choice."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import softmax

from wordsight.errors import LLMError, UsageError, require_range
from wordsight.eyes.description import describe
from wordsight.eyes.features import Features
from wordsight.eyes.scene import Scene
from wordsight.eyes.sight import CLIP_FRAMES
from wordsight.eyes.things import SIDE
from wordsight.eyes.words import Words
from wordsight.fitted import EYE, LLM, constants
from wordsight.media.examples import Example, checked_text, reading_examples
from wordsight.media.sampling import sample_frames
from wordsight.media.sources import Media
from wordsight.prompting.builtin import builtin_examples, written_words
from wordsight.prompting.choice import nearest_first
from wordsight.prompting.text import spoken_labels
from wordsight.tasks.ask.neighbours import Neighbours
from wordsight.tasks.ask.questions import YES_NO, implied_choices, named_region, question_kind, question_vectors
from wordsight.tasks.caption.captioner import Captioner, CaptionOptions
from wordsight.tasks.models import Models
from wordsight.tasks.results import UNKNOWN, Answer
from wordsight.tasks.small_llm.evidence import NEEDS_OCR, NOT_DESCRIBED, Candidates, Evidence

# For a small LLM, and for a trusted one.
_MAX_TOKENS = {False: 12, True: 64}
_PICTURE_WORDS = {False: 6, True: 24}
_VOTES_SHOWN = 6
_NAMING = ("object", "setting", "action")
_UNSEEN = ("hidden", "text", "detail")  # kinds of question that no description answers without text
_CANNOT_TELL = re.compile(r"\b(can(no|')t|unable to|(im|not )possible to) (be )?(determine|tell|say)", re.IGNORECASE)
Shown = dict[str, object]


@dataclass(frozen=True)
class AskOptions:
    budget: int | None = None
    max_examples: int = 5
    llm_weight: float | None = None  # with None, a trusted LLM decides and a small one gets its fitted weight

    def __post_init__(self) -> None:
        require_range("max_examples", self.max_examples, 1)
        require_range("llm_weight", self.llm_weight or 0, 0, 1000)


@dataclass(frozen=True)
class Query:
    """A question, and what is known of it before any LLM is asked."""

    question: str
    choices: dict[str, str]  # the caller's, by their lower-case forms and in those forms' order
    scene: Scene | None
    part: Scene | None  # of the region that the question points at
    votes: dict[str, float]


class Answerer:
    def __init__(self, models: Models, examples: Sequence[Example] | None, options: AskOptions) -> None:
        self._models, self._options = models, options
        self.neighbours = Neighbours(models.extractor, examples) if examples else None
        self._has_many = bool(self.neighbours and self.neighbours.are_many)
        self._has_short_answers = not examples or bool(np.median([len(e.text.split()) for e in examples]) <= 2)
        self._written = builtin_examples("questions")
        self._written_vectors = question_vectors([row["question"] for row in self._written])
        self.blind_answer = lru_cache(4096)(self._answer_without_picture)
        self._example_words = lru_cache(4096)(self._describe_example)

    def query(
        self, media: Media | None, features: Features | None, question: str, choices: Sequence[str] | None = None
    ) -> Query:
        """With no media, this is the same question without the picture."""
        if isinstance(choices, str) or (choices is not None and len(choices) < 2):
            raise UsageError("choices must be a list of two or more answers.")
        written = sorted(checked_text("choice", choice) for choice in choices or ())
        votes = self.neighbours.votes(question, features) if self.neighbours else {}
        query = Query(question, dict(sorted((choice.lower(), choice) for choice in written)), None, None, votes)
        if media is None or features is None:
            return query
        return replace(query, scene=self._models.extractor.scene(media, features), part=self._part(media, question))

    def answer(self, query: Query) -> Answer:
        models, weight = self._models, self._options.llm_weight
        if query.scene and not models.trusted and not query.choices and question_kind(query.question) == "description":
            return self._captioner.answer(query.part or query.scene)
        words, prompt = self.prompt(query)
        if models.trusted and weight is None:
            text, reason = self._as_the_llm_says(query, prompt)
        else:
            text, reason = self.fused(
                query, prompt, constants(LLM, "ask")[self.role(query)] if weight is None else weight
            )
        return Answer(text, words, prompt, reason=reason)

    def role(self, query: Query) -> str:
        """A small LLM is worth more where it picks which of the eye's words is asked for than where it must judge."""
        is_open = not (query.choices or implied_choices(query.question) or self._has_many)
        return "naming" if is_open and question_kind(query.question) in _NAMING else "weight"

    def fused(self, query: Query, prompt: str = "", weight: float = 0) -> tuple[str, str]:
        """The answer, and the reason if it is unknown. With no weight, the LLM is not asked."""
        scene, is_open = query.part or query.scene, not (query.choices or implied_choices(query.question))
        evidence = Evidence(scene, query.question, self._models.ocr) if scene else None
        candidates = self.candidates(query, evidence)
        scores = dict(candidates.scores)
        # An open question stays open when the user has set the weight, or when nothing else can answer it.
        is_free = self._options.llm_weight is not None or not evidence
        may_write = is_free or question_kind(query.question) == "other" or bool(scene and scene.features.text)
        if weight and is_open and (self._options.llm_weight or (may_write and not scores)):
            written = self._write(prompt)
            if is_free or (evidence and evidence.supports(written)):
                scores.setdefault(written, constants(EYE, "ask")["impossible"])
        if not scores:
            return UNKNOWN, candidates.reason
        totals = np.array(list(scores.values()))
        if weight and len(scores) > 1:
            totals += weight * self._models.llm.score([prompt], spoken_labels(list(scores)))[0]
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
        pooled = dict(list(votes.items())[:_VOTES_SHOWN])
        for answer, share in zip(found.scores, softmax(list(found.scores.values()) or [0]), strict=False):
            pooled[answer] = votes.get(answer, 0) + fitted["eye_vote"] * share
        return Candidates({answer: float(np.log(pooled[answer] + 1e-12)) for answer in _best(pooled, _VOTES_SHOWN)})

    def _answer_without_picture(self, question: str) -> str:
        return self.answer(self.query(None, None, question)).text

    def _as_the_llm_says(self, query: Query, prompt: str) -> tuple[str, str]:
        if query.choices:
            scores = self._models.llm.score([prompt], spoken_labels(list(query.choices)))[0]
            return list(query.choices.values())[int(scores.argmax())], ""
        written = self._write(prompt)
        declined = re.fullmatch(rf"{UNKNOWN}(?:\s*[:,(-]\s*(.*?)\)?)?", written, re.IGNORECASE)
        if declined or (query.scene and not query.scene.features.text and _CANNOT_TELL.search(written)):
            needs_text = not self._models.ocr and question_kind(query.question) in ("text", "detail")
            return UNKNOWN, NEEDS_OCR if needs_text else (declined and declined[1]) or NOT_DESCRIBED
        verdict = re.match(r"(yes|no)($|[,.!;])", written.lower())  # programs compare with these two words
        return verdict[1] if verdict and implied_choices(query.question) == YES_NO else written, ""

    def _write(self, prompt: str) -> str:
        if not (written := self._models.llm.generate(prompt, _MAX_TOKENS[self._models.trusted]).rstrip(".")):
            raise LLMError("The LLM wrote no answer. Check the template, or try another model.")
        return written

    def prompt(self, query: Query) -> tuple[Words, str]:
        models, trusted = self._models, self._models.trusted
        scene = query.scene if trusted else query.part or query.scene
        words = self._describe(scene) if scene else Words(())
        votes = [{"answer": a, "share": query.votes[a]} for a in _best(query.votes, _VOTES_SHOWN)]
        kind, has_text = question_kind(query.question), bool(scene and scene.features.text)
        values = {
            "capable": trusted,
            "ocr": models.ocr,
            "words": words,
            "description": words.description,
            "region": self._describe(query.part).description if query.part and trusted else "",
            "votes": [vote for vote in votes if query.votes[str(vote["answer"])] >= 0.01],
            "has_votes": bool(self.neighbours),
            "question": query.question,
            "wants_word": self._has_short_answers and kind not in ("description", *_UNSEEN) and not has_text,
            "may_decline": bool(scene) and kind in _UNSEEN and not has_text,
            "choices": spoken_labels(list(query.choices)),
        }

        def render(examples: Sequence[Shown]) -> str:
            return models.render("ask", examples=examples[::-1], **values)

        return words, render(models.token_budget(_MAX_TOKENS[trusted]).fit(render, self._examples(query), at_least=1))

    def _examples(self, query: Query) -> list[Shown]:
        """Nearest first. A trusted LLM gets the same ones each time where it can, as a prefix to reuse."""
        count, neighbours, trusted = self._options.max_examples, self.neighbours, self._models.trusted
        if neighbours:
            closeness = neighbours.closeness(query.question, query.scene.features if query.scene else None)
            chosen = nearest_first(closeness, count)
            chosen = sorted(chosen) if trusted and len(closeness) <= count else chosen
            rows = [(neighbours.examples[index].question, neighbours.examples[index].text) for index in chosen]
            words = [self._example_words(index) if query.scene else Words(()) for index in chosen]
        else:
            chosen = nearest_first(self._written_vectors @ question_vectors([query.question])[0], count)
            written = self._written[:count] if trusted else [self._written[index] for index in chosen]
            rows = [(row["question"], row["answer"]) for row in written]
            words = [written_words(row) if query.scene else Words(()) for row in written]
        return [
            {"words": seen, "description": seen.description, "question": question, "answer": answer}
            for seen, (question, answer) in zip(words, rows, strict=True)
        ]

    def _describe(self, scene: Scene, is_example: bool = False) -> Words:
        trusted = self._models.trusted
        budget = scene.features.budget(self._options.budget, _PICTURE_WORDS[trusted and not is_example])
        return describe(scene, budget, trusted)

    def _describe_example(self, index: int) -> Words:
        assert self.neighbours
        with reading_examples():
            scene = self._models.extractor.scene(self.neighbours.examples[index].media, self.neighbours.features(index))
        return self._describe(scene, is_example=True)

    def _part(self, media: Media, question: str) -> Scene | None:
        if not (box := named_region(question)):
            return None
        extractor = self._models.extractor
        frames = sample_frames(media, CLIP_FRAMES, 2 * SIDE)
        crops = [frame.resize((SIDE, SIDE), box=tuple(np.array(box) * (frame.size * 2))) for frame in frames]
        parts = np.stack([np.asarray(crop) for crop in crops])
        part = parts if len(parts) > 1 else parts[0]
        return extractor.scene(part, extractor.extract([part])[0])

    @cached_property
    def _captioner(self) -> Captioner:
        return Captioner(self._models, None, CaptionOptions(self._options.budget))


def _best(shares: dict[str, float], count: int) -> list[str]:
    return sorted(shares, key=lambda answer: -shares[answer])[:count]
