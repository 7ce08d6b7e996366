"""Published weights are out of reach, so each tag's download is replaced by random weights."""

import json
from copy import deepcopy

import numpy as np
import open_clip
import pytest
import safetensors.torch
import torch
from PIL import Image
from tokenizers import Tokenizer, models, pre_tokenizers
from transformers import PreTrainedTokenizerFast

from wordsight import Agent, WordsightError
from wordsight.eyes.models.clip import ClipEye
from wordsight.eyes.models.clip_weights import DEFAULT

WORDS = ["cat", "dog", "tower"]
TINY = {
    "embed_dim": 16,
    "vision_cfg": {"image_size": 32, "layers": 1, "width": 32, "head_width": 16, "patch_size": 8},
    "text_cfg": {"context_length": 8, "vocab_size": 49408, "width": 16, "heads": 2, "layers": 1},
}


@pytest.fixture
def picture(photo):
    with Image.open(photo("tower.jpg")) as opened:
        return opened.convert("RGB").resize((90, 60))


def write_tokenizer(folder):
    tokenizer = Tokenizer(models.WordLevel({word: n for n, word in enumerate(["<pad>", "?", *WORDS])}, "?"))
    tokenizer.pre_tokenizer = pre_tokenizers.Whitespace()
    PreTrainedTokenizerFast(tokenizer_object=tokenizer, pad_token="<pad>").save_pretrained(folder)
    return str(folder)


@pytest.fixture
def publish(monkeypatch, tmp_path):
    """Gives an architecture random weights, which every tag of it then downloads."""

    def write(architecture, tiny=True):
        if tiny:
            stated = open_clip.get_model_config(architecture)
            config = TINY | {key: stated[key] for key in ("init_logit_bias", "quick_gelu") if key in stated}
            if "hf_tokenizer_name" in stated["text_cfg"]:  # OpenCLIP would download it
                config["text_cfg"] = TINY["text_cfg"] | {"hf_tokenizer_name": write_tokenizer(tmp_path / "tokenizer")}
            monkeypatch.setitem(open_clip.factory._MODEL_CONFIGS, architecture, deepcopy(config))
        torch.manual_seed(0)
        file = tmp_path / "open_clip_model.safetensors"
        safetensors.torch.save_file(open_clip.create_model(architecture).state_dict(), file)
        monkeypatch.setattr(open_clip.factory, "download_pretrained", lambda *_, **__: str(file))
        return file

    return write


@torch.no_grad()
def reference(picture, name, tag=None, **settings):
    """The picture's features and its logits for WORDS, by OpenCLIP alone."""
    model, _, preprocess = open_clip.create_model_and_transforms(name, tag, **settings)
    pixels, texts = preprocess(picture)[None], open_clip.get_tokenizer(name)([f"a photo of {word}" for word in WORDS])
    return model.eval().encode_image(pixels, normalize=True).numpy(), model.get_logits(pixels, texts)[0]


@pytest.mark.parametrize(
    ("architecture", "tag", "tiny"),
    [
        ("ViT-B-32", "openai", True),
        ("ViT-B-32", "laion2b_s34b_b79k", True),
        ("ViT-B-16-SigLIP", "webli", True),
        ("MobileCLIP2-S0", "dfndr2b", True),
        ("ViT-L-14-CLIPA", "datacomp1b", True),
        pytest.param("ViT-B-32", "openai", False, marks=pytest.mark.slow),
        pytest.param("RN50", "openai", False, marks=pytest.mark.slow),
        pytest.param("MobileCLIP2-S0", "dfndr2b", False, marks=pytest.mark.slow),
    ],
)
def test_a_tag_gives_openclips_own_features(publish, picture, architecture, tag, tiny):
    file = publish(architecture, tiny)
    quick_gelu = open_clip.get_pretrained_cfg(architecture, tag).get("quick_gelu", False)
    expected, logits = reference(picture, architecture, tag, force_quick_gelu=quick_gelu)
    chances = logits.sigmoid() if "SigLIP" in architecture else logits.softmax(-1)
    for name in (f"{architecture}/{tag}", f"{architecture}/{file}@{tag}"):
        eye = ClipEye(name, WORDS)
        assert eye.embed([picture]) == pytest.approx(expected, abs=1e-6)
        assert eye.embed([eye.resize(picture)]) == pytest.approx(expected, abs=1e-6)
        assert eye.score(expected) == pytest.approx(chances.numpy(), rel=0.02)


