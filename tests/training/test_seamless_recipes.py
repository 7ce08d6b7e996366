import json

import numpy as np
import pytest
import torch

from tests.support.shapes import moving_square
from wordsight import WordsightError, load_tokenizer
from wordsight.media.examples import distinct_media
from wordsight.priors.codec import Codec
from wordsight.training import trainer
from wordsight.training.clips import ClipSamples, WithMovingPhotos
from wordsight.training.data import Augmentation, PictureSamples
from wordsight.training.plan import load_plan

SMALL = {
    "bsq-2": ["model.width=8", "options.clip_every=2", "options.moving_photos=0.5"],
    "qgvae-2": ["model.width=8"],
    "sweet-2": ["model.width=8", "model.motion_width=8", "model.source_width=4", "options.min_count=1"],
    "cat-2": ["model.channels=[8,8,8]", "model.middle=8"],
}


def train(preset, data, out, *overrides, steps=3, resume=False):
    plan = load_plan(preset, ["train.batch=2", "train.precision=no", *overrides], steps)
    trainer.train(plan, data, out, resume)
    return [json.loads(line) for line in (out / "metrics.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("preset", SMALL)
def test_each_trains_and_codes_a_clip(preset, shapes, clips, captions, tmp_path):
    more = {"bsq-2": [f"options.clips={clips}"], "sweet-2": [f"options.captions={captions}"]}.get(preset, [])
    last = train(preset, clips if preset == "sweet-2" else shapes, tmp_path, *SMALL[preset], *more)[-1]
    assert last.get("held_out_psnr", last.get("training_psnr")) > 3
    tokenizer = load_tokenizer(tmp_path)
    assert [frame.size for frame in tokenizer.decode(tokenizer.encode(moving_square(2, (70, 24))))] == [(70, 24)] * 2


def test_muon_learns_and_resumes_to_the_same_weights(shapes, tmp_path, monkeypatch):
    settings = [
        "model.width=16",
        "options.squares=3",
        "train.checkpoint_seconds=0",
        "train.learning_rate=0.04",
        "train.ema=0",
    ]
    lines = train("bsq-codec", shapes, tmp_path / "whole", *settings, steps=30)
    assert lines[-1]["held_out_psnr"] > lines[0]["held_out_psnr"] + 2
    step = trainer.Trainer._step
    with monkeypatch.context() as patched, pytest.raises(ZeroDivisionError):
        patched.setattr(trainer.Trainer, "_step", lambda *given: step(*given) if given[2].step < 6 else 1 / 0)
        train("bsq-codec", shapes, tmp_path / "broken", *settings, steps=30)
    train("bsq-codec", shapes, tmp_path / "broken", *settings, steps=30, resume=True)
    assert load_tokenizer(tmp_path / "broken").identity == load_tokenizer(tmp_path / "whole").identity


def test_a_prior_for_a_seamless_tokenizer_looks_across_squares(shapes, clips, tmp_path):
    train("bsq-codec-prior", shapes, tmp_path, f"options.clips={clips}", "options.views=1", "model.width=8")
    assert Codec(str(tmp_path)).prior.config.whole


def test_photos_are_set_moving(shapes, clips):
    real = ClipSamples(distinct_media(clips), 32, 9, Augmentation())
    samples = WithMovingPhotos(real, PictureSamples(distinct_media(shapes), 32, Augmentation()), 1)
    made = torch.stack([samples[0, seed]["clip"] for seed in range(8)])
    steps = [float((made[:, frames] - made[:, 0]).abs().mean()) for frames in (1, 8)]
    assert 0 < steps[0] < steps[1]
    assert np.array_equal(made[0], samples[0, 0]["clip"])


def test_crops_must_leave_a_range(shapes, tmp_path):
    with pytest.raises(WordsightError, match="min_crop must not exceed max_crop"):
        train("qgvae-2", shapes, tmp_path, "options.min_crop=0.9")
