"""The presets of the papers' sizes."""

import pytest
import torch

from wordsight.training import trainer
from wordsight.training.plan import load_plan
from wordsight.training.recipe import Moment


def stepped(preset, data, *overrides, batch=1):
    recipe = trainer.build_recipe(load_plan(preset, overrides), data)
    loss = sum(recipe(next(trainer.batches(recipe.samples, batch, 0, 0, 0, 1, 0)), Moment(0, 0.5)).values())
    loss.backward()
    torch.optim.SGD(recipe.parameters(), 1e-4).step()
    assert loss.isfinite()
    assert all(weight.isfinite().all() for weight in recipe.parameters())
    return recipe.model


def size(model):
    return sum(map(torch.numel, model.parameters()))


def test_spae(shapes):
    assert stepped("spae-paper", shapes).tokens == 597


def test_bsq(shapes):
    model = stepped("bsq-paper", shapes)
    assert (model.tokens, size(model)) == (1024, pytest.approx(174e6, rel=0.03))


def test_qgvae(shapes):
    assert stepped("qgvae-paper", shapes, batch=2).tokens == 64


def test_cat(shapes):
    # The weights don't depend on the side, and LPIPS would download its own.
    smaller = ["model.side=64", "model.scorer=jpeg", "options.perceptual_network=eye"]
    model = stepped("cat-paper", shapes, *smaller, batch=2)
    assert (model.config.ratios, size(model)) == ((32, 16, 8), pytest.approx(187e6, rel=0.1))


def test_sweet(clips, captions):
    shallow = ["model.spatial_depth=1", "model.temporal_depth=1", "options.judged_frames=1", "options.stages=[1,9,1]"]
    model = stepped("sweet-paper", clips, f"options.captions={captions}", "options.min_count=1", *shallow)
    assert (model.tokens, model.steps(17) * model.tokens) == (256, 256 + 1024)
