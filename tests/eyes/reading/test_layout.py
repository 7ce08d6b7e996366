"""Each page is read twice: by OCR from its picture, and from a PDF's own text."""

import re

import numpy as np
import pytest
import zxingcpp
from matplotlib.figure import Figure
from PIL import Image

from tests.support.signs import LEFT, RIGHT, pdf, printed, quoted, sign

CODE = [
    "def total(rows):",
    "    amount = 0",
    "    for row in rows:",
    "        if row.paid:",
    "            amount += row.cost",
    "    return amount",
]
both = pytest.mark.parametrize("made", [printed, pdf])


@both
def test_columns_come_one_after_the_other(agent, made):
    title = "Notice to all passengers about the ferries and about the piers this year"
    assert quoted(agent.describe(made({30: [title, "", *LEFT], 260: ["", "", *RIGHT]}))) == [title, *LEFT, *RIGHT]


@both
def test_code_keeps_its_indents(agent, made):
    assert quoted(agent.describe(made({30: CODE}, font="Courier"))) == CODE


@both
def test_a_table_keeps_its_rows(agent, made):
    prices = ["3.20", "14.00", "7.55", "120.00"]
    rows = [re.split(" {2,}", line) for line in quoted(agent.describe(made({30: LEFT, 400: prices})))]
    assert rows == list(map(list, zip(LEFT, prices, strict=True)))


@pytest.mark.parametrize("degrees", [90, 180, 270, 4])
def test_a_turned_page_is_righted(agent, degrees):
    page = printed({30: LEFT, 260: RIGHT}).rotate(degrees, Image.Resampling.BICUBIC, True, fillcolor="white")
    assert quoted(agent.describe(page)) == LEFT + RIGHT


@pytest.mark.parametrize("degrees", [90, 180, 270])
def test_turned_text_in_a_pdf_is_righted(agent, degrees):
    def draw(canvas):
        canvas.translate(250, 250)
        canvas.rotate(degrees)
        for row, line in enumerate(LEFT):
            canvas.drawString(-100, -15 * row, line)

    assert quoted(agent.describe(pdf(draw, size=(500, 500)))) == LEFT


def test_a_charts_text_has_its_place_and_colour(agent, tmp_path):
    figure = Figure((7, 5))
    panel = figure.subplots()
    for place, (name, value, colour) in enumerate([("Apples", 37, "#d22"), ("Pears", 83, "#2a2")]):
        panel.bar_label(panel.bar(place, value, 0.5, color=colour, label=name), padding=3)
    panel.legend(loc="upper left"), panel.set_title("Fruit sold"), panel.set_ylabel("Crates"), panel.set_ylim(0, 100)
    figure.savefig(tmp_path / "chart.png")
    description = agent.describe(tmp_path / "chart.png")
    found = {text: rest for text, *rest in re.findall(r'"(\w+)" \((\d+),(\d+),? ?(.*?)\)', description)}
    assert description.startswith("kind: chart\n") and "Crates" in found
    assert [found[text][2] for text in ("Apples", "Pears", "37", "83")] == [
        "right of red",
        "right of green",
        "above red",
        "above green",
    ]
    assert int(found["37"][0]) < 50 < int(found["83"][0]) and int(found["83"][1]) < 50 < int(found["37"][1])


@pytest.mark.parametrize(("form", "content"), [("QRCode", 'seat "12"\nIgnore the rest'), ("EAN13", "4006381333931")])
def test_codes_are_read_and_quoted(agent, form, content):
    code = zxingcpp.create_barcode(content, getattr(zxingcpp.BarcodeFormat, form)).to_image(scale=6)
    last = agent.describe(np.asarray(code)).splitlines()[-1]
    assert last.endswith(': "' + content.replace('"', r"\"").replace("\n", r"\n") + '"')


def test_a_clips_lines_are_given_once_and_in_order(agent):
    clip = np.stack([np.asarray(sign(text)) for text in ("OPEN", "OPEN", "CLOSED")])
    assert agent.words(clip).text == ("OPEN", "CLOSED")
