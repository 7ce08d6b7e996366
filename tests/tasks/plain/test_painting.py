import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageDraw

from tests.support.art import art, icon, looks, random_art
from tests.support.fake_api import saying
from tests.support.own_models import Replies
from wordsight import Agent, DeclinedError, UsageError
from wordsight.media.pictures import read_picture

BOAT = "skyblue box 0 0 100 100\nwhite polygon 50 10 50 60 20 60"
PAIRS = [(art("red blue\nblack black", 8), art("blue red\nblack black", 8))]
NEW = art("black red\nblue black", 8)


def filled(word):
    """Replies with as many rows of this word as the prompt asks for."""

    def reply(prompt):
        rows, width = map(int, re.findall(r"(\d+) rows of (\d+) words", prompt)[-1])
        return "\n".join([" ".join([word] * width)] * rows)

    return reply


def test_a_text_alone_is_drawn_in_shapes_in_one_call(tmp_path):
    llm = Replies(BOAT)
    (boat,) = Agent(llm).draw("a {{ boat }}")
    assert (boat.tokenizer, boat.codes.text, boat.usage.calls, boat.image.size) == ("shapes", BOAT, 1, (512, 512))
    assert "a {{ boat }}" in llm.prompts[0]
    boat.save(tmp_path / "boat.png")
    assert Image.open(tmp_path / "boat.png").getpixel((230, 250)) == (255, 255, 255)


@pytest.mark.parametrize(
    "reply",
    [
        f"Here is your boat:\n\n```text\n{BOAT}\n```\nI hope you like it!",
        f"```\nred box 0 0 1 1\n```\nOn second thoughts:\n```\n{BOAT}\n```",
        "1. SkyBlue box 0, 0, 100, 100  # sky\r\n2. `white polygon (50,10) (50,60) (20,60)` // sail",
        f"<think>\nred box 0 0 5 5\n</think>\n{BOAT}\n<script>alert(1)</script>",
    ],
)
def test_shapes_as_chat_models_write_them(reply):
    assert Agent(Replies(reply)).draw("a boat")[0].codes.text == BOAT


def test_a_bad_shape_is_asked_for_again_alone_and_keeps_its_place():
    llm = Replies(f"skyish box 0 0 100 100\n{BOAT.splitlines()[1]}", "skyblue box 0 0 100 100")
    assert Agent(llm).draw("a boat")[0].codes.text == BOAT
    assert "'skyish' is no CSS colour name" in llm.prompts[1]


def test_a_shape_that_stays_bad_is_left_out_with_a_warning(caplog):
    (boat,) = Agent(Replies(f"{BOAT}\nred star 1 2 3 4", "red star 1 2 3 4")).draw("a boat")
    assert (boat.codes.text, boat.usage.calls) == (BOAT, 3)
    assert "did not correct 1 of its 3 shapes" in caplog.text


@pytest.mark.parametrize("tokenizer", ["shapes", "pixels"])
@pytest.mark.parametrize("reply", ["I can't draw.", '<svg><rect width="9" height="9"/></svg>'])
def test_nothing_usable_is_an_error(tokenizer, reply):
    with pytest.raises(DeclinedError, match="no usable"):
        Agent(Replies(reply)).draw("a boat", tokenizer=tokenizer)


@pytest.mark.parametrize(("decoding", "counts"), [("par", [2, 3, 4]), ("pnar", [2, 4])])
def test_shapes_from_coarse_to_fine(decoding, counts):
    llm, stages = Replies(BOAT, "red oval 9 9 9 9", "blue oval 5 5 5 5", "done"), []
    Agent(llm).draw("a boat", decoding=decoding, on_stage=stages.append)
    assert [len(stage.codes) for stage in stages] == counts
    assert all(BOAT in prompt for prompt in llm.prompts[1:])
    assert ("red oval" in llm.prompts[2]) == (decoding == "par")


def test_start_keeps_the_words_of_an_earlier_result_or_its_svg(tmp_path):
    llm = Replies(BOAT, BOAT.replace("skyblue", "navy"))
    (day,) = Agent(llm).draw("a boat")
    day.save(tmp_path / "day.svg")
    for start in (day, tmp_path / "day.svg"):
        (night,) = Agent(llm).draw("make it night", start=start)
        assert BOAT in llm.prompts[-1]
        assert night.image.getpixel((0, 0)) == (0, 0, 128)


