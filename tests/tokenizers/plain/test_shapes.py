from contextlib import suppress
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.art import icon
from wordsight import WordsightError, load_tokenizer
from wordsight.evaluation.picture_metrics import psnr
from wordsight.media.pictures import to_rgb
from wordsight.tokenizers.plain.shapes import shapes_of
from wordsight.tokenizers.plain.svg import svg_of

SHAPES = load_tokenizer("shapes")


def painted(text, size=100):
    return SHAPES.decode(SHAPES.parse(text), size=size).convert("RGBA")


@pytest.mark.parametrize(
    ("line", "box"),
    [
        ("red box 10 20 30 40", (10, 20, 40, 60)),
        ("red box 40 60 -30 -40", (10, 20, 40, 60)),
        ("red oval 50 50 40 20", (30, 40, 70, 60)),
        ("red polygon 10 10 90 10 50 60", (10, 10, 90, 60)),
        ("red blob 50 10 90 50 50 90 10 50", (10, 10, 90, 90)),
        ("red line 10 20 50 80 50", (15, 45, 85, 55)),
    ],
)
def test_each_form_lies_where_it_says_at_any_size(line, box):
    for scale in (1, 7):
        np.testing.assert_allclose(painted(line, 100 * scale).getbbox(), np.multiply(box, scale), atol=1)


def test_later_shapes_cover_earlier_ones_and_air_rubs_out():
    picture = painted("red box 0 0 100 100\nblue oval 50 50 60 60\nair box 45 45 10 10")
    assert [picture.getpixel((x, 50)) for x in (5, 30)] == [(255, 0, 0, 255), (0, 0, 255, 255)]
    assert picture.getpixel((50, 50))[3] == 0
    assert len(picture.getcolors(1000)) > 10  # edges are smooth


@pytest.mark.parametrize("background", ["white", (0, 0, 0, 0)])
def test_an_icon_is_traced_as_the_shapes_that_drew_it(background):
    picture = icon(background=background)
    codes = SHAPES.encode(picture)
    assert [line.split()[:2] for line in codes.lines[-3:]] == [["tomato", "oval"], ["navy", "box"], ["gold", "polygon"]]
    assert psnr(to_rgb(SHAPES.decode(codes)), to_rgb(picture)) > 28
    assert (SHAPES.decode(codes).mode == "RGBA") == (background != "white")


def test_the_budget_holds(photo):
    assert [len(SHAPES.encode(photo("lion.jpg"), tokens)) for tokens in (1, 6)] == [1, 6]


@pytest.mark.parametrize(
    "line",
    [
        '"/><script>alert(1)</script> box 0 0 9 9',
        "url(http://example.com) box 0 0 9 9",
        'red box 0 0 9 9" onload="x',
        "red image 0 0 9 9",
        "red box 0 0 9",
        "red box 0 0 nan inf",
        "red polygon 1 2 3 4 5",
    ],
)
def test_only_known_words_and_numbers_are_taken(line):
    with pytest.raises(WordsightError, match="Shape 2"):
        SHAPES.parse(f"red box 0 0 9 9\n{line}")


NUMBERS = st.lists(st.sampled_from(["0", "-3", "50", "9999", ".5", "7."]), min_size=4, max_size=9)


@given(st.sampled_from(["red", "air", "#abc"]), st.sampled_from(["box", "oval", "polygon", "blob", "line"]), NUMBERS)
def test_whatever_parses_can_be_painted(colour, kind, numbers):
    with suppress(WordsightError):
        codes = SHAPES.parse(" ".join([colour, kind, *numbers]), (20, 10))
        assert SHAPES.decode(codes).size == (20, 10)
        assert "nan" not in ElementTree.canonicalize(svg_of(shapes_of(codes), {}, codes.size))
