"""What loads when, and what `--help` and `help()` say."""

import inspect
import re
import subprocess
import sys
import threading

import pytest
import typer

from tests.support.own_models import MeanColour
from wordsight import Agent, Classifier, MediaError, WordsightError
from wordsight.__main__ import app
from wordsight.decoding.prompter import Prompter
from wordsight.tasks.models import Models

SEEING = """
import sys
from wordsight.__main__ import app

picture, examples = sys.argv[1:]
for line in (
    ["words", picture],
    ["words", picture, "--pyramid"],
    ["fit", examples, "--out", "shapes.wsc", "--method", "match"],
    ["classify", picture, "--classifier", "shapes.wsc", "--out", "results.csv"],
    ["classify", picture, "--labels", "lion,tower"],
    ["caption", picture, "--samples", "1"],
    ["ask", picture, "What is on the left?"],
    ["encode", picture, "--tokenizer", "pixels", "--out", "cells.txt"],
    ["decode", "cells.txt"],
):
    assert not app(line, standalone_mode=False), line

from types import SimpleNamespace
from wordsight import Agent

agent = Agent(SimpleNamespace(generate=lambda prompt: "red oval 50 50 40 40"))
(ball,) = agent.draw("a ball", examples, "shapes")
ball.save("ball.svg")
agent.transform(ball.image, [(ball.image, ball.image)], "shapes"), agent.restore(ball.image, tokenizer="shapes")
print("heavy:", sorted({"torch", "timm", "pyarrow", "matplotlib", "constriction", "gguf"} & set(sys.modules)))
"""


def test_seeing_and_plain_words_never_import_pytorch(photo, shapes, tmp_path):
    command = [sys.executable, "-c", SEEING, photo("lion.jpg"), shapes]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert ran.stdout.endswith("heavy: []\n"), ran.stdout + ran.stderr


@pytest.fixture
def no_models(monkeypatch):
    def load(*_, **__):
        raise AssertionError("a model was loaded")

    monkeypatch.setattr(Models, "sight", property(load))
    monkeypatch.setattr(Prompter, "start_llm", load)
    monkeypatch.setattr(Prompter, "_open", load)


@pytest.mark.parametrize(
    "line", ["words", "caption", "complexity", "classify --labels a,b", "ask --question Why?"], ids=str
)
def test_a_mistyped_path_is_reported_before_a_model_loads(cli, no_models, line):
    assert cli(*line.split(), "phtoo.jpg") == (1, "", "Error: phtoo.jpg: No such file or directory.\n")


def test_and_in_python(no_models, photo):
    agent, files = Agent(), [photo("lion.jpg"), "phtoo.jpg"]
    for task in (agent.words, agent.caption, agent.complexity, lambda media: agent.classify(media, labels=["a", "b"])):
        with pytest.raises(MediaError, match=r"phtoo\.jpg: No such file"):
            task(files)


def test_among_good_paths_it_is_reported_once_and_keeps_its_place(cli, photo):
    code, output, errors = cli("words", photo("lion.jpg"), "phtoo.jpg", "--json")
    assert (code, errors.count("phtoo.jpg"), ["error" in line for line in output.splitlines()]) == (1, 1, [False, True])


def test_the_llm_starts_while_the_eye_works(monkeypatch, photo):
    llm_has_begun, eye_has_begun = threading.Event(), threading.Event()

    def open_llm(_):
        llm_has_begun.set()
        raise WordsightError(f"overlapped: {eye_has_begun.wait(30)}")

    class Waiting(MeanColour):
        def embed(self, pictures):
            eye_has_begun.set()
            assert llm_has_begun.wait(30)
            return super().embed(pictures)

    monkeypatch.setattr(Prompter, "_open", open_llm)
    with pytest.raises(WordsightError, match="overlapped: True"):
        Agent(eye=Waiting()).classify(photo("lion.jpg"), {"a": [photo("tower.jpg")], "b": [photo("cheetah.jpg")]})


def test_without_pytorch_what_needs_it_says_so(monkeypatch, photo, digits):
    monkeypatch.setitem(sys.modules, "torch", None)
    agent = Agent()
    with pytest.raises(WordsightError, match=r"^This needs torch, which is not installed\. Run: .* -m pip install"):
        agent.draw("7", digits)
    with pytest.raises(MediaError, match=r"world\.mp4: This needs torch \(or else --motion none\)"):
        agent.words(photo("world.mp4"))
    assert Agent(motion="none").words(photo("world.mp4")).times


def test_help_lists_everyday_commands_first_and_no_switch_takes_a_value(cli):
    listed = re.findall(r"^. ([a-z][a-z-]+)  ", cli("--help")[1], re.MULTILINE)
    assert listed[:4] == ["classify", "caption", "ask", "extract"]
    assert sorted(listed) == sorted(typer.main.get_command(app).commands)
    for command in ("", *listed, "eval fewshot"):
        output = cli(*command.split(), "--help")[1]
        assert "--help" in output and "bool" not in output.lower(), command


@pytest.mark.parametrize("kind", [Agent, Classifier])
def test_docstrings_explain_every_argument(kind):
    methods = {name: value for name, value in inspect.getmembers(kind, inspect.isfunction) if name[0] != "_"}
    for name, method in (methods | ({"__init__": Agent.__init__} if kind is Agent else {})).items():
        text = method.__doc__
        while borrowed := re.search(r"not listed here are as in `(\w+)`", text):
            text = text.replace(borrowed[0], methods[borrowed[1]].__doc__)
        for argument in list(inspect.signature(method).parameters)[1:]:
            assert re.search(rf"^ +{argument}: |`{argument}`", text, re.MULTILINE), f"{name}: {argument}"
