"""Clocks, and pictures to work on: those in WORDSIGHT_DATA, or else crops of the demo's photos."""

import os
import time
from pathlib import Path

from tests.support.photos import sample_crops, sample_file
from wordsight.media.examples import LABELLED, by_text, load_examples

PHOTOS = ("cheetah.jpg", "lion.jpg", "tower.jpg", "groot.jpeg", "bus.png")


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def faster(what, ours, baseline, theirs):
    return f"{what} {ours:.3g} s; {baseline} {theirs:.3g} s; {theirs / ours:.1f} times as fast"


def classes(scratch, folders, count, each):
    """`count` labels with up to `each` files."""
    if data := os.environ.get("WORDSIGHT_DATA"):
        found = by_text(example for folder in folders for example in load_examples(Path(data, folder), LABELLED))
        parts = [
            (f"{label} {start // each + 1}" if start else label, examples[start : start + each])
            for start in range(0, 10 * each, each)
            for label, examples in found.items()
        ]
        return dict([(label, [example.media for example in part]) for label, part in parts if part][:count])
    made = {}
    for number in range(count):
        photo, turn = sample_file(PHOTOS[number % len(PHOTOS)]), number // len(PHOTOS)
        label = f"{photo.stem} {turn + 1}"
        made[label] = [scratch / f"{label}-{index}.jpg" for index in range(each)]
        for path, crop in zip(made[label], sample_crops([photo], each), strict=True):
            crop.rotate(17 * turn).save(path)
    return made
