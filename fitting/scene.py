"""When a thing or a word counts as seen, and how readily people name each colour: `python -m fitting.scene`."""

from collections import Counter
from itertools import product

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from fitting import data_folder, save
from fitting.describing import boundary, scene_of, search, split
from wordsight.eyes.colours import COLOURS, FLOOR, ranked_colours
from wordsight.eyes.meaning.lexicon import content_words
from wordsight.eyes.meaning.terms import phrases
from wordsight.eyes.scene import LIKELY, log_odds
from wordsight.fitted import EYE, constants
from wordsight.media.examples import ANSWERED, CAPTIONED, load_examples
from wordsight.media.pictures import read_picture
from wordsight.tasks.ask.questions import question_kind
from wordsight.tasks.models import Models
from wordsight.training.boxes import read_boxes
from wordsight.training.heads import held_out

PLAINLY_THERE = 0.02  # of the picture
PLAINLY_SAID = 0.4  # of the captions


def best_f1_threshold(scores: np.ndarray, truths: np.ndarray) -> float:
    order = np.argsort(-scores)
    hits = truths[order].cumsum()
    return float(scores[order][(hits / (np.arange(1, len(hits) + 1) + hits[-1])).argmax()])


def fit_things(models: Models) -> dict[str, object]:
    pictures, groups = read_boxes(data_folder() / "coco/train-objects.csv")
    things, objects, counted = [], [], []
    for index in np.flatnonzero(held_out([picture.media for picture in pictures])):
        picture, scene = pictures[index], scene_of(models, pictures[index].media)
        large = {label for label in picture.labels if picture.area(label) >= PLAINLY_THERE}
        for thing in scene.things:
            if thing.name in large and thing.chance > LIKELY:
                counted.append((thing, picture.labels.count(thing.name)))
            if thing.name in large or (thing.name in groups and thing.name not in picture.labels):
                # People ask for common things more often than for rare ones.
                weight = 1 / len(large) if thing.name in large else thing.frequency
                things.append((log_odds(thing.chance), log_odds(thing.frequency), thing.name in large, weight))
        present = {*picture.labels, *map(groups.get, picture.labels)}
        for name in {*groups, *groups.values()} - (present - large - set(map(groups.get, large))):
            if kinds := [kind for kind in scene.lexicon.kinds_of(name) if kind < scene.lexicon.objects]:
                odds = [log_odds(scene.scores[kinds].sum()), log_odds(len(kinds) / scene.lexicon.objects)]
                objects.append((odds, name in present))

    def counted_right() -> float:
        """As 1, 2 or more. Ones are so common that always saying so would do well, and so they weigh less."""
        said, true = np.minimum([(thing.count, count) for thing, count in counted], 3).T
        return float(np.average(said == true, weights=np.bincount(true)[true] ** -0.5))

    search(fitted := constants(EYE, "scene"), {"count_scale": (0.5, 0.6, 0.7, 0.8, 0.9, 1)}, counted_right)
    odds, priors, truths, weights = np.array(things).T

    def found_right(line: tuple[float, float]) -> float:
        is_right = (odds > line[0] * priors + line[1]) == truths
        return sum(np.average(is_right, weights=weights * (truths == side)) for side in (0, 1)) / 2

    line = max(product((0, 0.2, 0.4, 0.6), (-2, -1.5, -1, -0.5, 0, 0.5)), key=found_right)
    fitted["thing_prior"], fitted["thing"] = line
    print(f"present or absent: {found_right(line):.1%} right")
    # ImageNet also speaks for a thousand things that are seldom there, so its outcomes are not balanced.
    fitted["object_prior"], fitted["object"] = boundary(*zip(*objects, strict=True), weights=None)
    return fitted


def fit_words(models: Models) -> dict[str, object]:
    pictures = split("coco/train-captions.csv", CAPTIONED)[1] + split("flickr8k/train.csv", CAPTIONED)[1]
    eye, first = models.eye, models.eye.object_words
    scores = eye.score(np.stack([f.frames[0] for f in models.example_features([p[0].media for p in pictures])]))
    counts = [Counter(word for row in rows for word in set(content_words(row.text))) for rows in pictures]
    shares = np.array(
        [[n[w] / len(rows) for w in eye.lexicon[first:]] for n, rows in zip(counts, pictures, strict=True)]
    )
    scores, said = scores[:, first:], shares > 0
    for low, high in ((0.02, 0.05), (0.05, 0.1), (0.1, 0.2), (0.2, 0.4), (0.4, 0.7), (0.7, 1)):
        within = (low <= scores) & (scores < high)
        print(f"words scored {scores[within].mean():.2f} are in {shares[within].mean():.2f} of the captions")
    # A word counts as true if any caption would hold it, and is worth listing if many would.
    is_clear = ~said | (shares >= PLAINLY_SAID)
    true, listed = best_f1_threshold(scores.ravel(), said.ravel()), best_f1_threshold(scores[is_clear], said[is_clear])
    return {"word": round(log_odds(true), 2), "listed": round(listed, 2)}


def fit_colours(models: Models) -> dict[str, object]:
    """From captions that say "a red bus", and answers to "what colour is the bus?"."""
    things, named = read_boxes(data_folder() / "coco/train-objects.csv")[1], set()
    for row in load_examples(data_folder() / "coco/train-captions.csv", CAPTIONED):
        runs = [run for run in phrases(row.text, things) if len(run) > 1]
        named |= {(str(row.media), run[1], run[0]) for run in runs}
    for row in load_examples(data_folder() / "coco/train-questions.csv", ANSWERED):
        if question_kind(row.question) == "colour" and len(runs := phrases(row.question, things)) == 1:
            named.add((str(row.media), runs[0][-1], row.text))
    constants(EYE, "colours").update(dict.fromkeys(COLOURS, 1), contrast=0)
    inside, overall, truths = [], [], []
    for media, name, colour in sorted(named):
        if name in things and colour in COLOURS:
            (thing,) = (thing for thing in scene_of(models, media).things if thing.name == name)
            (whole,) = ranked_colours(read_picture(media), np.ones((1, 1, 1)))
            inside.append([thing.colours[each] for each in COLOURS])
            overall.append([whole[each] for each in COLOURS])
            truths.append(COLOURS.index(colour))

    def logits(values: np.ndarray) -> np.ndarray:
        return np.log(np.array(inside) + 0.01) + values[:-1] - values[-1] * np.log(np.array(overall) + FLOOR)

    def error(values: np.ndarray) -> float:
        fits = log_softmax(logits(values), 1)[range(len(truths)), truths]
        # Each colour counts alike, or the many white toilets would turn everything white.
        return float(
            3 * values @ values - len(truths) * np.average(fits, weights=1 / np.bincount(truths)[truths].clip(10))
        )

    values = minimize(error, np.zeros(len(COLOURS) + 1)).x
    right = [np.mean(logits(each).argmax(1) == truths) for each in (0 * values, values)]
    print(f"of {len(truths)} named colours, {right[0]:.0%} lead by area and {right[1]:.0%} once weighted")
    return dict(zip(COLOURS, np.exp(values[:-1]).round(2).tolist(), strict=True)) | {
        "contrast": round(float(values[-1]), 2)
    }


if __name__ == "__main__":
    save(EYE, "scene", fit_things(models := Models()) | fit_words(models))
    save(EYE, "colours", fit_colours(models))
