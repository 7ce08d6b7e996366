import json
import shutil

import numpy as np
import pytest
import safetensors.torch
import torch
from PIL import Image

from tests.support.shapes import SHAPES, draw_shape
from wordsight import Agent, WordsightError
from wordsight.eyes.colours import colour_shares
from wordsight.eyes.models.clip import ClipEye
from wordsight.media.pictures import read_picture
from wordsight.training.codebooks import embed_codebook


def test_words_are_ranked_at_any_budget(agent, photo):
    words = agent.words(photo("cheetah.jpg"), 300)
    assert "cheetah" in words[:2]
    assert len(set(words)) == 300
    assert list(words.scores) == sorted(words.scores, reverse=True)
    assert agent.words(photo("cheetah.jpg"), 3) == words[:3]


def test_every_kind_of_media_gives_the_same_words(agent, photo):
    path = photo("cheetah1.jpg")
    forms = [path, str(path), path.read_bytes(), Image.open(path), np.asarray(Image.open(path))]
    assert len(set(agent.words(forms, 3))) == 1


def test_the_pyramid_puts_words_where_things_are(agent, photo):
    picture = read_picture(photo("tower.jpg")).resize((448, 448))
    picture.paste(read_picture(photo("cheetah1.jpg")).resize((224, 224)), (224, 224))
    words = agent.words(picture, pyramid=True)
    assert len(words) == len(words.boxes) == 21
    assert words.boxes[4] == (0.5, 0.5, 1, 1)
    assert {"cheetah", "leopard", "snow leopard", "jaguar"} & {words[4], words[15], words[20]}
    assert words[1] not in ("cheetah", "leopard")


def test_a_clips_words_keep_their_order_in_time(agent, photo):
    lion, cheetah = (np.asarray(read_picture(photo(name)).resize((224, 224))) for name in ("lion.jpg", "cheetah.jpg"))
    forward, backward = agent.words([np.stack([lion, lion, cheetah]), np.stack([cheetah, cheetah, lion])])
    assert forward.index("lion") < forward.index("cheetah")
    assert backward.index("cheetah") < backward.index("lion")
    times = [time for time, place in zip(forward.times, forward.places, strict=True) if not place]
    assert times == sorted(times)


def test_examples_are_looked_at_once_until_they_change(photo, tmp_path, monkeypatch):
    examples = {name: [shutil.copy(photo(f"{name}.jpg"), tmp_path / name)] for name in ("lion", "tower")}
    Agent().classify(photo("lion.jpg"), examples, method="match")
    later, seen = Agent(), []
    embed = later._models.eye.embed
    monkeypatch.setattr(later._models.eye, "embed", lambda pictures: seen.extend(pictures) or embed(pictures))
    later.classify(photo("lion.jpg"), examples, method="match")
    assert len(seen) == 1  # only the query
    shutil.copy(photo("cheetah.jpg"), tmp_path / "tower")
    assert later.classify(photo("cheetah1.jpg"), examples, method="match").label == "tower"


@pytest.mark.parametrize("name", ["red", "orange", "yellow", "green", "blue", "purple", "black", "white", "gray"])
def test_colour_names(name):
    assert next(iter(colour_shares(Image.new("RGB", (4, 4), name)))) == name


@pytest.fixture(scope="module")
def tiny_clip(tmp_path_factory):
    """A real OpenCLIP model, trained here on drawn shapes."""
    import open_clip

    folder = tmp_path_factory.mktemp("clip")
    config = {
        "embed_dim": 16,
        "vision_cfg": {"image_size": 32, "layers": 1, "width": 32, "head_width": 16, "patch_size": 8},
        "text_cfg": {"context_length": 8, "vocab_size": 49408, "width": 16, "heads": 2, "layers": 1},
    }
    (folder / "TinyShapes.json").write_text(json.dumps(config))
    open_clip.add_model_config(folder / "TinyShapes.json")
    torch.manual_seed(0)
    model, _, prepare = open_clip.create_model_and_transforms("TinyShapes")
    texts = open_clip.get_tokenizer("TinyShapes")([f"a photo of {word}" for word in (*SHAPES, "zebra")])
    optimizer, random = torch.optim.Adam(model.parameters(), 2e-3, fused=True), np.random.default_rng(0)
    for _ in range(150):
        pictures, words, scale = model(torch.stack([prepare(draw_shape(shape, random)) for shape in SHAPES * 6]), texts)
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(scale * pictures @ words.T, torch.arange(3).repeat(6)).backward()
        optimizer.step()
    safetensors.torch.save_file(model.state_dict(), folder / "weights.safetensors")
    return f"clip:TinyShapes/{folder}/weights.safetensors"


def test_a_clip_eye_names_and_classifies(tiny_clip, shapes):
    agent = Agent(eye=tiny_clip, lexicon=[*SHAPES, "zebra"])
    queries = [draw_shape(shape, np.random.default_rng(1), 64) for shape in SHAPES]
    assert [words[0] for words in agent.words(queries)] == list(SHAPES)
    assert [result.label for result in agent.classify(queries, shapes)] == list(SHAPES)
    assert [result.label for result in agent.classify(queries, labels=SHAPES, method="match")] == list(SHAPES)
    assert len(agent.words(queries[0], pyramid=True)) == 21


def test_lexicon_embeddings_are_cached(tiny_clip, monkeypatch):
    import open_clip

    first = ClipEye(tiny_clip[5:], SHAPES).embed_words(SHAPES)
    monkeypatch.setattr(open_clip.CLIP, "encode_text", None)
    assert np.array_equal(ClipEye(tiny_clip[5:], SHAPES).embed_words(SHAPES), first)
    assert embed_codebook(tiny_clip, SHAPES, 4).shape == (3, 4)


def test_building_a_lexicon(cli, tiny_clip, shapes, tmp_path):
    (tmp_path / "mine.txt").write_text(
        "circle\r\n\r\n square \r\ntriangle\r\nzebra\r\ncircle\r\nice\r\ntennis", "utf-16"
    )
    assert cli("lexicon", "mine.txt", "--phrases", "--out", "long.txt")[0] == 0
    extended = (tmp_path / "long.txt").read_text().splitlines()
    assert extended[:4] == [*SHAPES, "zebra"]
    assert any(" " in entry for entry in extended)
    assert (
        cli(
            "lexicon",
            "long.txt",
            "--pictures",
            shapes / "circle",
            "--eye",
            tiny_clip,
            "--min-pictures",
            6,
            "--out",
            "kept.txt",
        )[0]
        == 0
    )
    kept = (tmp_path / "kept.txt").read_text().splitlines()
    assert "circle" in kept
    assert len(kept) <= 5 < len(extended)


@pytest.mark.parametrize("name", ["clip:Nothing/x", "clip:ViT-B-32", "clip:ViT-B-32/gone.pt"])
def test_a_wrong_clip_name_is_explained(name, photo):
    with pytest.raises(WordsightError, match=r"architecture|ARCH|neither a file"):
        Agent(eye=name, lexicon=["a"]).words(photo("lion.jpg"))
