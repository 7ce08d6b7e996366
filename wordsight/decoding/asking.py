"""Questions about a picture: open, yes/no and multiple choice."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from PIL import Image
from scipy.special import softmax

from wordsight.decoding.models import Models
from wordsight.decoding.results import Answer
from wordsight.errors import LLMError, UsageError, require_range
from wordsight.llm.meter import tallied
from wordsight.media.clips import sample_frames
from wordsight.media.examples import Example, by_picture, checked_text
from wordsight.media.sources import Media
from wordsight.prompting.builtin import builtin_examples
from wordsight.prompting.choice import nearest_first
from wordsight.prompting.phrases import PhraseIndex, words_in
from wordsight.prompting.questions import YES_NO, asks_for_colour, implied_choices, named_region
from wordsight.prompting.text import spoken_labels
from wordsight.tokenizers.colours import colour_shares
from wordsight.tokenizers.eyes.base import PYRAMID
from wordsight.tokenizers.lexicon import content_words
from wordsight.tokenizers.viewer import signatures
from wordsight.tokenizers.words import Words, ranked_words

MAX_TOKENS = 12
_CANDIDATES = 6
_MANY_EXAMPLES = 50  # with this many, the answers that examples give are taken to be all there are
_PRESENT = 0.04  # the eye's score at which a thing is as likely there as not
_ABOUT_THE_PICTURE = {
    *("picture", "photo", "image", "video", "clip", "see", "show", "shows", "visible"),
    *("left", "right", "top", "bottom"),
}
# Fitted on DAQUAR's train split, leaving out one picture at a time.
_LOOKS, _SHARPNESS, _CLOSE, _LLM_WEIGHT = 0.35, 10, 1.05, 0.3


@dataclass(frozen=True)
class AskOptions:
    budget: int = 5
    max_examples: int = 5

    def __post_init__(self) -> None:
        require_range("budget", self.budget, 1)
        require_range("max_examples", self.max_examples, 1)


@dataclass(frozen=True)
class View:
    """What is known of the picture for one question."""

    features: np.ndarray
    words: Words
    colours: dict[str, float]  # empty unless the question asks for one


class Answerer:
    def __init__(self, models: Models, examples: Sequence[Example] | None, options: AskOptions) -> None:
        self._models, self._options, self._examples = models, options, examples or []
        self._is_large = len(self._examples) >= _MANY_EXAMPLES
        if examples is None:
            self._written = builtin_examples("questions")
            pairs = [(entry["question"], entry["answer"]) for entry in self._written]
        else:
            pairs = [(example.question, example.text) for example in examples]
            self._index_pictures(examples)
        self._questions, self._answers = zip(*pairs, strict=True)
        self._phrases = PhraseIndex([[question] for question in self._questions])

    def _index_pictures(self, examples: Sequence[Example]) -> None:
        pictures = by_picture(examples)
        places = {group[0].key: index for index, group in enumerate(pictures)}
        self._picture_of = [places[example.key] for example in examples]
        self._seen = self._models.recall_examples([group[0].media for group in pictures])
        self._signatures = signatures(self._models.eye, self._seen)
        distinct, self._answer_of = np.unique([example.text for example in examples], return_inverse=True)
        self._distinct_answers: list[str] = distinct.tolist()
        said = [_padded(" ".join(f"{example.question} {example.text}" for example in group)) for group in pictures]
        answers = list(map(_padded, self._distinct_answers))
        self._spoken_of = np.array([[answer in text for answer in answers] for text in said], np.float32)

    def answer(self, view: View | None, question: str, choices: Sequence[str] | None = None) -> Answer:
        """With no view, this is the same procedure without the picture."""
        if isinstance(choices, str) or (choices is not None and len(choices) < 2):
            raise UsageError("choices must be a list of two or more answers.")
        choices = [checked_text("choice", choice) for choice in choices] if choices else implied_choices(question)
        closeness = self._closeness(question, view)
        shown = [self._shown(index, view is not None) for index in nearest_first(closeness, self._options.max_examples)]

        def render(examples: Sequence[dict[str, object]]) -> str:
            words = view.words if view else ()
            return self._models.render("ask", examples=examples[::-1], words=words, question=question)

        with tallied() as tally:
            prompt = render(self._models.room(MAX_TOKENS).fit(render, shown, at_least=1))
            text = self._decide(prompt, question, view, choices, self._votes(closeness, view))
        return Answer(text, view.words if view else Words(()), prompt, tally.usage)

    def vote(self, view: View, question: str) -> str:
        """With no LLM: the answer that the nearest examples give."""
        return next(iter(self._votes(self._closeness(question, view), view)))

    def view(self, media: Media, question: str, features: np.ndarray) -> View:
        viewer, budget = self._models.viewer, self._options.budget
        cells = named_region(question)
        focus = viewer.regions(media)[cells].mean(0, keepdims=True) if cells else features
        words = ranked_words(viewer.eye, focus, budget, objects_only=self._is_large)
        if not asks_for_colour(question):
            return View(features, words, {})
        picture: Image.Image = sample_frames(media, 1, 64)[0]
        boxes = np.array([PYRAMID[cell] for cell in cells or [0]])
        colours = colour_shares(picture, (*boxes[:, :2].min(0), *boxes[:, 2:].max(0)))
        main = [name for name, share in colours.items() if share > 0.15 and name not in words][:2]
        return View(features, Words([*main, *words], [*(colours[name] for name in main), *words.scores]), colours)

    def _decide(
        self, prompt: str, question: str, view: View | None, choices: Sequence[str], votes: dict[str, float]
    ) -> str:
        llm = self._models.llm
        if not choices and self._is_large:
            # What the question itself names is hardly ever its answer.
            choices = [answer for answer in votes if _padded(answer) not in _padded(question)][:_CANDIDATES] or list(
                votes
            )
        elif not choices and view and view.colours:
            choices = list(view.colours)
        elif not choices:
            written = llm.generate(prompt, MAX_TOKENS).rstrip(".")
            choices = list(dict.fromkeys(filter(None, [written, *(a for a, share in votes.items() if share > 0.5)])))
            if not choices:
                raise LLMError("The LLM wrote no answer. Check the template, or try another model.")
            votes = {written: 0.1, **votes}
        scores = llm.score([prompt], spoken_labels(choices))[0]
        self.last = (choices, scores, votes)
        if self._examples:
            scores = _LLM_WEIGHT * scores + np.log([votes.get(choice, 0) + 0.002 for choice in choices])
        if view and not self._is_large:
            scores = scores + self._seen_evidence(question, view, choices)
        return choices[int(scores.argmax())]

    def _seen_evidence(self, question: str, view: View, choices: Sequence[str]) -> np.ndarray:
        """Log-odds from the eye alone, which keep a small LLM from answering out of habit."""
        eye = self._models.eye
        scores = dict(zip(eye.lexicon, eye.score(view.features).max(0), strict=True))

        def presence(text: str) -> float | None:
            known = [scores[word] for word in content_words(text) if word in scores and word not in _ABOUT_THE_PICTURE]
            return float(np.log(max(min(known), 1e-3) / _PRESENT)) if known else None

        if view.colours and set(choices) <= set(view.colours):
            return np.log([view.colours[name] + 2 * scores.get(name, 0) + 0.01 for name in choices]) * 2
        pooled = view.features.mean(0, keepdims=True)
        if list(choices) != YES_NO:
            named = eye.match_names(pooled, choices)[0]
            return np.array(
                [max(odds, presence(choice) or -np.inf) for choice, odds in zip(choices, named, strict=True)]
            )
        subject = [word for word in content_words(question) if word not in _ABOUT_THE_PICTURE]
        if not subject or re.search(r"\b(no|not|without)\b|n't", question.lower()):
            return np.zeros(2)
        odds = [max(eye.match_names(pooled, [word])[0, 0], presence(word) or -np.inf) for word in subject]
        return np.array([min(odds), 0])

    def _closeness(self, question: str, view: View | None) -> np.ndarray:
        """Of each example: mostly by its question, and partly by its picture."""
        closeness = self._phrases.similarities(question)
        if view and self._examples:
            closeness += _LOOKS * self._likeness(view)[self._picture_of]
        return closeness

    def _likeness(self, view: View) -> np.ndarray:
        return self._signatures @ signatures(self._models.eye, [view.features])[0]

    def _votes(self, closeness: np.ndarray, view: View | None) -> dict[str, float]:
        """The examples' answers by their share of the vote, largest first."""
        if not self._examples:
            return {}
        # Among a few examples, one that is not close to the query abstains.
        shares = softmax(_SHARPNESS * np.append(closeness, -np.inf if self._is_large else _CLOSE))
        votes = np.bincount(self._answer_of, shares[:-1])
        if view and self._is_large:  # things that are spoken of in pictures like this one are more likely here
            here = softmax(_SHARPNESS * self._likeness(view)) @ self._spoken_of
            votes = (votes + 0.002) * (here + 0.03) / (self._spoken_of.mean(0) + 0.03)
        return {self._distinct_answers[index]: votes[index] for index in nearest_first(votes)}

    def _shown(self, index: int, with_words: bool) -> dict[str, object]:
        words: Sequence[str] = ()
        if with_words and self._examples:
            words = self.view(
                self._examples[index].media, self._questions[index], self._seen[self._picture_of[index]]
            ).words
        elif with_words:
            words = self._written[index]["words"].split(", ")
        return {"words": words, "question": self._questions[index], "answer": self._answers[index]}


def _padded(text: str) -> str:
    """So that `in` finds whole words."""
    return f" {' '.join(words_in(text))} "
