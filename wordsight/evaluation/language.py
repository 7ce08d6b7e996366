"""Captions and answers against what people wrote."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from pydantic import Field, PositiveInt

from wordsight.evaluation.base import (
    Evaluation,
    LimitedSettings,
    Measurement,
    Record,
    Report,
    measured_mean,
    require_apart,
)
from wordsight.evaluation.objects import AbsentObjects, Answering
from wordsight.evaluation.text_metrics import bleu, cider, is_near, rouge_l, same_answer
from wordsight.eyes.words import Words
from wordsight.media.examples import ANSWERED, CAPTIONED, Example, by_picture, load_examples
from wordsight.tasks.caption.captioner import Captioner, CaptionOptions
from wordsight.tasks.complexity.scorer import WORD_BUDGETS, Scorer
from wordsight.tasks.models import Models
from wordsight.tasks.results import UNKNOWN
from wordsight.tasks.small_llm import for_llm
from wordsight.tasks.small_llm.caption import best_supported


class LanguageSettings(LimitedSettings):
    examples: str | None = Field(None, description="A table of worked examples; without it, the built-in ones.")


class CaptionSettings(LanguageSettings):
    samples: PositiveInt | None = Field(None, description="Captions written for each picture: 4, or 1 if trusted.")
    objects: str | None = Field(None, description="A table of the pictures' objects, to count invented ones.")
    budget: int | None = Field(None, ge=1, description="Words for a picture: 8, or 21 for a clip.")
    auto_budget: bool = Field(False, description="Let each picture's complexity choose 1, 5 or 21 words.")


class QuestionSettings(LanguageSettings):
    tolerance: float = Field(0, ge=0, le=1, description="A number within this share of the answer counts as right.")


def _load(settings: LanguageSettings, columns: Sequence[str]) -> tuple[list[Example], list[Example] | None]:
    tests = load_examples(settings.data, columns)
    examples = load_examples(settings.examples, columns) if settings.examples else None
    require_apart(tests, examples or [])
    return tests, examples


class Captions(Evaluation):
    """CIDEr, BLEU and ROUGE-L of captions, and how many name an object that is absent."""

    settings_type = CaptionSettings

    def __init__(self, models: Models, settings: CaptionSettings) -> None:
        super().__init__(models, settings)
        tests, examples = _load(settings, CAPTIONED)
        self._pictures = self.sample(by_picture(tests), settings.limit)
        self.items = len(self._pictures)
        self._scorer = Scorer(models)
        self._captioners = {
            budget: for_llm(models, Captioner)(
                models, examples, CaptionOptions(budget, samples=settings.samples, seed=settings.seed)
            )
            for budget in (WORD_BUDGETS if settings.auto_budget else [settings.budget])
        }
        self._objects = AbsentObjects(Path(settings.objects)) if settings.objects else None

    def measure(self, index: int) -> Record:
        references, media = self._pictures[index], self._pictures[index][0].media
        (scene,) = self.models.sight.scenes([media])
        budget = self._scorer.word_budget(scene.features) if self.settings.auto_budget else self.settings.budget
        captioner = self._captioners[budget]
        answer, judge = captioner.answer(scene), captioner.judge(scene)
        captions = {
            "llm": answer.text,
            "nearest caption": judge.nearest_caption(),
            "best example caption": best_supported([], judge),
            "llm without the picture": self._blind_caption,
        }
        record = {
            "input": str(media),
            "words": answer.words,
            "captions": captions,
            "references": [r.text for r in references],
        }
        if self._objects:
            record["absent"] = {method: self._objects.named(media, text) for method, text in captions.items()}
        return record

    def report(self, records: Sequence[Record]) -> Report:
        references, figures = [record["references"] for record in records], []
        for method in records[0]["captions"]:
            captions = [record["captions"][method] for record in records]
            figures += [
                measured_mean(method, "CIDEr", cider(captions, references)),
                Measurement(method, "BLEU-4", bleu(captions, references)),
                measured_mean(method, "ROUGE-L", rouge_l(captions, references)),
            ]
            if "absent" in records[0]:
                naming = [100 * bool(record["absent"][method]) for record in records]
                figures.append(measured_mean(method, "name an absent object %", naming))
        return Report([*figures, measured_mean("llm", "words shown", [len(record["words"]) for record in records])])

    @cached_property
    def _blind_caption(self) -> str:
        """The same prompt without the picture, which then can't choose the examples either."""
        captioner = next(iter(self._captioners.values()))
        chosen = self.sample(captioner.index.captions, captioner.options.max_examples)
        prompt = captioner.prompt([(Words(()), captions[0]) for captions in chosen], Words(()), "")
        return self.models.llm.generate(prompt, captioner.reply_tokens)


class Questions(Evaluation):
    """Exact match of answers."""

    settings_type = QuestionSettings

    def __init__(self, models: Models, settings: QuestionSettings) -> None:
        super().__init__(models, settings)
        tests, examples = _load(settings, ANSWERED)
        self._questions = self.sample(tests, settings.limit)
        self.items = len(self._questions)
        self._answerer = Answering(models, examples)
        # With no examples to count, the baseline is given the test set's own most common answer.
        self._most_common = Counter(example.text for example in examples or tests).most_common(1)[0][0]

    def measure(self, index: int) -> Record:
        test = self._questions[index]
        query, answers = self._answerer.answers(test.media, test.question)
        # The baseline never declines, so this is the like-for-like figure.
        answers["llm, guessing for unknown"] = answers[
            "llm without the picture" if answers["llm"] == UNKNOWN else "llm"
        ]
        answers["most common answer"] = self._most_common
        if query.votes:
            answers["vote of the examples"] = next(iter(query.votes))
        return {"input": str(test.media), "question": test.question, "answer": test.text, "answers": answers}

    def report(self, records: Sequence[Record]) -> Report:
        def is_right(given: str, wanted: str) -> bool:
            return (
                is_near(given, wanted, self.settings.tolerance)
                if self.settings.tolerance
                else same_answer(given, wanted)
            )

        right = {m: [100 * is_right(r["answers"][m], r["answer"]) for r in records] for m in records[0]["answers"]}
        declined = measured_mean("llm", "unknown %", [100 * (r["answers"]["llm"] == UNKNOWN) for r in records])
        return Report([*(measured_mean(method, "exact match %", values) for method, values in right.items()), declined])
