import pytest
from PIL import Image

from wordsight import load_tokenizer
from wordsight.tasks.restore.cleaner import Cleaner
from wordsight.tasks.restore.filler import Filler
from wordsight.training.plan import load_plan
from wordsight.training.trainer import train


@pytest.mark.parametrize(("preset", "kind"), [("cleaner", Cleaner), ("filler", Filler)])
def test_restoring_networks_train(shapes, tmp_path, preset, kind):
    train(load_plan(preset, ["train.batch=2", "model.widths=[8, 8]"], 3), shapes, tmp_path)
    assert kind.load(tmp_path).network.last.weight.abs().sum() > 0  # it starts at zero


def test_a_scalable_pyramid_trains(shapes, tmp_path):
    settings = ["train.batch=2", "model.widths=[8, 8]", "options.crop=3", "options.codebook_size=300"]
    train(load_plan("photos-2", settings, 3), shapes, tmp_path)
    assert len(load_tokenizer(tmp_path).encode(Image.new("RGB", (40, 16)))) == 21 + 10 + 40
