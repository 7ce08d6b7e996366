"""Classifying with no LLM: by likeness to each label's examples, and by how well its name fits."""

import re
import zlib
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import log_softmax

from wordsight.eyes.features import Features, embeddings
from wordsight.eyes.meaning.text_embedding import embed_texts
from wordsight.eyes.meaning.wordnet import is_english
from wordsight.eyes.models.base import BaseEye, unit
from wordsight.fitted import EYE, constants
from wordsight.tasks.classify.labelled import LabelledFeatures
from wordsight.tasks.classify.prototypes import Prototypes, held_out_fit

# Those that are tried. With one example a label, the first is used; or none for text, if most examples have none.
_MOTION_WEIGHTS, _TEXT_WEIGHTS = (1, 0.5, 0.25, 0), (1, 1.5, 0.5, 0.25, 0)
_OPENINGS = 1024  # dimensions
_MEMBERS_REJECTED = 0.05  # at most this share of the held-out examples may fall below the threshold for `other`


class Matcher:
    def __init__(
        self, eye: BaseEye, examples: LabelledFeatures, names: Sequence[str], other: int | None = None
    ) -> None:
        """`names` are the labels as the eye should read them. `other` is the label for what fits no class."""
        self._eye, self._examples, self._names, self._other = eye, examples, names, other
        self._fitted, self._shots = constants(EYE, "classify"), examples.shots
        self._motion_weight = self._text_weight = 0.0
        if seen := examples.features:
            # Motion and text help with some classes and mislead with others, so the examples choose their weights.
            if all(features.motion for features in seen):
                self._motion_weight = max(_MOTION_WEIGHTS, key=lambda weight: self._held_out_fit(weight, 0))
            if with_text := sum(bool(features.text) for features in seen):
                weights = _TEXT_WEIGHTS if 2 * with_text >= len(seen) else sorted(_TEXT_WEIGHTS)
                self._text_weight = max(weights, key=lambda weight: self._held_out_fit(self._motion_weight, weight))
            self._prototypes = Prototypes(self._embed(seen), examples.members, self._fitted["within_class_variance"])

    def log_probabilities(self, queries: Sequence[Features]) -> np.ndarray:
        """(queries, labels)"""
        evidence = self.evidence(queries)
        if self._other is not None:
            own = evidence[:, self._other] if self._examples.counts[self._other] else -np.inf
            evidence[:, self._other] = np.logaddexp(own, self.threshold)
        return log_softmax(evidence, axis=1)

    def evidence(self, queries: Sequence[Features]) -> np.ndarray:
        """(queries, labels) log-odds that a query belongs to a label."""
        by_name = self.by_name(queries)
        if not self._examples.features:
            return by_name
        # If a label has examples, its name can raise its score but never lower it: "batch 7" means nothing.
        favour = self._fitted["name_weight"] / self._shots * by_name.clip(0) * list(map(is_english, self._names))
        return np.where(self._examples.counts > 0, self._log_odds(self.to_classes(queries)) + favour, by_name)

    def by_name(self, queries: Sequence[Features]) -> np.ndarray:
        odds = self._eye.match_names(np.stack([query.frames.mean(0) for query in queries]), self._names).astype(float)
        if written := [row for row, query in enumerate(queries) if query.text]:
            cosines = _embed_text([queries[row] for row in written]) @ embed_texts(self._names).T
            odds[written] = np.logaddexp(odds[written], self._log_odds(cosines))
        return odds

    def to_classes(self, queries: Sequence[Features]) -> np.ndarray:
        return self._prototypes.to_classes(self._embed(queries))

    def to_examples(self, query: Features) -> np.ndarray:
        return self._prototypes.to_examples(self._embed([query]))[0] if self._examples.features else np.zeros(0)

    @cached_property
    def threshold(self) -> float:
        """A query with less evidence than this fits no class. The more examples, the further it is from the default."""
        own, rival = self.held_out_evidence()
        return threshold_between(own, rival, self._fitted)

    def held_out_evidence(self) -> tuple[np.ndarray, np.ndarray]:
        """Each left-out example's evidence for its own label, and for the best wrong one."""
        own, rival = [], []
        for kept, left_out in self._examples.folds():
            evidence = Matcher(self._eye, kept, self._names).evidence([self._examples.features[i] for i in left_out])
            for row, index in zip(evidence, left_out, strict=True):
                label = self._examples.classes[index]
                if label != self._other:
                    rivals = [value for place, value in enumerate(row) if place not in (label, self._other)]
                    own.append(row[label])
                    rival.append(max(rivals, default=self._log_odds(np.zeros(1))[0]))
        return np.array(own), np.array(rival)

    def _log_odds(self, cosines: np.ndarray) -> np.ndarray:
        odds: np.ndarray = self._fitted["likeness_scale"] * (cosines - self._fitted["even_likeness"])
        return odds

    def _embed(self, seen: Sequence[Features]) -> np.ndarray:
        return self._weighted(seen, self._motion_weight, self._text_weight)

    def _weighted(self, seen: Sequence[Features], motion_weight: float, text_weight: float) -> np.ndarray:
        vectors = embeddings(self._eye, seen, self._shots, motion_weight)
        return unit(np.concatenate([vectors, text_weight * _embed_writing(seen)], axis=1)) if text_weight else vectors

    def _held_out_fit(self, motion_weight: float, text_weight: float) -> float:
        vectors = self._weighted(self._examples.features, motion_weight, text_weight)
        return held_out_fit(vectors, self._examples.members, self._fitted["likeness_scale"])


def threshold_between(own: np.ndarray, rival: np.ndarray, fitted: dict[str, float]) -> float:
    if not len(own):
        return fitted["other_offset"]
    between = np.median(rival) + fitted["other_position"] * (np.median(own) - np.median(rival))
    # Similar classes score high for each other, unlike real strays, so the threshold is capped.
    estimate = min(between, np.quantile(own, _MEMBERS_REJECTED))
    share = len(own) / (len(own) + fitted["other_prior_examples"])
    return float(share * estimate + (1 - share) * fitted["other_offset"])


def _embed_text(seen: Sequence[Features]) -> np.ndarray:
    return embed_texts([" ".join(features.text) for features in seen])


def _embed_writing(seen: Sequence[Features]) -> np.ndarray:
    """What a text is about, and the words that begin its lines: "From:" and "Dear" tell a document's kind."""
    openings = np.zeros((len(seen), _OPENINGS), np.float32)
    for row, features in zip(openings, seen, strict=True):
        for word in {re.sub(r"\d+", "9", line.lower().partition(" ")[0]) for line in features.text}:
            code = zlib.crc32(word.encode(errors="ignore"))
            row[code % _OPENINGS] += 1 if code & _OPENINGS else -1
    return unit(np.concatenate([_embed_text(seen), unit(openings)], axis=1))