def test_the_activation_matters_and_is_part_of_the_identity(publish, picture):
    publish("ViT-B-32")
    quick, plain = ClipEye("ViT-B-32/openai", ()), ClipEye("ViT-B-32/laion2b_s34b_b79k", ())
    assert np.abs(quick.embed([picture]) - plain.embed([picture])).max() > 1e-4
    assert quick.identity != plain.identity


def test_siglips_names_get_its_own_log_odds(publish, picture):
    file = publish("ViT-B-16-SigLIP")
    features, logits = reference(picture, "ViT-B-16-SigLIP", "webli")
    eye = ClipEye(f"ViT-B-16-SigLIP/{file}", WORDS)  # a bare file gets its architecture's preprocessing
    assert eye.match_names(eye.embed([picture]), WORDS) == pytest.approx(logits.numpy(), abs=0.02)
    assert eye.embed([picture]) == pytest.approx(features, abs=1e-6)


def test_a_bare_file_whose_settings_are_in_doubt_gets_a_warning(publish, monkeypatch):
    warnings = []
    monkeypatch.setattr("wordsight.eyes.models.clip_weights.log.warning", lambda *a: warnings.append(a))
    ClipEye(f"ViT-B-32/{publish('ViT-B-32')}", ())
    assert "openai" in str(warnings)


def test_a_folder_a_repository_and_a_file_with_a_config_agree(publish, picture, tmp_path, monkeypatch):
    file, config = publish("ViT-B-32"), tmp_path / "open_clip_config.json"
    preprocessing = {"mean": [0.1, 0.2, 0.3], "std": [1, 2, 3], "resize_mode": "longest"}
    config.write_text(json.dumps({"model_cfg": TINY | {"quick_gelu": True}, "preprocess_cfg": preprocessing}))
    monkeypatch.setattr(
        open_clip.factory, "download_pretrained_from_hf", lambda _, filename=file.name, **__: str(tmp_path / filename)
    )
    expected, _ = reference(picture, f"local-dir:{tmp_path}")
    eyes = [ClipEye(name, ()) for name in (f"local-dir:{tmp_path}", "hf-hub:some/model", f"ViT-B-32/{file}")]
    assert all(eye.embed([picture]) == pytest.approx(expected, abs=1e-6) for eye in eyes)
    assert len({eye.identity for eye in eyes}) == 1

    file.unlink()  # OpenCLIP itself would go on with random weights
    with pytest.raises(WordsightError, match="can't load"):
        ClipEye(f"local-dir:{tmp_path}", ())


@pytest.mark.parametrize(
    "text", ["{", "[]", '{"preprocess_cfg": {"men": 1}}', '{"preprocess_cfg": {"std": [0, 0, 0]}}']
)
def test_a_bad_config_is_an_error(publish, tmp_path, text):
    file = publish("ViT-B-32")
    (tmp_path / "open_clip_config.json").write_text(text)
    with pytest.raises(WordsightError, match=r"open_clip_config\.json|std"):
        ClipEye(f"ViT-B-32/{file}", ())


def test_half_precision_stays_close(publish, picture, monkeypatch):
    publish("ViT-B-32")
    single = ClipEye("ViT-B-32/openai", ())
    monkeypatch.setattr("wordsight.eyes.models.clip._has_fast_halves", lambda device: True)
    half = ClipEye("ViT-B-32/openai", ())
    assert 0 < np.abs(half.embed([picture]) - single.embed([picture])).max() < 0.01
    assert half.batch > single.batch


def test_the_short_name_gives_the_tags_own_scores(publish, picture):
    architecture, tag = DEFAULT.split("/")
    publish(architecture)
    chances = dict(zip(WORDS, reference(picture, architecture, tag)[1].softmax(-1)[0].tolist(), strict=True))
    words = Agent(eye="clip", lexicon=WORDS).words(picture, 3)
    assert dict(zip(words, words.scores, strict=True)) == pytest.approx(chances, rel=0.02)
