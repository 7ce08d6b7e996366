import socket

import numpy as np
import pytest
from PIL import Image

from tests.support.signs import sign
from wordsight import Agent
from wordsight.eyes.ocr import TextReader


@pytest.fixture(scope="module")
def reader():
    return TextReader()


def test_a_receipts_rows_stay_together_and_nothing_connects(monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("OCR opened a connection"))
    receipt = sign("Coffee                3.20\nTOTAL                3.20")
    assert TextReader().lines([receipt]).tolist() == ["Coffee 3.20", "TOTAL 3.20"]


@pytest.mark.parametrize("size", [(1, 1), (3000, 2)])
def test_a_picture_with_no_text_has_no_lines(reader, size):
    assert reader.lines([Image.new("RGB", size, "white")]).tolist() == []


def test_a_clips_lines_are_given_once_and_in_order(reader):
    clip = np.stack([np.asarray(sign(text)) for text in ("OPEN", "OPEN", "CLOSED")])
    assert reader.lines(list(map(Image.fromarray, clip))).tolist() == ["OPEN", "CLOSED"]


def test_text_joins_the_features_only_when_asked_for(agent):
    assert agent._models.sight.features([sign("EXIT")])[0].text == ()
    for _ in ("read", "from the cache"):
        assert Agent(ocr=True)._models.sight.features([sign("EXIT")], cached=True)[0].text == ("EXIT",)
