"""A classifier whose work on the examples is done once."""

import os
import secrets
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self, overload

from wordsight.app.agent.batches import Batch, as_list, one_or_list
from wordsight.app.agent.session import Session
from wordsight.batching import in_groups
from wordsight.errors import WordsightError
from wordsight.hardware import serial_blas
from wordsight.llm.meter import tallied
from wordsight.media.examples import LABELLED, Examples, label_names, load_examples
from wordsight.media.sources import Media
from wordsight.tasks.classify import identity
from wordsight.tasks.classify.fewshot import FewShotClassifier
from wordsight.tasks.classify.file import SavedClassifier, read_classifier, write_classifier
from wordsight.tasks.classify.fit import fit
from wordsight.tasks.classify.fusion import Fusion
from wordsight.tasks.classify.labelled import LabelledFeatures
from wordsight.tasks.classify.labels import index_of, with_examples, without_labels
from wordsight.tasks.classify.options import ClassifyOptions
from wordsight.tasks.classify.report import FitReport
from wordsight.tasks.results import Classification

_QUERIES_AT_ONCE = 256


class Classifier:
    """Made by `Agent.fit` and `Agent.load_classifier`. It uses that Agent's models, and needs no example's file."""

    _ocr: bool | None = None  # as it was saved

    def __init__(
        self, session: Session, examples: LabelledFeatures, options: ClassifyOptions, other: str | None
    ) -> None:
        self._session, self._examples, self._options, self.other = session, examples, options, other
        self._key = secrets.token_hex()  # in the Agent's cache of tasks, which `close` empties
        self._translations: dict[str, str] | None = None
        self._report: FitReport | None = None
        self._fitted_llm: str | None = None  # whose weight the report holds

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_agent" in state:  # as earlier releases pickled it
            vars(self).update(vars(self).pop("_agent").__getstate__())

    @property
    def labels(self) -> list[str]:
        return list(self._examples.labels)

    @property
    def counts(self) -> dict[str, int]:
        """The number of examples of each label."""
        return dict(zip(self.labels, self._examples.counts.tolist(), strict=True))

    @property
    def report(self) -> FitReport:
        return self._report or FitReport()

    @overload
    def classify(self, media: Media) -> Classification: ...
    @overload
    def classify(self, media: Batch) -> list[Classification]: ...
    def classify(self, media: Media | Batch) -> Classification | list[Classification]:
        """Choose a label.

        Args:
            media: A picture or a clip, for one result; or a list, a folder or a zip, for a list of them.
        """
        session, items, results = self._session, as_list(media), []
        with session.lock, serial_blas:
            if self._options.method != "match" and not (self._fitted_llm and self.report.llm_weight == 0):
                session.models.start_llm()
            task = self._task()
            # Every file is read before the LLM is asked, so an unreadable one wastes no calls.
            with session.models.sight.reading(self._ocr):
                seen = session.models.sight.features(items)
            for queries in in_groups(seen, _QUERIES_AT_ONCE):
                budgets, usages = [], []
                for query in queries:
                    with tallied() as tally:
                        budgets.append(session.word_count(self._options.budget, query))
                    usages.append(tally.usage)
                answers = task.answer(queries, budgets, self._fusion(task))
                results += [replace(a, usage=a.usage + usage) for a, usage in zip(answers, usages, strict=True)]
        return one_or_list(media, results)

    def updated(
        self, add: Examples | None = None, remove: Iterable[str] = (), labels: Sequence[str] | None = None
    ) -> "Classifier":
        """A new classifier, which is fitted again if this one was.

        Args:
            add: More examples, of old labels or new ones.
            remove: Labels to drop, with their examples.
            labels: More labels that have no examples.
        """
        session, added = self._session, [] if add is None else load_examples(add, LABELLED)
        with session.lock, session.models.sight.reading(self._ocr):
            kept = without_labels(self._examples, [remove] if isinstance(remove, str) else remove)
            examples = with_examples(session.models, added, label_names(labels) or (), kept)
            new = Classifier(session, examples, self._options, self.other if self.other in examples.labels else None)
            new._ocr = self._ocr
            return new._fitted() if self._report else new

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file for `Agent.load_classifier`. It holds the examples' features, and no picture.

        Args:
            path: By convention it ends in .wsc.
        """
        session = self._session
        with session.lock:
            saved = SavedClassifier(
                self._examples,
                self._options,
                self.other,
                dict(self._task().translations),
                self._report,
                identity.eye_name(session.models),
                identity.probe(session.models.eye),
                self._fitted_llm,
                self._ocr if session.settings.ocr is None else session.settings.ocr,
            )
        write_classifier(Path(path), saved)

    @classmethod
    def _load(cls, session: Session, path: Path, other: str | None, changes: dict[str, Any]) -> Self:
        saved, models = read_classifier(path), session.models
        if not identity.is_same_eye(models.eye, saved.probe):
            raise WordsightError(
                f"{path} was made with the eye {saved.eye}, and this one ({identity.eye_name(models)}) sees otherwise. "
                "Use that eye, or fit the classifier again."
            )
        has_read = saved.ocr or (saved.ocr is None and any(own.text for own in saved.examples.features))
        if has_read and (models.ocr is False or not models.sight.has_ocr):
            warnings.warn(f"{path} was made with OCR. Turn it on (--ocr), or text is ignored.", stacklevel=3)
        examples = saved.examples
        if other is not None and other != saved.other:
            if saved.other is not None and not examples.counts[index_of(examples, saved.other)]:
                examples = without_labels(examples, [saved.other])
            examples = with_examples(models, [], [other], examples)
        loaded = cls(session, examples, replace(saved.options, **changes), saved.other if other is None else other)
        loaded._ocr, loaded._report, llm = saved.ocr, saved.report, identity.llm_name(models)
        is_as_fitted = (loaded._options.method, loaded._options.llm_weight) == (
            saved.options.method,
            saved.options.llm_weight,
        )
        if saved.llm == llm and is_as_fitted:
            loaded._fitted_llm, loaded._translations = llm, saved.translations or None
        elif saved.llm not in (None, llm) and loaded._options.method != "match":
            warnings.warn(
                f"{path} was fitted with a different LLM ({saved.llm}), so {llm} gets its default weight. "
                "Fit the classifier again to measure it.",
                stacklevel=3,
            )
        return loaded

    def _fitted(self) -> Self:
        budget = self._options.budget
        with serial_blas:
            self._report = fit(self._task(), None if budget == "auto" else budget)
        if self._options.method != "match":
            self._fitted_llm = identity.llm_name(self._session.models)
        return self

    def _task(self) -> FewShotClassifier:
        def prepare() -> FewShotClassifier:
            other = None if self.other is None else index_of(self._examples, self.other)
            return FewShotClassifier(self._session.models, self._examples, self._options, other, self._translations)

        task = self._session.prepared(self._key, prepare)
        self._translations = dict(task.translations)
        return task

    def _fusion(self, task: FewShotClassifier) -> Fusion:
        report = self.report
        if self._options.method == "match":
            return Fusion(0, report.match_temperature)
        if self._fitted_llm is None or report.llm_weight is None:
            return task.default_fusion
        if not report.llm_weight:  # the LLM is then not even opened
            return Fusion(0, report.temperature)
        return replace(task.default_fusion, weight=report.llm_weight, temperature=report.temperature)
