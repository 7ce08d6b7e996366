"""No task decodes a file twice."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageFile

from tests.support.art import art, random_art
from tests.support.choosing import Chooses
from tests.support.own_models import MeanColour, Says
from tests.support.shapes import moving_square, write_video
from tests.support.signs import sign
from wordsight import Agent
from wordsight.media import clips, sampling

EXAMPLES = {"cat": ["a.jpg"], "dog": ["b.png"]}
TASKS = {
    "words": lambda agent, file: agent.words(file, "auto"),
    "pyramid": lambda agent, file: agent.words(file, pyramid=True),
    "classify": lambda agent, file: agent.classify(file, EXAMPLES),
    "fit": lambda agent, file: agent.fit({"cat": ["a.jpg", file], "dog": ["b.png"]}, method="match"),
    "caption": lambda agent, file: agent.caption(file, [("a.jpg", "A cat."), ("b.png", "A dog.")]),
    "ask": lambda agent, file: agent.ask(file, "What is on the left?", [("a.jpg", "What is it?", "a cat")]),
    "complexity": lambda agent, file: agent.complexity(file),
}
PICTURE_TASKS = {
    "encode": lambda agent, file: agent.encode(file, "cat-2"),
    "draw": lambda agent, file: agent.draw("cat", {"cat": ["a.jpg", file]}),
    "restore": lambda agent, file: agent.restore(file, ["a.jpg"]),
    "transform": lambda agent, file: agent.transform(file, [("a.jpg", "b.png")]),
}


def scoring(prompts, answers):
    return np.zeros((len(prompts), len(answers)))


@pytest.fixture
def decodes(tmp_path, monkeypatch):
    """Counts each file's passes through a decoder: Pillow's for a picture, FFmpeg's for a video."""
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(("a.jpg", "b.png", "query.jpg")):
        Image.fromarray(np.random.default_rng(seed).integers(256, size=(48, 64, 3), dtype=np.uint8)).save(name)
    first, *later = map(Image.fromarray, moving_square(10))
    first.save("query.gif", save_all=True, append_images=later)
    write_video(Path("query.mp4"), moving_square(20))
    counts, load, video_frames = Counter(), ImageFile.ImageFile.load, clips.video_frames

    def loading(picture):
        if picture.tile and picture.tell() == 0:
            counts[Path(picture.fp.name).name] += 1
        return load(picture)

    def playing(media, *arguments, **options):
        counts[media] += 1
        return video_frames(media, *arguments, **options)

    monkeypatch.setattr(ImageFile.ImageFile, "load", loading)
    for module in (clips, sampling):
        monkeypatch.setattr(module, "video_frames", playing)
    return counts


@pytest.fixture(scope="module")
def seeing():
    return Agent(Says("cat", score=scoring))


@pytest.mark.parametrize("file", ["query.jpg", "query.gif", "query.mp4"])
@pytest.mark.parametrize("task", TASKS)
def test_seeing(seeing, decodes, task, file):
    TASKS[task](seeing, file)
    assert decodes[file] == max(decodes.values()) == 1


@pytest.mark.parametrize("task", PICTURE_TASKS)
def test_writing_pictures(decodes, task):
    PICTURE_TASKS[task](Agent(Chooses(0)), "query.jpg")
    assert decodes["query.jpg"] == max(decodes.values()) == 1


def test_writing_pictures_in_plain_words(decodes):
    for seed, name in enumerate(("a.png", "b.png", "query.png")):
        art(random_art(2, seed=seed), 4).save(name)
    agent = Agent(Says("red red\nred red"))
    assert agent.transform("query.png", [("a.png", "b.png")]).tokenizer == "pixels"
    assert [decodes[name] for name in ("a.png", "b.png", "query.png")] == [1, 1, 1]


def test_reading_text_and_an_eye_with_no_thing_head(decodes):
    sky = Image.linear_gradient("L").resize((640, 480)).convert("RGB")  # on a plain ground, the text would stand alone
    Image.blend(sign("EXIT"), sky, 0.4).save("sign.png")
    words = Agent(eye=MeanColour(), ocr=True).words("sign.png")
    assert (words.text, "top left" in words.description, decodes["sign.png"]) == (("EXIT",), True, 1)
