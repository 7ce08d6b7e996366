from pathlib import Path

import pytest
from PIL import Image, ImageOps
from skimage import data

from tests.support.choosing import Chooses
from wordsight import Agent, UsageError
from wordsight.app.samples import sample_digits
from wordsight.evaluation.picture_metrics import psnr
from wordsight.evaluation.transforming import CHANGES


def pairs_of(change):
    return [(digit, change(digit)) for group in sample_digits(15).values() for digit in group]


@pytest.fixture(scope="module")
def five():
    return sample_digits(1, seed=5)["5"][0]


@pytest.mark.parametrize(("change", "decoding"), [("mirror", "par"), ("thin", "pnar")])
def test_a_change_is_learnt_from_pairs(agent, five, change, decoding):
    wanted, result = CHANGES[change](five), agent.transform(five, pairs_of(CHANGES[change]), decoding=decoding)
    assert psnr(result.image, wanted) > psnr(five, wanted) + 3
    assert result.prompt.count("Before:") == result.prompt.count("After:") == 11
    assert result.usage.calls > 0


def test_a_change_of_colour_keeps_a_photos_detail(agent):
    photos = [Image.fromarray(photo()) for photo in (data.chelsea, data.astronaut, data.coffee, data.rocket)]
    result = agent.transform(photos[0], [(photo, CHANGES["sepia"](photo)) for photo in photos[1:]])
    assert psnr(result.image, CHANGES["sepia"](photos[0])) > 35


def test_a_trusted_llms_words_stand(five):
    pairs, images = pairs_of(ImageOps.mirror), []
    for llm in (Chooses(0), Chooses(-1)):
        result = Agent(llm).transform(five, pairs, spelling="own")
        assert result.codes.words == result.words
        assert [menu[llm.place] for menu in llm.menus[-6:]] in [result.words[at : at + 6] for at in range(1, 37, 6)]
        images.append(result.image)
    assert psnr(*images) < 20


def test_any_word_offers_the_whole_codebook(five):
    pairs, limited, free = pairs_of(ImageOps.mirror), Chooses(0), Chooses(0)
    Agent(limited).transform(five, pairs, "digits")
    Agent(free).transform(five, pairs, any_word=True)
    assert max(map(len, limited.menus)) <= 11
    assert {len(menu) for menu in free.menus} == {256}
    with pytest.raises(UsageError, match="any_word needs a codebook"):
        Agent(free).transform(five, pairs, "bsq", any_word=True)


def test_corruption_falls_along_the_prompt_and_spares_the_query(five):
    def lines(share):
        prompt = Agent(Chooses(0)).transform(five, pairs_of(ImageOps.mirror), spelling="own", corruption=share).prompt
        return [line.split() for line in prompt.splitlines() if line.startswith("Before:")]

    changed = [sum(map(str.__ne__, *both)) for both in zip(lines(0), lines(0.5), strict=True)]
    assert changed[:-1] == sorted(changed[:-1], reverse=True)
    assert (changed[0], *changed[-2:]) == (18, 7, 0)


def test_the_command_reads_a_table_and_spares_it(cli, hosted, five):
    five.save("five.png")
    for number, pair in enumerate(pairs_of(ImageOps.invert)[::30]):
        pair[0].save(f"a{number}.png"), pair[1].save(f"b{number}.png")
    Path("pairs.csv").write_text("before,after\n" + "".join(f"a{n}.png,b{n}.png\n" for n in range(5)))
    command = ["transform", "five.png", "--pairs", "pairs.csv", "--llm", "openai:modern"]
    assert cli(*command, "--any-word", "--corruption", 0.2)[:2] == (0, "transformed.png\n")
    assert Image.open("transformed.png").size == five.size
    assert cli(*command, "--out", "b3.png")[0] == 2
