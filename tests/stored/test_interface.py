"""Programs written against a release keep working."""

import json
import pickle
import shutil
from pathlib import Path

import pytest

from tests.stored import interface
from tests.support.own_models import Says
from wordsight import Agent, WordsightError

HERE = Path(__file__).parent
# The first release, a2c88a9, has its files beside the first version of each format.
RELEASES = {folder: json.loads((HERE / folder / "interface.json").read_text()) for folder in ("version-1", "6fe99e4")}
each_release = pytest.mark.parametrize("release", RELEASES)
# Every variable that a release documents.
TEMPLATES = {
    "classify": "{{ labels }}{% for e in examples %}{{ e.words | join }}{{ e.label }}{{ e.scores }}{{ e.text }}"
    "{% endfor %}{% for guess in looks_like %}{{ guess.label }}{{ guess.probability }}{% endfor %}"
    "{{ scores }}{{ text }}{{ capable }}{{ has_looks_like }}{{ has_text }}{{ other }}{{ words | join }}",
    "translate": "{{ text }}",
    "name": "{{ words | join }}",
    "caption": "{% for e in examples %}{{ e.words | join }}{{ e.description }}{{ e.caption }}{% endfor %}"
    "{{ description }}{{ similar }}{{ capable }}{{ ocr }}{{ words | join }}",
    "ask": "{% for e in examples %}{{ e.words | join }}{{ e.description }}{{ e.question }}{{ e.answer }}{% endfor %}"
    "{% for vote in votes %}{{ vote.answer }}{{ vote.share }}{% endfor %}{{ description }}{{ region }}{{ choices }}"
    "{{ capable }}{{ ocr }}{{ words | join }}{{ question }}",
    "codes": "{% for e in examples %}{{ e.before }}{{ e.estimate }}{{ e.label }}{{ e.words | join(' ') }}{% endfor %}"
    "{{ before }}{{ estimate }}{{ label }}{{ words | join }}",
    "resolve": "{{ labels | join }}{{ refusal }}{{ text }}",
    "complexity": "{% for e in examples %}{{ e.caption }}{{ e.faces }}{{ e.text }}{{ e.score }}{% endfor %}"
    "{{ picture.caption }}{{ picture.faces }}{{ picture.text }}",
    "phrase": "{{ word }}",
}


def assert_compatible(released, current):
    for name, old in released.items():
        new = current[name]
        assert new["positional"][: len(old["positional"])] == old["positional"], name
        assert set(old["keyword"]) <= {*new["keyword"], *new["positional"]}, name
        assert set(new["required"]) <= set(old["required"]), name


@each_release
def test_functions_keep_their_arguments(release):
    assert_compatible(RELEASES[release]["functions"], interface.functions())


@each_release
def test_commands_keep_their_flags(monkeypatch, release):
    assert_compatible(RELEASES[release]["commands"], interface.commands(monkeypatch))


def test_exported_names_keep_their_attributes():
    current = interface.attributes()
    for name, released in RELEASES["6fe99e4"]["attributes"].items():
        assert set(released) <= set(current[name]), name


@pytest.fixture
def files(cli, photo, digits):
    shutil.copy(photo("cheetah1.jpg"), "photo.jpg")
    for label in "12":
        Path("classes", label).mkdir(parents=True)
        for number, picture in enumerate(digits[label][:3]):
            picture.save(f"classes/{label}/{number}.png")


@pytest.mark.parametrize("name", interface.JSON_COMMANDS)
def test_json_keeps_its_fields(cli, hosted, files, name):
    _, output, _ = cli(*interface.JSON_COMMANDS[name], "--json")
    released = {field for release in RELEASES.values() for field in release["json"].get(name, ())}
    assert released and released <= set(interface.json_fields(output))


def test_templates_keep_their_variables(cli, files):
    for name, text in TEMPLATES.items():
        Path(f"{name}.j2").write_text(f"own {name} {{{{ chat }}}}\n{text}\nA photo of a")
    with Agent(templates={name: f"{name}.j2" for name in TEMPLATES}) as agent:
        prompts = {
            "classify": agent.classify("photo.jpg", labels=["cheetah", "tower", "bus"], shortlist=2).prompt,
            "caption": agent.caption("photo.jpg", samples=1).prompt,
            "ask": agent.ask("photo.jpg", "What is this?").prompt,
            "codes": agent.draw("the digit after one", "classes")[0].prompt,
            "complexity": agent.complexity(text="A wall").prompt,
        }
    assert all(prompt.startswith(f"own {name} False") for name, prompt in prompts.items())
    Path("words.txt").write_text("dog\n")
    assert cli("lexicon", "words.txt", "--phrases", "--template", "phrase=phrase.j2", "--out", "out.txt")[0] == 0


def test_templates_keep_their_variables_with_a_trusted_llm(files):
    for name, text in TEMPLATES.items():
        Path(f"{name}.j2").write_text(f"own {name} {text}")
    agent = Agent(Says("1"), templates={name: f"{name}.j2" for name in TEMPLATES})
    assert agent.classify("photo.jpg", "classes").prompt.startswith("own classify")
    assert agent.caption("photo.jpg").prompt.startswith("own caption")
    assert agent.ask("photo.jpg", "How many?", [("photo.jpg", "How many?", "1")]).prompt.startswith("own ask")


@each_release
def test_a_pickled_agent_opens(photo, release):
    with pickle.loads((HERE / release / "agent.pickle").read_bytes()) as agent:
        assert agent.classify(photo("lion.jpg"), labels=["tower", "lion"], method="match").label == "lion"
        with pytest.raises(WordsightError, match="budget of 0 LLM calls"):
            agent.complexity(text="A wall")
