import json

import pytest
from PIL import Image

from wordsight import WordsightError

PLAIN, BUSY = "An empty white wall", "A crowd of people holding signs on a busy street"


def test_a_busy_text_scores_above_a_plain_one(agent):
    plain, busy = agent.complexity(text=PLAIN), agent.complexity(text=BUSY)
    assert 1 < plain.score < busy.score < 9
    assert (plain.faces, plain.text, busy.faces, busy.text) == (False, False, True, True)
    assert PLAIN in plain.prompt
    with pytest.raises(WordsightError, match="a picture, a text or both"):
        agent.complexity()


def test_a_picture_gets_its_caption_from_the_agent(agent, photo):
    result = agent.complexity(photo("lion.jpg"))
    assert "lion" in result.caption.lower()
    assert result.usage.calls == 2


@pytest.mark.parametrize(("tokenizer", "counts"), [("cat", [16, 256]), ("photos", [21, 341])])
def test_the_score_chooses_the_tokens(agent, tokenizer, counts):
    picture = Image.new("RGB", (64, 64), "white")
    crowded = "A crowd of smiling people holds up signs and banners in a busy market full of colourful stalls"
    few, many = (len(agent.encode(picture, tokenizer, text=text)) for text in (PLAIN, crowded))
    assert counts[0] == few < many <= counts[1]


@pytest.mark.parametrize(("score", "count"), [(1, 1), (None, 5), (9, 21)])
def test_an_auto_budget_is_a_depth_of_the_pyramid(agent, photo, monkeypatch, score, count):
    monkeypatch.setattr(agent._session.scorer, "thresholds", {1: [9, 9], None: [1, 9], 9: [1, 1]}[score])
    assert len(agent.words(photo("lion.jpg"), "auto", pyramid=True).boxes) == count
    result = agent.classify(photo("lion.jpg"), labels=["lion", "bus"], method="match", budget="auto")
    assert (len(result.words), result.usage.calls) == (count, 2)


def test_commands(cli, photo):
    assert json.loads(cli("complexity", "--text", BUSY, "--json")[1])["faces"]
    assert cli("encode", photo("lion.jpg"), "--tokenizer", "cat", "--text", PLAIN, "--out", "lion.txt")[0] == 0
    assert cli("decode", "lion.txt")[0] == 0
    assert cli("encode", photo("lion.jpg"), "--tokenizer", "bsq", "--tokens", "auto")[0] == 2
    assert cli("words", photo("lion.jpg"), "--budget", "many")[0] == 2
