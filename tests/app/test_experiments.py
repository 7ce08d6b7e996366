import csv
import json
import shutil
from pathlib import Path
from unittest.mock import patch

import pytest
from PIL import Image
from pydantic import create_model

from tests.support.fake_api import error
from wordsight import WordsightError
from wordsight.app.experiments import _sealed, read_experiment
from wordsight.evaluation.base import Measurement, evaluation_type
from wordsight.evaluation.reports import write_csv
from wordsight.storage import JsonLines


def items(path):
    return [(line["cell"], line["item"]) for line in map(json.loads, path.read_text().splitlines()) if "item" in line]


def test_a_stopped_run_resumes_with_nothing_lost_or_repeated(cli, hosted, shapes, tmp_path):
    def write(budget):
        (tmp_path / "grid.toml").write_text(
            f'data = "{shapes}"\nllm = "openai:modern"\nmax_calls = {budget}\n'
            "ways = 2\nepisodes = 3\nqueries = 1\nlimit = 2\n"
            '[grid]\ntask = ["fewshot", "reconstruct"]\nseed = [0, 1]'
        )

    out = tmp_path / "runs/grid"
    write(budget=8)
    assert "budget of 8" in cli("run", "grid.toml")[2]
    with (out / "log.jsonl").open("a") as log:
        log.write('{"version": 1, "cell": "cut off by a ki')
    write(budget=100)
    assert cli("run", "grid.toml")[0] == cli("run", "grid.toml")[0] == 0
    assert len(items(out / "log.jsonl")) == len(set(items(out / "log.jsonl"))) == 10
    logged = sum(line["usage"]["calls"] for line in JsonLines(out / "log.jsonl").read() if "item" in line)
    assert len(hosted.requests) == logged > 8
    first = json.loads((out / "log.jsonl").read_text().splitlines()[0])
    assert (first["settings"]["shots"], "torch" in first["versions"]) == (1, True)
    assert "task=reconstruct, seed=1" in (out / "results.csv").read_text()
    assert (out / "results.png").exists()
    assert len(list(out.glob("sheet-*.png"))) == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('task = "fewshot"\ndata = "."\nshot = 1', "unknown key 'shot'"),
        ('task = "fewshot"\ndata = "."\n[grid]\nshots = 1', "needs a list"),
        ('task = "fewshot"\ndata = "."\n[grid]\nshots = [1, -1]', "'shots'"),
        ('task = "fewshot"\ndata = "."\nshots = 1\n[grid]\nshots = [1]', "both at the top"),
        ('task = "fewshot"\ndata = "$NOT_SET_ANYWHERE/x"', "NOT_SET_ANYWHERE"),
        ('task = "fewshot"', "'data'"),
        ('task = "paint"', "Unknown task"),
        ("", "'task' is missing"),
    ],
)
def test_mistakes_show_before_anything_runs(tmp_path, text, cause):
    (tmp_path / "e.toml").write_text(text)
    with pytest.raises(WordsightError, match=cause):
        read_experiment(tmp_path / "e.toml")


def test_spreadsheets_get_text_and_no_formula(tmp_path):
    write_csv(tmp_path / "t.csv", {"=1+1": [Measurement("llm", "PSNR", -1.0)]})
    assert list(csv.reader((tmp_path / "t.csv").read_text().splitlines()))[1][:4] == ["'=1+1", "llm", "PSNR", "-1.0"]


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[2] / "examples").glob("*.toml")), ids=lambda path: path.name
)
def test_the_example_experiments_are_valid(path, monkeypatch):
    monkeypatch.setenv("WORDSIGHT_DATA", "data")
    monkeypatch.setenv("MNIST", "mnist")
    monkeypatch.setenv("LLM", "openai:modern")
    assert len(read_experiment(path)) > 1


@pytest.fixture
def grid(cli, hosted, shapes, tmp_path):
    """Runs two episodes of two queries on a copy of the shapes. Returns the LLM's calls."""
    shutil.copytree(shapes, tmp_path / "data")
    (tmp_path / "mine.j2").write_text("{{ words | join(' ') }} ->")
    (tmp_path / "grid.toml").write_text(
        'task = "fewshot"\ndata = "data"\nllm = "openai:modern"\nways = 2\nepisodes = 2\nqueries = 1\n'
        'templates = {classify = "mine.j2"}'
    )

    def run(warning=None):
        hosted.requests.clear()
        with patch("wordsight.app.experiments.logger") as logger:
            assert cli("run", "grid.toml")[0] == 0
        assert warning in str(logger.warning.call_args) if warning else not logger.warning.called
        return len(hosted.requests)

    return run


def test_a_changed_template_picture_or_default_is_measured_again(grid, tmp_path, monkeypatch):
    calls = grid()
    template, picture = tmp_path / "mine.j2", next((tmp_path / "data").glob("*/*.png"))
    picture.write_bytes(picture.read_bytes())
    assert calls > 0
    assert grid() == 0

    original = template.read_text()
    template.write_text(f"Look: {original}")
    assert grid("the template 'classify'") == calls
    template.write_text(original)
    assert grid() == 0  # the first results are still in the log

    Image.open(picture).rotate(90).save(picture)
    assert grid("the content of 'data'") == calls

    old_default = evaluation_type("fewshot").settings_type
    new_default = create_model("Changed", __base__=old_default, shots=(int, 2))
    monkeypatch.setattr(evaluation_type("fewshot"), "settings_type", new_default)
    assert grid("'shots'") == calls


def test_a_log_without_hashes_resumes_and_is_checked_from_then_on(grid, tmp_path):
    calls = grid()
    log = JsonLines(tmp_path / "runs/grid/log.jsonl")
    start, first, _ = log.read()
    log.rewrite([_sealed({key: value for key, value in start.items() if key != "hashes"}), first])
    assert grid("older wordsight") == calls // 2
    assert grid() == 0
    (tmp_path / "mine.j2").write_text("Look: {{ words | join(' ') }} ->")
    assert grid("template") == calls


def test_a_declined_item_is_left_out_and_counted(grid, hosted, tmp_path):
    hosted.script = [error(400, "Filtered.", code="content_filter")]
    grid()
    assert [index for _, index in items(tmp_path / "runs/grid/log.jsonl")] == [1]
    assert "all,items declined,1" in (tmp_path / "runs/grid/results.csv").read_text()
    grid()
    assert "declined" not in (tmp_path / "runs/grid/results.csv").read_text()
