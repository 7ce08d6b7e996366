import json
import re
import shutil
import socket
from pathlib import Path

import pytest

from tests.support.fake_api import error, saying
from wordsight import Agent
from wordsight.app.samples import sample_photo
from wordsight.app.trial import CASE_SETS
from wordsight.decoding.trust import Standing, trial_file

CASES = [label for cases in CASE_SETS for _, label in cases.queries]


@pytest.fixture(autouse=True)
def no_earlier_checks(monkeypatch, tmp_path):
    monkeypatch.setattr("wordsight.decoding.trust.cache_folder", lambda: tmp_path)


def answering(api, labels):
    """The two probes, the cases in turn, and a caption."""
    api.script = [saying(text) for text in ("cat", "dog", *labels, "A cat.")]


def wrong_labels(count):
    """For the first `count` cases."""
    others = [min({own for _, own in cases.queries} - {label}) for cases in CASE_SETS for _, label in cases.queries]
    return others[:count] + CASES[count:]


def test_the_bundled_models_pass(cli):
    code, output, _ = cli("check", "--json", "--context", 1024)
    found = json.loads(output)
    assert code == 0
    assert (found["form"], found["probabilities"], found["trust"]) == ("base", "exact", "damped")
    assert (found["context"], found["prefix_cache"], found["match"], found["errors"]) == (1024, True, True, [])


def test_a_hosted_model_is_described_and_a_wrong_answer_shows(cli, hosted):
    answering(hosted, wrong_labels(1))
    code, output, _ = cli("check", "--llm", "openai:modern", "--parallel", 1)
    assert code == 0
    for expected in ("chat", "estimated", "32,000 tokens (assumed", "trusted", "WRONG: person", "right (chases mice)"):
        assert expected in output
    assert re.search(r"helps +yes: 12 of 13 cases are right with it, and \d+ without", output)
    assert len(hosted.requests) == len(CASES) + 3


@pytest.mark.parametrize(
    ("wrong", "standing", "label"),
    [(0, Standing(True), "person"), (4, Standing(True, True, True), "cat"), (13, Standing(False, True, True), "cat")],
)
def test_what_was_measured_is_remembered_for_that_model_alone(cli, hosted, wrong, standing, label):
    answering(hosted, wrong_labels(wrong))
    assert cli("check", "--llm", "openai:modern", "--parallel", 1)[0] == 0
    agent, shown = Agent("openai:modern"), CASE_SETS[0].photos()
    hosted.script = [saying("person")]
    assert (agent.classify(sample_photo("cat"), shown).label, agent._models.standing) == (label, standing)
    assert Agent("openai:plain")._models.standing == Standing(True)
    answering(hosted, CASES)
    cli("check", "--llm", "openai:modern", "--parallel", 1)
    assert Agent("openai:modern")._models.standing == Standing(True)


def test_a_stored_check_outweighs_a_stated_size_and_a_damaged_one_is_ignored(hosted):
    def is_trusted():
        models = Agent("openai:modern")._models
        models.llm.parameters = 6 * 10**8
        return models.standing.trusted

    path = trial_file(Agent("openai:modern")._models.llm)
    assert not is_trusted()
    path.parent.mkdir()
    shutil.copy(Path(__file__).parents[1] / "stored/version-1/check.json", path)
    assert is_trusted()
    path.write_text("{")
    assert not is_trusted()


def test_unreachable_is_told_from_a_bad_reply(cli, hosted, monkeypatch):
    waits = []
    monkeypatch.setattr("wordsight.llm.client.time.sleep", waits.append)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # bound and not listening, so connections are refused
        code, output, _ = cli("check", "--llm", f"http://127.0.0.1:{closed.getsockname()[1]}/v1", "--json")
    assert (code, json.loads(output)["reachable"], waits) == (1, False, [])
    assert "unreachable" in json.loads(output)["errors"][0]
    for reply in (saying("Neither."), (200, "<html>", {})):
        hosted.script = [reply] * 4
        code, output, _ = cli("check", "--llm", "openai:modern", "--json")
        assert (code, json.loads(output)["reachable"], json.loads(output)["replies"]) == (1, True, False)


def test_a_bad_key_fails_and_the_eye_is_still_tried(cli, hosted):
    hosted.script = [error(401, "Wrong key")]
    code, output, _ = cli("check", "--llm", "openai:modern")
    assert code == 1
    assert "right (motorcycle)" in output
    assert "FAILED" in output
    assert "Set OPENAI_API_KEY" in output
