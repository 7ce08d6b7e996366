import numpy as np
import pytest
import torch

from tests.support.shapes import moving_square
from wordsight import WordsightError, load_tokenizer
from wordsight.evaluation.picture_metrics import psnr
from wordsight.media.clips import Frames
from wordsight.tokenizers.codefile import read_codes
from wordsight.tokenizers.sweet.attention import attention_maps
from wordsight.tokenizers.sweet.codebooks import LanguageCodebook
from wordsight.tokenizers.tensors import to_tensor
from wordsight.training.captions import caption_words


@pytest.fixture(scope="module")
def sweet():
    return load_tokenizer("sweet")


def test_a_window_takes_a_quarter_of_the_patch_grid(sweet):
    codes = sweet.encode(moving_square(17, (64, 64)))
    assert len(codes) == 5 * sweet.grid**2 / 4
    assert set(codes.words[:64]) <= set(sweet.config.appearance_words)
    assert set(codes.words[64:]) <= set(sweet.config.motion_words)


def test_appearance_comes_from_the_first_frame_alone(sweet):
    clip = moving_square(17, (64, 64))
    still, moving = sweet.encode(clip[0]), sweet.encode(clip)
    assert still.words == moving.words[:64]
    assert psnr(sweet.decode(still), sweet.decode(moving)[0]) > 50


@pytest.mark.parametrize("frames", [2, 17, 18, 19, 36])
def test_any_length_comes_back(sweet, frames):
    assert len(sweet.decode(sweet.encode(moving_square(frames)))) == frames


def test_motion_words_bring_motion_back(sweet, data):
    clip = np.array(list(Frames(data / "weizmann/train/jumping_jack/person1.mp4"))[:17])
    made = np.array(sweet.decode(sweet.encode(clip)))
    assert psnr(made, clip) > psnr(made[:1].repeat(17, 0), clip) + 1


def test_a_word_of_the_wrong_kind_is_named(sweet, tmp_path):
    (tmp_path / "words.txt").write_text("running " * 64)
    with pytest.raises(WordsightError, match="'running' stands where an appearance word"):
        sweet.decode(read_codes(tmp_path / "words.txt", "sweet")[0])


def test_attention_lies_where_and_when_things_move(sweet, cli, photo, tmp_path):
    clip = np.full((17, 64, 64, 3), 180, np.uint8)
    clip[5:, :8, :8] = 20
    codes = sweet.encode(clip).values.ravel()
    maps = attention_maps(sweet, to_tensor(list(Frames(clip))))
    assert sum(weights.sum() for weights in maps.values()) == pytest.approx(320)
    assert maps[codes[64]][1:, :2, :2].sum() == pytest.approx(maps[codes[64]].sum())
    assert cli("encode", photo("lion.jpg"), "--tokenizer", "sweet", "--attention", "seen.png")[0] == 0
    assert (tmp_path / "seen.png").exists()
    assert cli("encode", photo("lion.jpg"), "--attention", "seen.png")[0] == 2


def test_vocabularies_go_by_count_and_part_of_speech(monkeypatch):
    monkeypatch.setattr("wordsight.training.captions._MIN_WORDS", 1)
    captions = ["A brown dog is running quickly on the grass."] * 2 + ["A rare zebra."]
    words = caption_words(captions, " ".join(captions).replace(".", "").split(), min_count=2)
    assert (words.appearance, words.motion) == (("brown", "dog", "grass"), ("quickly", "running"))
    names = np.array([*words.appearance, *words.motion])
    pairs = {frozenset(pair) for pair in names[words.edges.T.numpy()]}
    assert {"brown", "quickly"} in pairs
    assert {"dog", "grass"} not in pairs  # six words apart


def test_a_word_hears_only_from_the_words_that_it_is_linked_to():
    book = LanguageCodebook(3, 1, 4, 4, 2)
    book.load_state_dict({"embeddings": torch.randn(3, 4), "edges": torch.tensor([[0], [1]])}, strict=False)
    before = book()
    book.embeddings[0] += 1
    assert (book() != before).any(1).tolist() == [True, True, False]
