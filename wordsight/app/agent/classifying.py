"""The Agent's methods that choose a label."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypedDict, Unpack, overload

from wordsight.app.agent.batches import Batch
from wordsight.app.agent.classifier import Classifier
from wordsight.app.agent.core import MAX_WORDS, AgentCore, Budget, PathLike, check_budget, examples_key
from wordsight.errors import UsageError
from wordsight.media.examples import LABELLED, Example, Examples, checked_text, label_names, load_examples
from wordsight.media.sources import Media
from wordsight.tasks.classify.labels import with_examples
from wordsight.tasks.classify.options import ClassifyOptions, Method
from wordsight.tasks.results import Classification


class _PromptKeywords(TypedDict, total=False):
    budget: Budget
    max_examples: int
    shortlist: int | None
    llm_weight: float | None


class ClassifyKeywords(_PromptKeywords, total=False):
    other: str | None


class ClassifierKeywords(_PromptKeywords, total=False):
    method: Method
    always_ask: bool


class ClassifyingMethods(AgentCore):
    @overload
    def classify(
        self,
        media: Media,
        examples: Examples | None = ...,
        labels: Sequence[str] | None = ...,
        method: Method = ...,
        **options: Unpack[ClassifyKeywords],
    ) -> Classification: ...
    @overload
    def classify(
        self,
        media: Batch,
        examples: Examples | None = ...,
        labels: Sequence[str] | None = ...,
        method: Method = ...,
        **options: Unpack[ClassifyKeywords],
    ) -> list[Classification]: ...
    def classify(
        self,
        media: Media | Batch,
        examples: Examples | None = None,
        labels: Sequence[str] | None = None,
        method: Method = "fused",
        *,
        other: str | None = None,
        budget: Budget = None,
        max_examples: int = ClassifyOptions.max_examples,
        shortlist: int | None = None,
        llm_weight: float | None = None,
    ) -> Classification | list[Classification]:
        """Choose among the examples' labels and any further `labels`. `other` is for what fits none of them."""
        options = ClassifyOptions(method, budget, max_examples, shortlist, llm_weight)
        shown, names = [] if examples is None else load_examples(examples, LABELLED), label_names(labels)
        check_budget(budget, MAX_WORDS)
        with self._turn:
            if method != "match":
                self._models.reach_server()
            key = (examples_key(shown), names, other, options)
            return self._prepared(key, lambda: self._classifier(shown, names, other, options)).classify(media)

    def fit(
        self,
        examples: Examples | None,
        labels: Sequence[str] | None = None,
        other: str | None = None,
        *,
        calibrate: bool = True,
        **options: Unpack[ClassifierKeywords],
    ) -> Classifier:
        """A classifier whose LLM weight and temperature are measured on the examples, each left out in turn.

        Without `calibrate`, nothing is measured, and it answers as `classify` does.
        """
        _check_keywords(options)
        options.setdefault("always_ask", not calibrate)
        chosen, shown = ClassifyOptions(**options), [] if examples is None else load_examples(examples, LABELLED)
        with self._turn:
            classifier = self._classifier(shown, label_names(labels), other, chosen)
            return classifier._fitted() if calibrate else classifier

    def load_classifier(
        self, path: PathLike, *, other: str | None = None, **options: Unpack[ClassifierKeywords]
    ) -> Classifier:
        """Open a saved classifier with this Agent's models. The arguments replace the saved ones."""
        _check_keywords(options)
        with self._turn:
            return Classifier._load(self, Path(path), other, dict(options))

    def _classifier(
        self, examples: Sequence[Example], labels: Sequence[str] | None, other: str | None, options: ClassifyOptions
    ) -> Classifier:
        other = None if other is None else checked_text("label for other", other)
        names = [*(labels or ()), *([] if other is None else [other])]
        return Classifier(self, with_examples(self._models, examples, names), options, other)


def _check_keywords(options: ClassifierKeywords) -> None:
    if unknown := options.keys() - ClassifierKeywords.__optional_keys__:
        known = ", ".join(sorted(ClassifierKeywords.__optional_keys__))
        raise UsageError(f"Unknown option {min(unknown)!r}. The options are: {known}.")
    check_budget(options.get("budget"), MAX_WORDS)
