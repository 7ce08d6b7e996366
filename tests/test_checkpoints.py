import json
import re
import shutil

import pytest
import safetensors.torch
import torch

from wordsight import WordsightError, load_tokenizer
from wordsight.checkpoints import SHIPPED


def test_shipped_weights_are_small_half_precision_and_carded():
    files = list(SHIPPED.glob("*/model.safetensors"))
    assert 0 < sum(path.stat().st_size for path in files) <= 45e6
    for path in files:
        assert path.stat().st_size <= 8e6
        assert {t.dtype for t in safetensors.torch.load_file(path).values()} <= {
            torch.float16,
            torch.int32,
            torch.bool,
            torch.int64,
        }
        assert re.search("wordsight train|python -m fitting", path.with_name("README.md").read_text())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda header: header.update(version=2), "newer wordsight"),
        (lambda header: header.update(kind="judge"), "no tokenizer"),
        (lambda header: header["config"].update(width=10**6), "does not fit"),
        (lambda header: header["config"].update(colour=1), "unknown key 'colour'"),
        (lambda header: header.clear(), "damaged"),
    ],
)
def test_a_bad_config_is_refused(tmp_path, change, cause):
    folder = shutil.copytree(SHIPPED / "digits", tmp_path / "copy")
    header = json.loads((folder / "config.json").read_text())
    change(header)
    (folder / "config.json").write_text(json.dumps(header))
    with pytest.raises(WordsightError, match=cause):
        load_tokenizer(folder)


def test_cut_weights_and_unknown_names(tmp_path):
    folder = shutil.copytree(SHIPPED / "digits", tmp_path / "copy")
    (folder / "model.safetensors").write_bytes((folder / "model.safetensors").read_bytes()[:-10])
    with pytest.raises(WordsightError, match="damaged"):
        load_tokenizer(folder)
    with pytest.raises(WordsightError, match="photos, photos-2"):
        load_tokenizer("digit")
