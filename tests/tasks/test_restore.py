import io
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from skimage import data, restoration

from tests.support.choosing import Chooses
from wordsight import Agent, WordsightError, load_tokenizer
from wordsight.app.samples import sample_digits
from wordsight.evaluation.picture_metrics import psnr
from wordsight.media.damage import apply_damage, blurred, corrupt, noisy
from wordsight.tasks.restore.alignment import Move, shift_from_margins, turn_from_corners
from wordsight.tasks.restore.imputation import Imputer


@pytest.fixture(scope="module")
def cat():
    return Image.fromarray(data.chelsea()).resize((225, 150), Image.Resampling.LANCZOS)


@pytest.fixture(scope="module")
def two():
    return sample_digits(1, seed=5)["2"][0]


def as_jpeg(picture):
    picture.save(file := io.BytesIO(), "JPEG", quality=85)
    return Image.open(file).convert("RGB")


@pytest.mark.parametrize("noise", [0.04, 0.15])
def test_noise_of_unknown_strength_is_removed_better_than_by_non_local_means(agent, cat, noise):
    damaged = noisy(cat, noise, np.random.default_rng(0))
    filtered = restoration.denoise_nl_means(np.asarray(damaged) / 255, 5, 6, 0.6 * noise, sigma=noise, channel_axis=-1)
    result = agent.restore(damaged)
    assert psnr(result.image, cat) > psnr(255 * filtered, cat) + 0.5
    assert result.usage.calls == 0
    assert psnr(agent.restore(as_jpeg(damaged)).image, cat) > psnr(as_jpeg(damaged), cat) + 2


@pytest.mark.parametrize("blur", [1, 2.5])
def test_blur_of_unknown_strength_is_reduced(agent, cat, blur):
    damaged = blurred(cat, blur)
    assert psnr(agent.restore(damaged, damage="blur").image, cat) > psnr(damaged, cat) + 1.5


@pytest.mark.parametrize("damage", ["noise", "blur", "shift", "rotation"])
def test_a_clean_photo_comes_back_all_but_unchanged(agent, cat, damage):
    assert psnr(agent.restore(cat, damage=damage).image, cat) > 38


@pytest.mark.parametrize("size", [(1, 1), (3, 200), (70, 33)])
@pytest.mark.parametrize("damage", ["noise", "blur", "mask", "shift", "rotation"])
def test_any_size_comes_back(cat, size, damage):
    mask = Image.new("L", size)
    mask.paste(255, (0, 0, size[0] // 2, size[1] // 2))
    result = Agent(Chooses(0)).restore(cat.resize(size), [cat], damage, mask if damage == "mask" else None)
    assert result.image.size == size


def test_tiles_leave_no_seam(agent, cat, monkeypatch):
    damaged = blurred(cat, 1.5)
    whole = agent.restore(damaged, damage="blur").image
    monkeypatch.setattr("wordsight.tasks.restore.unet._TILE", 64)
    assert psnr(agent.restore(damaged, damage="blur").image, whole) > 45


def test_a_hole_is_filled_from_its_own_picture(agent, cat):
    damaged, mask = apply_damage(cat, "scratch", np.random.default_rng(0))
    inside, wanted = np.asarray(mask) > 0, np.asarray(cat)
    smooth = 255 * restoration.inpaint_biharmonic(np.asarray(damaged) / 255, inside, channel_axis=-1)
    result = agent.restore(damaged, damage="mask", mask=mask)
    assert psnr(np.asarray(result.image)[inside], wanted[inside]) > psnr(smooth[inside], wanted[inside])
    assert result.prompt.count("Before:") == result.prompt.count("After:") == 4


@pytest.mark.parametrize("tokenizer", ["photos", "bsq", "qgvae"])
def test_pixels_outside_a_mask_are_untouched_and_those_inside_unseen(cat, tokenizer):
    mask = Image.new("1", cat.size)
    mask.paste(1, (30, 20, 70, 50))
    blanked = Image.composite(Image.new("RGB", cat.size, "lime"), cat, mask)
    results = Agent(Chooses(0)).restore([cat, blanked], None, "mask", mask, tokenizer)
    outside = ~np.asarray(mask)
    assert np.array_equal(np.asarray(results[0].image)[outside], np.asarray(cat)[outside])
    assert results[0].image == results[1].image
    assert results[0].image != Agent(Chooses(-1)).restore(cat, None, "mask", mask, tokenizer).image


def test_a_shift_moves_the_real_pixels(cat):
    restored = Agent(Chooses(0)).restore(Move(21, -9).apply(cat), damage="shift").image
    assert restored.crop((0, 9, 204, 150)) == cat.crop((0, 9, 204, 150))


@pytest.mark.parametrize("colour", ["black", "white"])
@pytest.mark.parametrize("degrees", [-44, -3.3, 17.5])
def test_moves_are_read_from_the_margins_of_a_jpeg(cat, degrees, colour):
    turned = as_jpeg(cat.rotate(degrees, Image.Resampling.BICUBIC, fillcolor=colour))
    assert turn_from_corners(turned).degrees == pytest.approx(-degrees, abs=0.3)
    assert shift_from_margins(as_jpeg(cat.rotate(0, translate=(-13, 21), fillcolor=colour))) == Move(13, -21)


@pytest.mark.parametrize("damage", ["noise", "blur", "mask", "shift", "rotation"])
def test_restoring_digits_beats_the_damaged_picture(agent, two, damage):
    damaged, mask = apply_damage(two, damage, np.random.default_rng(0))
    restored = agent.restore(damaged, sample_digits(20), damage, mask).image
    assert psnr(restored, two) > psnr(damaged, two) + 1


def test_restoring_corrupted_codes(agent, two):
    tokenizer = load_tokenizer("digits")
    codes = tokenizer.encode(two)
    codes = replace(codes, values=corrupt(codes.values, tokenizer.codebook_size, 0.3, np.random.default_rng(0)))
    restored = agent.restore(codes, sample_digits(20), "tokens").image
    assert psnr(restored, two) > psnr(tokenizer.decode(codes), two) + 2


@pytest.mark.parametrize("share", [0, 0.2, 0.5])
def test_the_share_of_bad_tokens_is_estimated(share):
    tokenizer, random = load_tokenizer("digits"), np.random.default_rng(0)
    codes = np.stack([c.values[0, 0] for group in sample_digits(20).values() for c in tokenizer.encode(group)])
    damaged = [corrupt(row, tokenizer.codebook_size, share, random) for row in codes[::20]]
    found = [Imputer(tokenizer, row, np.delete(codes, np.s_[::20], 0)).impute(row)[1] for row in damaged]
    assert np.mean(found) == pytest.approx(share, abs=0.12)


def test_bad_requests(agent, digits):
    one, others = digits["1"][0], digits["2"]
    for arguments, cause in (
        ((others, "mask"), "go together"),
        ((others, "mask", Image.new("L", (5, 5))), "the mask is 5x5"),
        ((others, "mask", Image.new("L", one.size, 255)), "all white"),
        ((others, "fire"), "Unknown damage"),
        (([one], "tokens"), "needs examples"),
    ):
        with pytest.raises(WordsightError, match=cause):
            agent.restore(one, *arguments, tokenizer="digits")
