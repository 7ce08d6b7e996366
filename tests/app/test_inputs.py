"""What the Agent and the commands take as inputs and as data."""

import io
import json
import os
import shutil
import subprocess
import sys
import warnings

import datasets
import numpy as np
import pandas as pd
import pytest
import torch
from torchvision.datasets import ImageFolder

from tests.support.shapes import write_shapes
from wordsight import WordsightError
from wordsight.app.agent.batches import as_list, is_many
from wordsight.media.pictures import read_picture


@pytest.fixture(scope="module")
def few(tmp_path_factory):
    return write_shapes(tmp_path_factory.mktemp("few"), each=1)


def pixels(media):
    return np.asarray(read_picture(media)).tolist()


def test_collections_give_their_pictures_in_order(few, tmp_path):
    files = sorted(few.glob("*/*"))
    names = list(map(str, files))
    stack = torch.tensor(list(map(pixels, files)), dtype=torch.uint8).permute(0, 3, 1, 2)
    table = pd.DataFrame({"path": names, "split": ["train", "test", "train"]})
    collections = [
        *(few, str(few), shutil.make_archive(tmp_path / "a", "zip", few), iter(files), np.array(names), stack),
        *(table, table.path, table.to_dict("records"), table.to_dict("list"), dict(enumerate(files)).values()),
        *(ImageFolder(few), datasets.Dataset.from_dict({"image": names}).cast_column("image", datasets.Image())),
        (io.BytesIO(file.read_bytes()) for file in files),
    ]
    for media in collections:
        assert list(map(pixels, as_list(media))) == list(map(pixels, files)), type(media)
        assert is_many(media)
    clip = stack.permute(0, 2, 3, 1)
    for media in (files[0], b"", io.BytesIO(), stack[0], clip, clip.numpy(), {"image": names[0], "n": 1}):
        assert not is_many(media)
        assert len(as_list(media)) == 1
    assert not is_many("gone.png")


def test_the_agent_answers_in_kind(agent, few, tmp_path):
    files = sorted(few.glob("*/*"))
    results = agent.classify(iter(files), ImageFolder(few), method="match")
    assert [result.label for result in results] == ["circle", "square", "triangle"]
    with files[0].open("rb") as file:
        assert agent.words(file, 3) == agent.words(few, 3)[0]
    assert agent.words(iter([])) == []
    with pytest.raises(WordsightError, match="holds no pictures"):
        agent.words(tmp_path)


def test_labels_by_number_and_in_another_script(agent, photo):
    assert agent.classify(photo("lion.jpg"), labels={0: "tower", 1: "lion"}, method="match").label == "lion"
    with pytest.warns(UserWarning, match="label"):
        agent.classify(photo("lion.jpg"), labels=["塔", "狮子"], method="match")


def test_options_on_a_path_reach_the_commands(cli, few, tmp_path):
    rows = "".join(f"{name}/0,{name},{kind}\n" for name, kind in [("circle", "круг"), ("square", "квадрат")])
    (tmp_path / "t.json").write_bytes(f"id,english,russian\n{rows}".encode("cp1251"))
    data = f"t.json::encoding=cp1251::label=russian::pictures={few}"
    code, output, _ = cli("classify", few / "square/0.png", "--examples", data, "--method", "match", "--json")
    assert (code, json.loads(output)["label"]) == (0, "квадрат")
    assert cli("eval", "reconstruct", data, "--tokenizer", "digits")[0] == 0
    assert len(json.loads((tmp_path / "reconstruct.json").read_text())["items"]) == 2
    code, _, errors = cli("eval", "reconstruct", data, "--tokenizer", "digits", "--out", "t.json")
    assert (code, "is an input" in errors) == (2, True)


def test_a_stream_in_a_code_page_loses_no_letter():
    program = "from wordsight import __main__ as m; m.app = lambda **_: m.say('é 鸟'); m.main()"
    run = subprocess.run(
        [sys.executable, "-c", program], env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True
    )
    assert run.stdout.strip() == b"\xe9 \\u9e1f"


def test_a_warning_is_one_plain_line(cli, monkeypatch):
    monkeypatch.setattr("wordsight.__main__.app", lambda **_: sys.exit(warnings.warn("Mind the gap.", stacklevel=1)))
    assert cli()[2] == "Warning: Mind the gap.\n"
