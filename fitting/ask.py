"""The weights of the examples' vote, the eye's evidence and the bundled LLM in `ask`: `python -m fitting.ask`."""

from collections.abc import Sequence
from contextlib import closing

import numpy as np

from fitting import data_folder, save
from fitting.describing import boundary, scene_of, search, split
from wordsight.evaluation.text_metrics import same_answer
from wordsight.eyes.features import embeddings
from wordsight.fitted import EYE, LLM, constants
from wordsight.media.examples import ANSWERED, LABELLED, Example, by_picture, by_text, load_examples
from wordsight.prompting.text import spoken_labels
from wordsight.tasks.ask.answerer import Answerer, AskOptions, Query
from wordsight.tasks.ask.neighbours import Neighbours
from wordsight.tasks.ask.questions import question_kind
from wordsight.tasks.models import Models
from wordsight.tasks.small_llm.ask import SmallAnswerer

Case = tuple[Answerer, Query, str]
FOLDS = 3


def folds() -> list[tuple[list[Example], list[Example]]]:
    """DAQUAR's examples, and its questions about other pictures."""
    rooms = by_picture(load_examples(data_folder() / "daquar/train.csv", ANSWERED))
    return [
        (
            [row for index, room in enumerate(rooms) if index % (2 * FOLDS) != fold for row in room],
            [row for room in rooms[fold :: 2 * FOLDS] for row in room],
        )
        for fold in range(FOLDS)
    ]


def fit_neighbours(models: Models) -> None:
    cases = []
    for examples, tests in folds():
        neighbours = Neighbours(models, examples)
        cases += zip([neighbours] * len(tests), tests, models.example_features([t.media for t in tests]), strict=True)

    def accuracy() -> float:
        return np.mean([same_answer(next(iter(n.votes(test.question, f))), test.text) for n, test, f in cases])

    grid = {
        "sharpness": (8, 12, 18, 25),
        "likeness": (0.05, 0.1, 0.2, 0.3),
        "picture_sharpness": (5, 10, 20),
        "smoothing": (0.03, 0.1, 0.3),
        "repeating": (0.01, 0.1, 1),
    }
    search(fitted := constants(EYE, "neighbours"), grid, accuracy)
    photos = [rows[0].media for rows in split("coco/train-questions.csv", ANSWERED)[1]]
    vectors = embeddings(models.eye, models.example_features(photos))
    unrelated = np.quantile((vectors @ vectors.T)[np.triu_indices(len(vectors), 1)], 0.95)
    save(EYE, "neighbours", fitted | {"unrelated": round(float(unrelated), 2)})


def name_threshold(models: Models) -> float:
    """Between a picture's own class name and the others."""
    classes = by_text(load_examples(data_folder() / "caltech", LABELLED))
    features = models.example_features([example.media for group in classes.values() for example in group[:4]])
    odds = models.eye.match_names(np.concatenate([f.frames for f in features]), spoken_labels(list(classes)))
    is_own = np.eye(len(classes), dtype=bool).repeat(4, 0).ravel()
    return boundary(odds.reshape(-1, 1), is_own, np.ones(len(is_own)))[0]


def cases_for(models: Models, tests: Sequence[Example]) -> list[Case]:
    answerer = SmallAnswerer(models, None, AskOptions(llm_weight=0))
    return [(answerer, answerer.query(scene_of(models, test.media), test.question), test.text) for test in tests]


def accuracy(cases: Sequence[Case]) -> float:
    return float(np.mean([same_answer(answerer.decide(query, "")[0], answer) for answerer, query, answer in cases]))


def fit_llm(models: Models, cases: Sequence[Case]) -> None:
    """Only questions with several candidates can tell one weight from another."""
    scored, fitted = [], constants(LLM, "ask")
    for answerer, query, truth in cases:
        odds = answerer.candidates(query)
        if len(odds) > 1 and any(hits := [same_answer(answer, truth) for answer in odds]):
            llm = models.llm.score([answerer.prompt(query)[1]], spoken_labels(list(odds)))[0]
            scored.append((np.array(list(odds.values())), llm, hits))

    def right() -> float:
        return np.mean([hits[(odds + fitted["naming"] * llm).argmax()] for odds, llm, hits in scored])

    search(fitted, {"naming": (0, 0.1, 0.5, 1, 2)}, right)
    save(LLM, "ask", fitted)


def main(models: Models) -> None:
    fit_neighbours(models)
    questions = [row for rows in split("coco/train-questions.csv", ANSWERED)[1] for row in rows]
    photos, fitted = cases_for(models, questions), constants(EYE, "ask")
    fitted["impossible"] = round(float(-np.log(len(photos) + len(folds()[0][1]))), 1)  # rarer than these could show
    fitted["name"] = name_threshold(models)
    # Too few of the held-out questions ask for a colour or a name. These weights can't learn the heads' pictures.
    more = [row for rows in split("coco/train-questions.csv", ANSWERED)[0] for row in rows]
    colours, names = (
        cases_for(models, [r for r in more if question_kind(r.question) == k]) for k in ("colour", "object")
    )
    search(fitted, {"unsaid": (0, 1, 2, 3), "unsaid_thing": (0, 0.5, 1, 1.5)}, lambda: accuracy(photos + colours))
    search(fitted, {"colour_word": (0, 0.5, 1)}, lambda: accuracy(colours))
    save(EYE, "ask", fitted)
    fit_llm(models, names)


if __name__ == "__main__":
    with closing(Models()) as models:
        main(models)