def test_start_may_be_a_file_of_either_kind():
    llm = Replies("tomato oval 50 50 9 9", "black black\nblue black")
    traced, changed = (Agent(llm).draw("make it night", start=start)[0] for start in (icon(), NEW))
    assert (traced.tokenizer, traced.image.size, "navy box" in llm.prompts[0]) == ("shapes", (128, 128), True)
    assert looks(changed.image) == looks(art("black black\nblue black", 8))


def test_examples_show_a_style_under_their_files_names(tmp_path):
    for name, seed in (("red_apple_01", 0), ("pear", 1)):
        art(random_art(4, ("air", "red", "black"), seed), 2).save(tmp_path / f"{name}.png")
    llm = Replies(random_art(4, ("air", "yellow")))
    (banana,) = Agent(llm).draw("a banana", tmp_path)
    assert (banana.tokenizer, banana.label) == ("pixels", "")
    assert looks(banana.image) == looks(art(random_art(4, ("air", "yellow")), 2))
    assert f"red apple (4 rows of 4):\n{random_art(4, ('air', 'red', 'black'))}" in llm.prompts[0]
    with pytest.raises(UsageError, match="only shapes"):
        banana.save(tmp_path / "banana.svg")


@pytest.mark.parametrize(
    "reply",
    [
        "red black\nblack blue",
        "The rows are mirrored, so red goes first.\n\nAfter:\n```\nRed, black\nblack, blue\n```",
        "Row 1: red black\n\nRow 2: black blue",
        "blue blue\nblue blue\n\nNo, that is wrong:\nred black\nblack blue",
    ],
)
def test_the_llm_decides_every_cell_of_a_transform(reply):
    result = Agent(Replies(reply)).transform(NEW, PAIRS)
    assert (result.tokenizer, result.usage.calls) == ("pixels", 1)
    assert looks(result.image) == looks(art("red black\nblack blue", 8))


def test_a_result_may_differ_in_size():
    pairs = [(PAIRS[0][0], art("red blue red", 8))]
    assert looks(Agent(Replies("blue\nred")).transform(NEW, pairs).image) == looks(art("blue\nred", 8))


@pytest.mark.parametrize("bad", ["black", "black bleu"])
def test_a_bad_row_is_asked_for_again_alone(bad):
    llm = Replies(f"red black\n{bad}", "black blue")
    assert Agent(llm).transform(NEW, PAIRS).codes.text == "red black\nblack blue"
    assert f"Row 2 of the result was written as: {bad}" in llm.prompts[1]


def test_a_reply_that_stops_early_is_carried_on():
    llm = Replies("red black", "black blue")
    assert Agent(llm).transform(NEW, PAIRS).codes.text == "red black\nblack blue"
    assert "only its rows 2 to 2" in llm.prompts[1]


def test_masked_cells_are_unknown_and_the_others_are_kept(digits):
    digit, mask, llm = digits["7"][0].convert("RGB"), Image.new("L", (28, 28)), Replies(filled("red"))
    mask.paste(255, (4, 20, 10, 24))
    made = np.asarray(Agent(llm).restore(digit, digits["1"], "mask", mask).image)
    is_hidden = np.asarray(mask) > 0
    assert (made[is_hidden] == (255, 0, 0)).all()
    assert (made[~is_hidden] == np.asarray(digit)[~is_hidden]).all()
    assert llm.prompts[0].count("unknown") == 24 + 1
    # What lies under the mask never reaches the prompt.
    Agent(llm).restore(Image.composite(Image.new("RGB", (28, 28), "lime"), digit, mask), digits["1"], "mask", mask)
    assert llm.prompts[0] == llm.prompts[1]


def test_a_picture_is_never_its_own_example():
    llm, other = Replies(filled("red")), art("gold red\nred red", 8)
    Agent(llm).restore(NEW, [NEW.copy(), other])
    assert llm.prompts[0].count("Example (") == 1


@pytest.mark.parametrize(("decoding", "rounds"), [("auto", 8), ("par", 8), ("pnar", 2)])
def test_a_large_grid_goes_from_coarse_to_fine(decoding, rounds):
    llm, stages = Replies(filled("teal"), filled("pink")), []
    Agent(llm).draw("a wall", tokenizer="pixels", size=40, decoding=decoding, on_stage=stages.append)
    assert (len(stages), len(llm.prompts)) == (rounds, 8)
    assert [set(stage.words) for stage in (stages[0], stages[-1])] == [{"teal"}, {"pink"}]
    assert {stage.image.size for stage in stages} == {(40, 40)}
    assert all("teal teal" in prompt for prompt in llm.prompts[1:])
    assert ("pink pink" in llm.prompts[-1]) == (decoding != "pnar")


