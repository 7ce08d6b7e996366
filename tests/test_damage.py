"""Whatever is done to a file that wordsight parses, it gives the same result or a WordsightError."""

import json
import shutil
from contextlib import suppress
from functools import cache
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from tests.support.shapes import moving_square
from wordsight import WordsightError, load_tokenizer
from wordsight.app.experiments import read_experiment, read_log
from wordsight.checkpoints import SHIPPED
from wordsight.media.examples import LABELLED, load_examples
from wordsight.priors.catalog import load_generator
from wordsight.settings import parse_settings
from wordsight.storage import JsonLines
from wordsight.tokenizers import codefile
from wordsight.training.plan import PRESETS, load_plan

STORED = Path(__file__).parent / "stored/version-1"
shipped = cache(load_tokenizer)
PIECES = [b"", b"0", b"9", b"-", b".", b" ", b"\n", b'"', b",", b"[", b"x", b"\0", b"\xff", b"9" * 30, b"nan", b"1e999"]
ODD_VALUES = [0, -1, 7, 10**9, 10**30, 0.5, "", "x", None, True, [], [10**9], {}]


@st.composite
def damages(draw):
    """A cut, or a few bytes replaced. Half of them fall on the start, where the headers are."""
    share, piece = draw(st.floats(0, 1)), draw(st.sampled_from(PIECES))
    reach, length = draw(st.sampled_from([200, 10**9])), draw(st.sampled_from([0, 1, 1, 5, 10**9]))

    def damage(content):
        start = round(share * min(reach, len(content)))
        return content[:start] + piece + content[start + length :]

    return damage


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("damage")


@pytest.mark.parametrize("name", ["digits", "bsq", "sweet", "cat"])
def test_code_files(name, scratch, monkeypatch):
    monkeypatch.setattr(codefile, "trained_tokenizer", shipped)
    codes = shipped(name).encode(moving_square(2))
    content = codefile.format_codes(codes, shipped(name), name).encode()

    @settings(max_examples=150)
    @given(damages())
    def check(damage):
        (scratch / "codes.txt").write_bytes(damage(content))
        with suppress(WordsightError):
            read = codefile.read_codes(scratch / "codes.txt")[0]
            assert (read, read.frames, read.fps) == (codes, codes.frames, codes.fps)

    check()


@given(st.sampled_from(["digits", "bsq", "cat"]), st.lists(st.text() | st.sampled_from(["1", "1,1,1,1,1,1,1,1"])))
def test_word_strings(scratch, name, words):
    (scratch / "words.txt").write_text(" ".join(words))
    with pytest.MonkeyPatch.context() as patch, suppress(WordsightError):
        patch.setattr(codefile, "trained_tokenizer", shipped)
        assert shipped(name).decode(codefile.read_codes(scratch / "words.txt", name)[0]).width == shipped(name).side


@pytest.mark.parametrize("claim", [{"width": 10**9}, {"frames": 10**9}, {"tokens": 10**15}, {"height": 10**6}])
def test_a_header_that_claims_a_huge_size(scratch, claim):
    magic, version, rest = (STORED / "bsq.txt").read_text().split(" ", 2)
    header, body = rest.split("\n", 1)
    (scratch / "huge.txt").write_text(f"{magic} {version} {json.dumps(json.loads(header) | claim)}\n{body}")
    with pytest.raises(WordsightError, match=r"huge\.txt"):
        codefile.read_codes(scratch / "huge.txt", edited=True)


@pytest.mark.parametrize("name", ["digits", "bsq", "qgvae", "sweet", "cat", "cat-digits", "sweet-actions"])
def test_checkpoint_configs(name, tmp_path):
    folder = shutil.copytree(SHIPPED / name, tmp_path / name)
    header = json.loads((folder / "config.json").read_text())
    load = load_generator if "tokenizer" in header["config"] else load_tokenizer

    @settings(max_examples=30)
    @given(st.sampled_from(sorted(header["config"])), st.sampled_from(ODD_VALUES))
    def check(key, value):
        (folder / "config.json").write_text(json.dumps(header | {"config": header["config"] | {key: value}}))
        with suppress(WordsightError):
            assert load(str(folder)).identity == original

    original = load(name).identity
    check()


@given(damages())
def test_checkpoint_weights(scratch, damage):
    original = shipped(STORED / "checkpoint")
    original.save(scratch / "model")
    weights = scratch / "model/model.safetensors"
    weights.write_bytes(damage(weights.read_bytes()))
    with suppress(WordsightError):
        assert load_tokenizer(scratch / "model").identity == original.identity


@given(st.sampled_from(sorted(PRESETS.glob("*.toml"))), damages())
def test_training_plans(scratch, preset, damage):
    (scratch / "plan.toml").write_bytes(damage(preset.read_bytes()))
    with suppress(WordsightError):
        plan = load_plan(str(scratch / "plan.toml"))
        parse_settings(plan.recipe_type().model_type.config_type, plan.model, "[model]")
        assert plan.train.steps or plan.train.minutes


@settings(max_examples=150)
@given(damages())
def test_experiment_files(scratch, damage):
    content = b'task = "fewshot"\ndata = "photos"\nllm = "embedded"\n[grid]\nshots = [0, 1]\nways = [2]\n'
    (scratch / "grid.toml").write_bytes(damage(content))
    with suppress(WordsightError):
        assert {cell.task for cell in read_experiment(scratch / "grid.toml")} == {"fewshot"}


@given(damages())
def test_experiment_logs(scratch, damage):
    original = read_log(JsonLines(STORED / "log.jsonl"))
    (scratch / "log.jsonl").write_bytes(damage((STORED / "log.jsonl").read_bytes()))
    with suppress(WordsightError):
        assert all(line in original for line in read_log(JsonLines(scratch / "log.jsonl")))


@settings(max_examples=150)
@given(st.sampled_from([b"image,label\na.png,cat\na.png,dog\n", b'{"image": "a.png", "label": "cat"}\n']), damages())
def test_example_tables(scratch, content, damage):
    Image.new("RGB", (1, 1)).save(scratch / "a.png")
    (scratch / "table.txt").write_bytes(damage(content))
    with suppress(WordsightError):
        assert {example.media for example in load_examples(scratch / "table.txt", LABELLED)} == {scratch / "a.png"}
