from pathlib import Path

import pytest
from PIL import Image

from tests.support.art import art, icon, looks

SPRITE = art("air teal\ngold teal", 4)


@pytest.mark.parametrize("resave", [str, lambda text: "\ufeff" + text.replace("\n", " \r\n") + "\r\n"])
def test_a_code_file_of_pixels(cli, resave):
    SPRITE.save("a.png")
    assert cli("encode", "a.png", "--tokenizer", "pixels", "--out", "a.txt")[0] == 0
    text = Path("a.txt").read_text()
    assert text.splitlines()[1:] == ["air teal", "gold teal"]
    Path("a.txt").write_bytes(resave(text).encode())
    assert cli("decode", "a.txt", "--out", "b.png")[0] == 0
    assert looks(Image.open("b.png")) == looks(SPRITE)


def test_changed_words_need_a_flag(cli):
    SPRITE.save("a.png")
    Path("a.txt").write_text(cli("encode", "a.png", "--tokenizer", "pixels")[1].replace("gold teal", "gold pink"))
    assert "--edited" in cli("decode", "a.txt")[2]
    assert cli("decode", "a.txt", "--edited", "--size", 2)[0] == 0
    assert looks(Image.open("decoded.png")) == looks(art("air teal\ngold pink"))


def test_words_with_no_header(cli):
    Path("a.txt").write_text("red oval 50 50 40 40\n")
    assert cli("decode", "a.txt", "--tokenizer", "shapes", "--size", 50)[0] == 0
    assert Image.open("decoded.png").getbbox() == (15, 15, 35, 35)


def test_an_svg_holds_its_words_until_its_markup_is_changed(cli):
    icon().save("a.png")
    cli("encode", "a.png", "--tokenizer", "shapes", "--out", "a.txt")
    for codes, out in (("a.txt", "a.svg"), ("a.txt", "direct.png"), ("a.svg", "through.png")):
        assert cli("decode", codes, "--out", out)[0] == 0
    assert Image.open("direct.png") == Image.open("through.png")
    Path("a.svg").write_text(Path("a.svg").read_text().replace("<ellipse", "<ellipse opacity='0.5'"))
    assert "not an SVG as wordsight wrote it" in cli("decode", "a.svg")[2]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("decode a.txt --out b.svg", "only shapes"),
        ("decode a.txt --layers 1", "trained tokenizers"),
        ("decode a.txt --tokenizer shapes", "written in pixels"),
        ("encode a.png --tokenizer pixels --compact", "no compact form"),
        ("encode a.png --tokenizer shapes --tokens auto", "needs a trained tokenizer"),
    ],
)
def test_what_only_other_tokenizers_do(cli, command, message):
    SPRITE.save("a.png")
    cli("encode", "a.png", "--tokenizer", "pixels", "--out", "a.txt")
    code, _, errors = cli(*command.split())
    assert code
    assert message in errors
