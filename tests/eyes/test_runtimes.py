"""The eye without PyTorch gives what it gives with it."""

import gzip
import io
import pickle
import shutil

import numpy as np
import pytest
import torch
import torch.nn.functional as F

from fitting import wordnet
from wordsight import Agent, WordsightError
from wordsight.bundled import efficientnet_weights
from wordsight.checkpoints import SHIPPED
from wordsight.eyes.meaning.wordnet import TABLE
from wordsight.eyes.models import efficientnet_onnx
from wordsight.eyes.models.base import pooled
from wordsight.eyes.models.efficientnet_torch import EfficientNet
from wordsight.eyes.models.heads import ThingHead, WordHead
from wordsight.eyes.models.unpickling import read_tensors
from wordsight.hardware import has_gpu
from wordsight.training.recipes.thinghead import ThingNetwork
from wordsight.training.recipes.wordhead import WordNetwork

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize("size", [(224, 224), (75, 64)])
@torch.no_grad()
def test_both_networks_equal_timms(size):
    import timm

    theirs, pixels = timm.create_model("tf_efficientnet_lite2").eval(), RANDOM.random((2, 3, *size), np.float32)
    theirs.load_state_dict(dict(zip(theirs.state_dict(), torch.load(efficientnet_weights()).values(), strict=True)))
    maps = [network.maps(pixels) for network in (efficientnet_onnx.OnnxNetwork(), EfficientNet())]
    assert all(np.allclose(coarse, theirs.forward_features(torch.tensor(pixels)), atol=1e-3) for _, coarse in maps)
    assert np.allclose(maps[0][0], maps[1][0], atol=1e-3)


@pytest.mark.parametrize("name", ["scene-words", "scene-words-2"])
def test_a_word_head_scores_as_it_was_trained(name):
    network, features = WordNetwork.load(name).cpu(), RANDOM.random((3, 1280), np.float32)
    trained = network.calibration(network(torch.tensor(features))).sigmoid()
    assert np.allclose(WordHead(name).score(features, np.zeros((3, 1000))), trained, atol=1e-5)


def test_a_thing_head_scores_as_it_was_trained():
    network = ThingNetwork.load("things").cpu()
    maps = RANDOM.random((2, 120, 18, 18), np.float32), RANDOM.random((2, 1280, 9, 9), np.float32)
    presence, *cells = network(*map(torch.tensor, maps))
    wanted = network.calibration(presence), *(values.mT.unflatten(2, (9, 9)) for values in cells)
    assert all(np.allclose(*pair, atol=1e-3) for pair in zip(ThingHead("things").logits(*maps), wanted, strict=True))


@pytest.mark.parametrize(("name", "listed"), [("things", '"person",'), ("scene-words-2", '"dog",')])
def test_a_head_that_does_not_fit_its_config_is_explained(name, listed, tmp_path, photo):
    folder = shutil.copytree(SHIPPED / name, tmp_path / "head")
    (folder / "config.json").write_text((folder / "config.json").read_text().replace(listed, ""))
    with pytest.raises(WordsightError, match="does not fit its config"):
        Agent(eye=f"embedded:{folder}").words(photo("lion.jpg"))


@pytest.mark.parametrize(("size", "cells"), [((7, 7), 4), ((8, 5), 2), ((4, 4), 8)])
def test_pooling_equals_pytorchs(size, cells):
    maps = RANDOM.random((2, *size), np.float32)
    assert np.allclose(pooled(maps, cells), F.adaptive_avg_pool2d(torch.tensor(maps), cells))


def test_a_pickle_that_would_run_code_is_refused(tmp_path):
    class Writes:
        def __reduce__(self):
            return open, (str(tmp_path / "written"), "w")

    with pytest.raises(pickle.UnpicklingError, match="no part of a tensor"):
        read_tensors(io.BytesIO(pickle.dumps(Writes())))
    assert not (tmp_path / "written").exists()


def test_the_graph_is_built_once_and_again_if_it_is_damaged(monkeypatch, tmp_path):
    monkeypatch.setenv("WORDSIGHT_CACHE", str(tmp_path))
    built, build = [], efficientnet_onnx._graph
    monkeypatch.setattr(efficientnet_onnx, "_graph", lambda layers: built.append(1) or build(layers))
    efficientnet_onnx.OnnxNetwork(), efficientnet_onnx.OnnxNetwork()
    assert len(built) == 1
    with (tmp_path / "graphs-1.sqlite").open("r+b") as file:
        file.seek(10_000_100)
        file.write(b"damage")
    efficientnet_onnx.OnnxNetwork()
    assert len(built) == 2


def test_with_a_gpu_the_eye_runs_in_pytorch(agent, photo, monkeypatch):
    """No GPU is needed: the device that PyTorch is then given is still the CPU."""
    monkeypatch.setattr("wordsight.eyes.models.embedded.has_gpu", lambda: True)
    on_gpu = Agent()
    assert isinstance(on_gpu._models.eye._network, EfficientNet)
    assert on_gpu.words(photo("lion.jpg")).description == agent.words(photo("lion.jpg")).description


def test_more_cores_give_the_same_features(agent, photo, monkeypatch):
    files = [photo(name) for name in ("lion.jpg", "tower.jpg", "bus.png", "cheetah.jpg")]
    alone = agent._models.sight.features(files)
    monkeypatch.setenv("OMP_NUM_THREADS", "4")
    assert np.array_equal([f.frames for f in agent._models.sight.features(files)], [f.frames for f in alone])


def test_a_gpu_is_found_unless_the_cpu_is_chosen(monkeypatch):
    monkeypatch.delenv("WORDSIGHT_DEVICE", raising=False)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert has_gpu()
    monkeypatch.setenv("WORDSIGHT_DEVICE", "cpu")
    assert not has_gpu()


def test_the_wordnet_table_is_timms():
    assert gzip.decompress(TABLE.read_bytes()) == wordnet.table()
