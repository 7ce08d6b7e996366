import json

import pytest

from wordsight import Agent, WordsightError, load_tokenizer
from wordsight.priors.catalog import load_generator
from wordsight.training import trainer
from wordsight.training.plan import load_plan


def train(preset, data, out, *overrides, steps=3):
    trainer.train(load_plan(preset, ["train.batch=2", *overrides], steps), data, out)


@pytest.mark.parametrize("setting", ["model.codebook=learned", "model.shortcuts=false"])
def test_sweets_curriculum_and_its_generator(clips, captions, tmp_path, setting):
    out, options = tmp_path / "sweet", ["options.min_count=1", "options.stages=[1,1,1]", "train.checkpoint_seconds=0"]
    train("sweet", clips, out, f"options.captions={captions}", "model.width=16", *options, setting)
    lines = [json.loads(line) for line in (out / "metrics.jsonl").read_text().splitlines()]
    assert [("proxy" in line, "pixel" in line) for line in lines] == [(True, False), (True, False), (False, True)]
    assert len(Agent(motion=out).words(clips / "left/a.mp4")) == 21
    train("sweet-actions", clips, tmp_path / "actions", f"model.tokenizer={out}", "options.views=2", "model.depth=1")
    tokenizer, (codes,) = load_tokenizer(out), load_generator(str(tmp_path / "actions")).sample("left", 1)
    assert len(tokenizer.decode(tokenizer.square_codes(codes))) == 17


def test_sweet_needs_captions(clips, tmp_path):
    with pytest.raises(WordsightError, match=r"options\.captions"):
        train("sweet", clips, tmp_path)


def test_cats_batches_hold_one_ratio(captions):
    recipe = trainer.build_recipe(load_plan("cat", ["model.scorer=jpeg", "options.mean_ratio=6"]), captions)
    stream = trainer.batches(recipe.samples, 4, 0, 0, 0, 1, 0)
    assert {tuple(next(stream)["group"].unique().tolist()) for _ in range(30)} == {(0,), (1,), (2,)}


def test_cat_with_the_llms_scores_and_its_generator(captions, shapes, tmp_path):
    train("cat", captions, tmp_path / "cat", "options.captioned=true", "options.calibration=3")
    assert 1 < load_tokenizer(tmp_path / "cat").config.thresholds[1] < 9
    train("cat-digits", shapes, tmp_path / "dit", f"model.tokenizer={tmp_path}/cat", "model.steps=2", "model.depth=1")
    assert load_generator(str(tmp_path / "dit")).sample("circle", 1, tokens=256)[0].shape == (256, 8)


def test_the_fixed_ratio_baseline_needs_no_llm(shapes, tmp_path):
    train("cat", shapes, tmp_path, "options.fixed_ratio=8")
    assert len(Agent(max_calls=0).encode(shapes / "circle/0.png", tmp_path)) == 64
