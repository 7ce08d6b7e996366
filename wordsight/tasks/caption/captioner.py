"""Captions: the LLM writes from the picture's description, and what a small one invents is cut."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from wordsight.errors import LLMError, require_range
from wordsight.eyes.description import describe, describe_surely, describe_with_scores
from wordsight.eyes.features import embeddings
from wordsight.eyes.scene import Scene
from wordsight.eyes.words import Words
from wordsight.llm.protocol import Generation
from wordsight.media.examples import Example, by_picture, reading_examples
from wordsight.prompting.builtin import builtin_examples, written_words
from wordsight.tasks.caption.judge import CaptionIndex, CaptionJudge
from wordsight.tasks.models import Models
from wordsight.tasks.results import Answer

# For a small LLM, and for a trusted one.
_MAX_TOKENS = {False: 32, True: 64}
_PICTURE_WORDS = {False: 8, True: 24}
_SURE_WORDS = 12  # for a modest LLM
_SAMPLES = {False: 4, True: 1}
_SECOND_TRIES = 2  # for a modest LLM whose caption names a thing that isn't there
_TEMPERATURE = 0.5
_COMPETING = 40  # example captions


@dataclass(frozen=True)
class CaptionOptions:
    budget: int | None = None
    max_examples: int = 8
    samples: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        require_range("max_examples", self.max_examples, 1)
        require_range("samples", 1 if self.samples is None else self.samples, 1, 100)
        require_range("seed", self.seed, 0)


class Captioner:
    def __init__(self, models: Models, examples: Sequence[Example] | None, options: CaptionOptions) -> None:
        self._models, self._options = models, options
        self._pictures = by_picture(examples or ())
        if examples is None:
            self._index = CaptionIndex(
                [[row["caption"]] for row in builtin_examples("captions")], None, models.eye.lexicon
            )
        else:
            self._seen = models.example_features([group[0].media for group in self._pictures])
            captions = [[example.text for example in group] for group in self._pictures]
            self._index = CaptionIndex(captions, embeddings(models.eye, self._seen), models.eye.lexicon)
        self._example_words = lru_cache(4096)(self._describe_example)

    def answer(self, scene: Scene) -> Answer:
        judge, words = self.judge(scene), self.describe(scene)
        prompt, drafts = self.drafts(judge, words)
        if self._models.trusted:
            if self._models.standing.modest and self._options.samples is None and judge.invents(drafts[0]):
                drafts += self._written(prompt, range(1, 1 + _SECOND_TRIES))
            return Answer(max(drafts, key=lambda text: (not judge.invents(text), judge.fit(text))), words, prompt)
        # A small LLM often writes worse than the examples that it was shown, so they compete with it.
        return Answer(judge.best_supported(drafts, self.example_captions(judge)), words, prompt)

    def drafts(self, judge: CaptionJudge, words: Words) -> tuple[str, list[str]]:
        """The prompt, and what the LLM writes after it."""
        options, trusted = self._options, self._models.trusted
        chosen = judge.neighbours[: options.max_examples]
        # A trusted LLM gets the same examples each time where it can, as a prefix to reuse.
        if trusted and (not self._pictures or len(self._pictures) <= options.max_examples):
            chosen = list(range(len(chosen)))
        shown = [self._shown(self._example_words(i), max(self._index.captions[i], key=judge.fit)) for i in chosen]
        if not trusted:  # a small LLM copies from the latest example
            shown.sort(key=lambda example: -judge.fit(example["caption"]))
        prompt = self._prompt(shown, words, self.nearest_caption(judge) if self._pictures else "")
        if not (drafts := self._written(prompt, range(options.samples or _SAMPLES[trusted]))):
            raise LLMError("The LLM wrote no caption. Check the template, or try another model.")
        return prompt, drafts

    def _written(self, prompt: str, samples: range) -> list[str]:
        seed, tokens = self._options.seed, _MAX_TOKENS[self._models.trusted]
        generations = [Generation(prompt, tokens, _TEMPERATURE if n or seed else 0, seed + n) for n in samples]
        return list(filter(None, self._models.llm.generate_all(generations)))

    def judge(self, scene: Scene) -> CaptionJudge:
        embedding = embeddings(self._models.eye, [scene.features])[0]
        return CaptionJudge(self._index, scene, embedding, self._options.max_examples)

    def nearest_caption(self, judge: CaptionJudge) -> str:
        """With no LLM: the best-fitting caption of the nearest example."""
        return max(self._index.captions[judge.neighbours[0]], key=judge.fit)

    def example_captions(self, judge: CaptionJudge) -> list[str]:
        """Of the nearest examples."""
        return [text for index in judge.neighbours for text in self._index.captions[index]][:_COMPETING]

    def blind_caption(self) -> str:
        """The same prompt without the picture, which then can't choose the examples either."""
        captions = self._index.captions
        chosen = np.random.default_rng(self._options.seed).permutation(len(captions))[: self._options.max_examples]
        shown = [self._shown(Words(()), captions[index][0]) for index in chosen]
        return self._models.llm.generate(self._prompt(shown, Words(()), ""), _MAX_TOKENS[self._models.trusted])

    def _prompt(self, shown: Sequence[dict[str, Any]], words: Words, similar: str) -> str:
        models = self._models
        values: dict[str, Any] = {"words": words, "description": words.description, "similar": similar}
        values |= {"has_similar": bool(self._pictures), "modest": models.standing.modest}

        def render(examples: Sequence[dict[str, Any]]) -> str:  # the best comes last
            return models.render("caption", examples=examples[::-1], capable=models.trusted, ocr=models.ocr, **values)

        return render(models.token_budget(_MAX_TOKENS[models.trusted]).fit(render, shown, at_least=1))

    @staticmethod
    def _shown(words: Words, caption: str) -> dict[str, Any]:
        return {"words": words, "description": words.description, "caption": caption}

    def describe(self, scene: Scene, is_example: bool = False) -> Words:
        """A modest model works every word that it reads into its caption. A large one gains from each guess."""
        standing, wanted = self._models.standing, self._options.budget
        if standing.trusted and standing.modest:
            return describe_surely(scene, scene.features.budget(wanted, _SURE_WORDS))
        budget = scene.features.budget(wanted, _PICTURE_WORDS[standing.trusted and not is_example])
        return describe_with_scores(scene, budget) if standing.trusted else describe(scene, budget, with_places=False)

    def _describe_example(self, index: int) -> Words:
        if not self._pictures:
            return written_words(builtin_examples("captions")[index], self._options.budget)
        with reading_examples():
            scene = self._models.extractor.scene(self._pictures[index][0].media, self._seen[index])
        return self.describe(scene, is_example=True)
