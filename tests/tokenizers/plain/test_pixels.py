import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from tests.support.art import art, looks, random_art
from wordsight import UsageError, WordsightError, load_tokenizer
from wordsight.evaluation.picture_metrics import psnr
from wordsight.media.pictures import read_picture, to_rgb

PIXELS = load_tokenizer("pixels")
HEART = "air red red air\nred white red red"


def test_enlarged_art_reads_as_its_cells_and_keeps_its_size_and_transparency():
    codes = PIXELS.encode(art(HEART, 8))
    assert (codes.text, len(codes), codes.words[:2]) == (HEART, 8, ["air", "red"])
    assert looks(PIXELS.decode(codes)) == looks(art(HEART, 8))
    assert looks(PIXELS.decode(codes, size=4)) == looks(art(HEART))


@given(st.integers(1, 32), st.integers(1, 70), st.integers(1, 40), st.integers(1, 5), st.integers(0, 99))
def test_up_to_32_colours_come_back_exactly(count, width, height, cell, seed):
    random = np.random.default_rng(seed)
    colours = random.integers(0, 256 if seed % 2 else 4, (count, 4), np.uint8)
    colours[:, 3] = random.choice([0, 90, 255, 255], count)
    picture = Image.fromarray(colours[random.integers(count, size=(height, width))].repeat(cell, 0).repeat(cell, 1))
    codes = PIXELS.encode(picture)
    assert looks(PIXELS.decode(codes)) == looks(picture)
    assert PIXELS.parse(codes.text, codes.size, codes.palette) == codes


def test_a_colour_goes_by_its_nearest_name_and_near_colours_by_different_ones():
    picture = Image.fromarray(np.array([[(250, 5, 5), (2, 2, 130), (0, 0, 0), (1, 1, 1)]], np.uint8))
    assert PIXELS.encode(picture).words == ["red", "navy", "black", "black2"]


@pytest.mark.parametrize(("side", "kind"), [(100, "PNG"), (144, "JPEG")])
def test_cells_are_found_at_an_uneven_scale_and_in_a_jpeg(side, kind):
    text, file = random_art(12, ("black", "white", "gold")), io.BytesIO()
    art(text).convert("RGB").resize((side, side), Image.Resampling.NEAREST).save(file, kind, quality=92)
    assert PIXELS.encode(file.getvalue()).text == text


def test_pictures_at_hand_share_their_cell_size_and_their_words():
    blocks, detailed = art("red red\nred red", 6), art("red blue\nblue red", 6)
    assert [codes.text for codes in PIXELS.encode_together([blocks, detailed])] == [
        "red red\nred red",
        "red blue\nblue red",
    ]


def test_a_photo_is_reduced(photo):
    picture = read_picture(photo("lion.jpg"))
    codes = PIXELS.encode(picture)
    assert 900 < len(codes) <= 1024
    assert len(set(codes.words)) <= 32
    blocks = picture.reduce(8).resize(picture.size, Image.Resampling.NEAREST)
    assert psnr(PIXELS.decode(codes), picture) > psnr(blocks, picture) - 0.5
    assert len(PIXELS.encode(picture, 100)) <= 100


@pytest.mark.parametrize(
    ("text", "message"), [("", "no rows"), ("red red\nred", "Row 2 has 1 words"), ("red\nrde", "Row 2: 'rde' is no")]
)
def test_bad_rows_are_named(text, message):
    with pytest.raises(WordsightError, match=message):
        PIXELS.parse(text)


def test_wrong_codes_and_arguments():
    with pytest.raises(WordsightError, match="another model"):
        PIXELS.decode(load_tokenizer("shapes").parse("red box 0 0 9 9"))
    with pytest.raises(UsageError, match="not ordered"):
        PIXELS.decode(PIXELS.parse(HEART), tokens=2)
    with pytest.raises(UsageError, match="size"):
        PIXELS.decode(PIXELS.parse(HEART), size=10**6)


def test_real_puzzles_and_sprites(data):
    for path in sorted(data.glob("grids/*/before.png")):
        assert PIXELS.decode(PIXELS.encode(path)) == read_picture(path)
    for path in sorted(data.glob("sprites/*/*.png")):
        assert psnr(to_rgb(PIXELS.decode(PIXELS.encode(path))), read_picture(path)) >= 27
