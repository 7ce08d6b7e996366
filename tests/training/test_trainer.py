import json
import os
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
import safetensors.torch
import torch

from tests.support.shapes import moving_square, write_shapes, write_video
from wordsight import Agent, WordsightError, load_tokenizer
from wordsight.priors.catalog import load_generator
from wordsight.priors.codec import Codec
from wordsight.training import trainer
from wordsight.training.plan import Schedule, load_plan, preset_names
from wordsight.training.recipe import Moment
from wordsight.training.recipes.autoencoders import AutoencoderRecipe
from wordsight.training.state import STATE_FILE

TINY = ["model.width=12", "train.batch=4"]


def train(preset, data, out, *overrides, steps=3, resume=False):
    return trainer.train(load_plan(preset, [*TINY, *overrides], steps), data, out, resume)


def command(data, out, *more):
    settings = [part for line in [*TINY, "train.checkpoint_seconds=0"] for part in ("--set", line)]
    return [sys.executable, "-m", "wordsight", "train", "qgvae", "--data", data, "--out", out, *settings, *more]


def metrics(out):
    return [json.loads(line) for line in (out / "metrics.jsonl").read_text().splitlines()]


def test_training_lowers_the_loss_and_leaves_a_usable_folder(shapes, tmp_path):
    train("digits", shapes, tmp_path, steps=100)
    first, last = metrics(tmp_path)
    assert last["pixel"] < first["pixel"] / 2
    assert list((tmp_path / "sheets").glob("*.png"))
    assert len(load_tokenizer(tmp_path).encode(shapes / "circle/0.png").words) == 37
    with pytest.raises(WordsightError, match="--resume"):
        train("digits", shapes, tmp_path)
    with pytest.raises(WordsightError, match="another model"):
        train("digits", shapes, tmp_path, "model.blocks=1", resume=True)


def test_a_killed_run_resumes_to_the_same_weights(shapes, tmp_path):
    killed, whole = tmp_path / "killed", tmp_path / "whole"
    with subprocess.Popen(command(shapes, killed, "--steps", "40")) as process:
        while process.poll() is None and len(list(killed.glob("sheets/step*"))) < 3:
            time.sleep(0.01)
        process.kill()
    assert 3 <= metrics(killed)[-1]["step"] < 40
    train("qgvae", shapes, killed, steps=40, resume=True)
    train("qgvae", shapes, whole, steps=40)
    assert load_tokenizer(killed).identity == load_tokenizer(whole).identity
    steps = [line["step"] for line in metrics(killed)]
    assert steps == sorted(set(steps))


