"""What the scripts for scenes, questions and captions share. They use only the train splits."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import minimize

from fitting import data_folder
from wordsight.eyes.scene import Scene
from wordsight.media.examples import Example, by_picture, load_examples
from wordsight.media.sources import Media
from wordsight.tasks.models import Models
from wordsight.training.heads import held_out


def scene_of(models: Models, media: Media) -> Scene:
    return models.sight.scenes([media])[0]


def split(table: str, columns: Sequence[str]) -> tuple[list[list[Example]], list[list[Example]]]:
    """The rows of each picture that the heads were trained on, and of each that they were not."""
    pictures = by_picture(load_examples(data_folder() / table, columns))
    is_held_out = held_out([rows[0].media for rows in pictures])
    return tuple([rows for rows, out in zip(pictures, is_held_out, strict=True) if out == side] for side in (0, 1))


def search(values: dict[str, Any], grid: Mapping[str, Iterable[float]], score: Callable[[], float]) -> None:
    """Sets each of the values in turn to its best."""
    for name, candidates in grid.items():
        scores = {}
        for candidate in candidates:
            values[name] = candidate
            scores[candidate] = round(float(score()), 4)
        values[name] = max(scores, key=lambda candidate: scores[candidate])
        print(name, scores, flush=True)


def boundary(rows: Sequence[Sequence[float]], truths: Sequence[bool], weights: Sequence[float] | None) -> list[float]:
    """The line in the other measures that the first must exceed, by logistic regression. Weights get balanced."""
    measures, is_true = np.column_stack([rows, np.ones(len(rows))]), np.array(truths)
    shares = np.full(len(rows), 1 / len(rows))
    if weights is not None:
        shares = np.array(weights) / np.where(is_true, np.dot(weights, is_true), np.dot(weights, ~is_true))
    signed = measures * (2 * is_true[:, None] - 1)
    fitted = minimize(lambda line: shares @ np.logaddexp(0, -signed @ line), np.zeros(measures.shape[1])).x
    return np.round(-fitted[1:] / fitted[0], 2).tolist()
