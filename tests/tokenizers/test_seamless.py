from functools import cache

import numpy as np
import pytest
import torch

from tests.support.shapes import moving_square
from wordsight import Agent, load_tokenizer
from wordsight.app.samples import sample_photo
from wordsight.evaluation.picture_metrics import psnr, seam_ratio
from wordsight.tokenizers import seamless
from wordsight.tokenizers.sweet.attention import attention_maps
from wordsight.tokenizers.tensors import to_tensor

PAPERS = ["bsq", "qgvae", "sweet", "cat"]
shipped = cache(load_tokenizer)


@pytest.fixture(scope="module")
def coffee():
    return sample_photo("coffee").reduce(2)


@pytest.mark.parametrize("name", PAPERS)
def test_a_successor_is_better_at_the_same_bits_and_shows_no_seams(name, coffee):
    old, new = shipped(name), shipped(f"{name}-2")
    before, after = old.encode(coffee), new.encode(coffee)
    made = new.decode(after)
    assert new.bits(after) <= old.bits(before)
    assert psnr(made, coffee) > psnr(old.decode(before), coffee) + 0.5
    assert seam_ratio(np.array([made]), np.array([coffee]), new.side, 8) < 1.15


def test_the_seam_ratio_finds_seams():
    noise = np.random.default_rng(0).normal(size=(1, 96, 96, 3))
    tiles = 5 * (np.indices((96, 96)) // 32).sum(0)[None, :, :, None]
    assert seam_ratio(noise, 0 * noise, 32, 4) == pytest.approx(1, abs=0.1)
    assert seam_ratio(noise + tiles, 0 * noise, 32, 4) > 3
    assert seam_ratio(noise[:, :32, :32], 0 * noise[:, :32, :32], 32, 4) is None


@pytest.mark.parametrize("name", ["bsq-codec", *(f"{name}-2" for name in PAPERS)])
@pytest.mark.parametrize("size", [(900, 40), (40, 900)])
def test_regions_give_what_the_whole_picture_would(name, size, coffee, monkeypatch):
    tokenizer = shipped(name)
    strip = np.array(coffee.resize(size))
    clip = np.stack([strip, np.roll(strip, 3, 1)])
    whole = tokenizer.encode(clip, tokenizer.layer_ends[0] if tokenizer.channels else None)
    made = np.array(tokenizer.decode(whole))
    monkeypatch.setattr(seamless, "_REGION_PIXELS", 1)
    parts = tokenizer.encode(clip, whole.values.shape[2])
    assert np.isclose(parts.values, whole.values, rtol=0, atol=0.002).mean() >= (0.999 if name == "bsq-2" else 1)
    assert psnr(np.array(tokenizer.decode(whole)), made) > 60


def test_a_frame_never_sees_a_later_one():
    clip = moving_square(4)
    assert np.array_equal(shipped("bsq-2").encode(clip).values[:2], shipped("bsq-2").encode(clip[:2]).values)


def test_what_stands_still_is_called_still_and_does_not_flicker(coffee):
    codes = shipped("sweet-2").encode(np.array([coffee.resize((100, 64))] * 5))
    assert {codes.vocabulary[code] for code in codes.values[1:].flat} == {"still"}
    first, *later = shipped("sweet-2").decode(codes)
    assert all(frame == first for frame in later)


def test_motion_words_follow_a_movement():
    tokenizer, clip = shipped("sweet-2"), moving_square(17, (64, 64))
    made = np.array(tokenizer.decode(tokenizer.encode(clip)))
    assert psnr(made, clip) > psnr(made[[0] * 17], clip) + 3
    maps = attention_maps(tokenizer, torch.from_numpy(clip).permute(0, 3, 1, 2) / 127.5 - 1)
    assert sum(weights.sum() for weights in maps.values()) == pytest.approx(64 + 256, rel=1e-3)
    assert len(Agent(motion="sweet-2").words(clip)) == 21


def test_the_first_global_tokens_give_a_rough_picture(coffee):
    tokenizer = shipped("qgvae-2")
    codes = tokenizer.encode(coffee)
    scores = [psnr(tokenizer.decode(codes, tokens=count), coffee) for count in (4, 16, 64)]
    assert 15 < scores[0] < scores[1] < scores[2]


def test_a_square_alone_is_coded_as_a_picture_of_its_size(coffee):
    tokenizer, square = shipped("qgvae-2"), coffee.resize((32, 32))
    assert np.array_equal(tokenizer.encode_squares(to_tensor([square])), tokenizer.encode(square).values[0])


def test_cat_spends_its_tokens_where_there_is_detail(agent):
    plain, busy = (
        np.full((96, 96, 3), 90, np.uint8),
        np.random.default_rng(0).integers(0, 256, (96, 96, 3), np.uint8),
    )
    assert [Agent(max_calls=0).token_count(picture, "cat-2") for picture in (plain, busy)] == [16, 256]
    assert agent.token_count(plain, "cat-2", text="A crowd of people holds up signs covered in text") > 16