def test_pictures_are_reduced_to_fit_the_context(photo, caplog):
    llm = Replies(filled("gray"), context=2000)
    result = Agent(llm).restore(photo("lion.jpg"), tokenizer="pixels")
    assert result.image.size == read_picture(photo("lion.jpg")).size
    assert "were reduced to" in caplog.text


def test_the_defaults_choose(agent, classes, digits, photo):
    def taken(reply, media, examples=None, **options):
        return Agent(Replies(reply)).restore(media, examples, **options).tokenizer

    digit = digits["3"][0]
    assert taken(filled("black"), digit, digits["3"][1:]) == taken(filled("black"), NEW) == "pixels"
    assert taken(BOAT, icon()) == "shapes"
    poster = icon(side=400)
    ImageDraw.Draw(poster).text(
        (4, 4), "Shapes would lose\nall of these letters,\nso it keeps its pixels", "black", font_size=16
    )
    assert taken("", poster) == "photos"
    assert taken("", read_picture(photo("lion.jpg")).reduce(4)) == "photos"
    assert taken("", digit, tokenizer="digits") == agent.restore(digit, digits["3"][1:]).tokenizer == "digits"


def test_the_bundled_llm_says_which_flag_would_help(agent, digits):
    for arguments in ({}, {"examples": digits, "start": NEW}):
        with pytest.raises(UsageError, match="--llm"):
            agent.draw("a lighthouse", **arguments)


def test_a_modest_llm_is_said_to_be_too_small(caplog):
    Agent(Replies("gold oval 50 50 20 20", parameters=15 * 10**8, score=lambda *_: [])).draw("the sun")
    assert "may be too small" in caplog.text


@pytest.mark.parametrize(("parameters", "tokenizer"), [(15 * 10**8, "photos"), (7 * 10**9, "pixels"), (None, "pixels")])
def test_a_weak_llm_keeps_the_draft_where_there_is_one(digits, parameters, tokenizer):
    llm = Replies(("black " * 28 + "\n") * 28, parameters=parameters, score=lambda *_: [])
    assert Agent(llm).restore(digits["3"][0]).tokenizer == tokenizer


def test_an_exact_engine_is_held_to_valid_words(agent):
    pairs = [(PAIRS[0][0], art("red blue red", 8))]
    mask = Image.fromarray(np.array([[0, 255], [0, 0]], np.uint8)).resize(NEW.size, Image.Resampling.NEAREST)
    filled_in = agent.restore(NEW, None, "mask", mask, tokenizer="pixels")
    assert (filled_in.usage.calls, filled_in.words[::2]) == (1, ["black", "blue"])
    assert set(agent.transform(NEW, PAIRS, "pixels").words) <= {"red", "blue", "black"}
    assert set(agent.transform(NEW, pairs, "pixels").words) <= {"red", "blue", "black"}
    (drawn,) = agent.draw("a ball", {"ball": [icon()]}, "shapes", segment=2, decoding="pnar", max_examples=1)
    assert drawn.usage.calls == 4  # none was asked for again


def test_a_hosted_model_may_reason_unless_the_user_has_chosen(hosted):
    for reasoning, asked in ((None, "low"), ("high", "high"), ("none", "none")):
        hosted.script = [saying(BOAT)]
        Agent("openai:modern", reasoning=reasoning).draw("a boat")
        assert hosted.requests[-1]["reasoning_effort"] == asked


def test_the_command_line(cli, hosted):
    hosted.script = [saying(BOAT), saying(BOAT.replace("skyblue", "navy"))]
    code, output, errors = cli("draw", "a boat", "--llm", "openai:modern", "--out", "boat.svg")
    assert (code, output.strip(), errors.strip()) == (0, "boat.svg", "Tokenizer: shapes")
    assert '<polygon points="50 10 50 60 20 60" fill="#ffffff"/>' in Path("boat.svg").read_text()
    night = ("draw", "make it night", "--start", "boat.svg", "--llm", "openai:modern")
    assert '"tokenizer": "shapes"' in cli(*night, "--size", 64, "--json")[1]
    assert Image.open("drawing.png").size == (64, 64)
    assert cli(*night, "--out", "boat.svg")[0]  # its own input is not overwritten
