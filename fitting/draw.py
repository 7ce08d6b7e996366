"""When `draw` accepts the bundled LLM's reading of a text, and how strongly a drawing keeps to similar examples."""

import csv
from itertools import product
from pathlib import Path

import numpy as np
import torch

from fitting import data_folder, save
from wordsight.decoding.progressive import DecodingOptions
from wordsight.evaluation.baselines import drawn_by_vote
from wordsight.fitted import LLM
from wordsight.media.examples import LABELLED, by_text, load_examples
from wordsight.tasks.draw.drawer import Drawer
from wordsight.tasks.draw.labels import label_names
from wordsight.tasks.encoded_examples import EncodedExamples
from wordsight.tasks.models import Models
from wordsight.tasks.picture_options import DRAWING_TEMPERATURE
from wordsight.tasks.small_llm.labels import guess_label
from wordsight.tokenizers.catalog import load_tokenizer

WRONG = 1.5  # what a wrong drawing costs, where a right one gains 1


def read_descriptions(path: Path) -> list[tuple[list[str], str, str, str]]:
    """The labels on offer, the text, the label that it means (empty for none), and its kind. Model-written."""
    with path.open(encoding="utf-8") as file:
        rows = list(csv.reader(file))[1:]
    return [(labels.replace("digits", " ".join("0123456789")).split(), *rest) for labels, *rest in rows]


def fit_thresholds(models: Models) -> dict[str, object]:
    guesses = [
        (guess, 1 if labels[guess.index] == meant else -WRONG)
        for labels, text, meant, _ in read_descriptions(Path(__file__).parent / "descriptions.csv")
        if (guess := guess_label(models, text, label_names(labels)))
    ]
    grid = list(product(np.arange(0, 2, 0.05), np.arange(0, 0.6, 0.02)))
    gains = np.array([sum(gain for guess, gain in guesses if guess.is_sure(*pair)) for pair in grid])
    margin, likeness = np.median([pair for pair, gain in zip(grid, gains, strict=True) if gain == gains.max()], 0)
    return {"least_margin": round(float(margin), 2), "least_likeness": round(float(likeness), 2)}


def fit_coherence(models: Models) -> dict[str, object]:
    """The least under which drawings by the vote come within 1% of the closest that they get to real digits."""
    encoded, random = EncodedExamples(load_tokenizer("digits")), np.random.default_rng(0)
    settings, grid = DecodingOptions(temperature=DRAWING_TEMPERATURE), (0, 2, 4, 8, 12, 16, 24, 32)
    distances = np.zeros(len(grid))
    for label, examples in by_text(load_examples(data_folder() / "mnist/train", LABELLED)).items():
        drawer = Drawer(models, encoded, examples[:16], label, settings)
        real = encoded.pixels(encoded.add([example.media for example in examples[16:316]])).flatten(1)
        for index, coherence in enumerate(grid):
            drawn = encoded.tokenizer.decode_squares(
                np.stack([drawn_by_vote(drawer, settings, random, coherence) for _ in range(16)])
            )
            distances[index] += float(torch.cdist(drawn.flatten(1), real).amin(1).mean())
    print(dict(zip(grid, distances.round(1).tolist(), strict=True)))
    return {"coherence": grid[int(np.argmax(distances <= 1.01 * distances.min()))]}


if __name__ == "__main__":
    models = Models()
    save(LLM, "resolve", fit_thresholds(models))
    save("digits", "draw", fit_coherence(models))