def test_two_processes_share_the_work(shapes, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    shared = {
        "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(port), "WORLD_SIZE": "2", "LOCAL_WORLD_SIZE": "2",
        "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo",
        "OMP_NUM_THREADS": "1", "WORDSIGHT_DEVICE": "cpu",
    }  # fmt: skip
    arguments = command(shapes, tmp_path / "two", "--steps", "4", "--set", "options.adversarial=0.1")
    processes = [
        subprocess.Popen(arguments, env=os.environ | shared | {"RANK": rank, "LOCAL_RANK": rank}) for rank in "01"
    ]
    try:
        assert [process.wait(200) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    assert [line["step"] for line in metrics(tmp_path / "two")] == [1, 2, 3, 4]
    train("qgvae", shapes, tmp_path / "one", "options.adversarial=0.1", steps=4)
    one, two = (
        safetensors.torch.load_file(tmp_path / name / STATE_FILE)["weights/recipe.model.squeeze"]
        for name in ("one", "two")
    )
    assert not torch.allclose(one, two, atol=1e-4)  # the second process's pictures counted


def test_mixed_precision_and_a_time_budget(shapes, tmp_path):
    subprocess.run(command(shapes, tmp_path, "--minutes", "0.005", "--set", "train.precision=bf16"), check=True)
    assert metrics(tmp_path)[-1]["seconds"] >= 0.3


def test_a_nan_stops_the_run_and_keeps_the_last_good_checkpoint(shapes, tmp_path, monkeypatch):
    forward = AutoencoderRecipe.forward
    monkeypatch.setattr(
        AutoencoderRecipe,
        "forward",
        lambda self, batch, moment: forward(self, {"pixels": batch["pixels"] / (moment.step < 2)}, moment),
    )
    with pytest.raises(WordsightError, match=r"step 2.*NaN.*last good checkpoint"):
        train("vqvae", shapes, tmp_path, "train.checkpoint_seconds=0", steps=5)
    assert all(weight.isfinite().all() for weight in load_tokenizer(tmp_path).parameters())


def test_the_schedule_warms_up_and_decays():
    rates = [trainer.learning_rate(Schedule(steps=1, learning_rate=1, warmup=0.1), p) for p in (0.05, 0.1, 0.55, 1)]
    assert rates == pytest.approx([0.5, 1, 0.505, 0.01])


def test_a_bad_file_is_skipped_with_a_warning(tmp_path, caplog):
    data = write_shapes(tmp_path / "data", each=1)
    (data / "broken.png").write_bytes(b"junk")
    train("vqvae", data, tmp_path / "out")
    assert "broken.png" in caplog.text


def test_each_loss_reaches_only_its_own_weights(shapes):
    recipe = trainer.build_recipe(load_plan("qggan", TINY), shapes)
    losses = recipe({"pixels": torch.rand(2, 3, 32, 32)}, Moment(1, 0.5))
    weights = [recipe.model.squeeze, recipe.appearance.critic[0].weight]
    for name, reached in {"pixel": 0, "perceptual": 0, "adversarial": 0, "critic": 1}.items():
        gradients = torch.autograd.grad(losses[name], weights, retain_graph=True, allow_unused=True)
        assert [gradient is not None for gradient in gradients] == [reached == 0, reached == 1]


def test_the_semantic_loss_pulls_toward_the_eyes_words(shapes, tmp_path, agent):
    def hits(weight):
        settings = [
            f"options.semantic={weight}",
            "options.codebook_size=1200",
            "model.side=16",
            "model.layers=[1,2,4]",
            "model.semantic_layers=2",
        ]
        train("photos", shapes, tmp_path / str(weight), *settings, "train.learning_rate=0.01", steps=60)
        words = load_tokenizer(tmp_path / str(weight)).encode(shapes / "circle/0.png").words[:5]
        return len(set(words) & set(agent.words(shapes / "circle/0.png", 50)))

    assert hits(0.1) >= 3 > hits(0)


def test_from_pictures_to_clips_to_priors(shapes, tmp_path):
    (tmp_path / "clips").mkdir()
    write_video(tmp_path / "clips/a.mp4", moving_square(6))
    clips, tokenizer = f"options.clips={tmp_path}/clips", f"model.tokenizer={tmp_path}/video"
    train("bsq-image", shapes, tmp_path / "image")
    start = trainer.build_recipe(load_plan("bsq", [*TINY, clips, f"start_from={tmp_path}/image"]), shapes).model.eval()
    assert (
        start.encode(shapes / "circle/0.png").words
        == load_tokenizer(tmp_path / "image").encode(shapes / "circle/0.png").words
    )
    train("bsq", shapes, tmp_path / "video", clips, f"start_from={tmp_path}/image")
    train("bsq-prior", shapes, tmp_path / "prior", clips, tokenizer)
    assert Codec(str(tmp_path / "prior")).tokenizer.window == 4
    train("bsq-digits", shapes, tmp_path / "masked", tokenizer, "model.steps=2")
    train("qgvae-digits", shapes, tmp_path / "autoregressive")
    for name in ("masked", "autoregressive"):
        assert np.shape(load_generator(str(tmp_path / name)).sample("square", 2)) == (2, 64)


@pytest.mark.parametrize("quantizer", ["lfq", "vq"])
def test_the_ablations_quantizers(shapes, tmp_path, quantizer):
    train("bsq-image", shapes, tmp_path, f"model.quantizer={quantizer}", "model.bits=10")
    assert load_tokenizer(tmp_path).encode(shapes / "circle/0.png").values.max() < 2**10


def test_a_word_head_learns_the_users_words(shapes, tmp_path):
    rows = [f"{path},a dax{path.parent.name}" for path in shapes.glob("*/*.png")]
    (tmp_path / "captions.csv").write_text("\n".join(["image,caption", *rows]))
    train(
        "scene-words",
        tmp_path / "captions.csv",
        tmp_path / "head",
        "options.min_pictures=2",
        "model.dropout=0",
        steps=100,
    )
    assert "daxtriangle" in Agent(eye=f"embedded:{tmp_path}/head").words(shapes / "triangle/0.png", 2)


@pytest.mark.parametrize("preset", preset_names())
def test_presets_are_valid(preset):
    plan = load_plan(preset)
    kind = plan.recipe_type()
    assert kind.model_type.config_type(**plan.model)
    assert kind.options_type(**plan.options)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('preset = "digits"\n[train]\nbach = 3', "unknown key 'train.bach'"),
        ('preset = "digits"\n[model]\nside = 30', "multiple of patch"),
        ("recipe = ", "not valid TOML"),
    ],
)
def test_mistakes_in_a_plan_are_named(cli, shapes, tmp_path, text, cause):
    (tmp_path / "plan.toml").write_text(text, "utf-8-sig")
    code, _, errors = cli("train", "plan.toml", "--data", shapes, "--out", "out")
    assert (code, cause in errors) == (1, True)
