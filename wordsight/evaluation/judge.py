"""A classifier that knows nothing of tokenizers or LLMs, to judge generated pictures."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from wordsight.errors import WordsightError
from wordsight.evaluation.base import Measurement, Report, measured_mean
from wordsight.evaluation.picture_metrics import frechet_distance
from wordsight.media.examples import LABELLED, Example, load_examples
from wordsight.media.fingerprints import fingerprint
from wordsight.media.output import contact_sheet
from wordsight.media.pictures import read_picture
from wordsight.storage import cache_folder, digest, locked
from wordsight.training.plan import load_plan
from wordsight.training.recipes.judge import Judge
from wordsight.training.trainer import train

JUDGE_STEPS = 1000


def judge_pictures(
    made: Mapping[str, Sequence[Image.Image]],
    labels: Sequence[str],
    real: Sequence[Example],
    training_data: str,
    steps: int,
) -> Report:
    """For each method: how often its pictures show the label asked for, and how far they lie from real ones."""
    judge = trained_judge(training_data, steps)
    verdicts, real_features = judge.inspect([read_picture(example.media) for example in real])
    figures, sheets = [], []
    for method, pictures in made.items():
        seen, features = judge.inspect(pictures)
        figures.append(measured_mean(method, "right %", 100 * (np.array(seen) == labels)))
        figures.append(Measurement(method, "Fréchet", frechet_distance(features, real_features)))
        rows: dict[str, list[Image.Image]] = {}
        for label, picture in zip(labels, pictures, strict=True):
            rows.setdefault(f"{method}: {label}", []).append(picture)
        sheets.append(np.asarray(contact_sheet([(title, row[:12]) for title, row in rows.items()], cell=32)))
    figures.append(
        measured_mean("real pictures", "right %", 100 * (np.array(verdicts) == [example.text for example in real]))
    )
    return Report(figures, Image.fromarray(np.concatenate(sheets, axis=1)))


def trained_judge(data: str, steps: int = JUDGE_STEPS) -> Judge:
    """Trained on these labelled pictures at first use, then kept in the cache."""
    plan = load_plan("judge", [f"train.steps={steps}"])
    key = digest(
        plan.model_dump(), [(fingerprint(example.media), example.text) for example in load_examples(data, LABELLED)]
    )
    folder = cache_folder() / f"judge-{key[:16]}"
    with locked(folder):
        try:
            train(plan, Path(data), folder, resume=True)  # takes no step if it has finished before
        except WordsightError:  # if the cached run was not the cause, this fails again
            shutil.rmtree(folder, ignore_errors=True)
            train(plan, Path(data), folder)
        return Judge.load(folder)
