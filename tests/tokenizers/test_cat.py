import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wordsight import WordsightError, load_tokenizer
from wordsight.evaluation.picture_metrics import psnr
from wordsight.media.pictures import read_picture
from wordsight.tokenizers.cat.budgets import acceptable_levels, fit_thresholds, levels_for

TOKENS = np.array([16, 64, 256])


def test_more_tokens_give_a_better_picture(photo):
    cat, lion = load_tokenizer("cat"), read_picture(photo("lion.jpg")).resize((64, 64))
    codes = [cat.encode(lion, tokens) for tokens in TOKENS]
    assert list(map(len, codes)) == TOKENS.tolist()
    assert (np.diff([psnr(picture, lion) for picture in cat.decode(codes)]) > 1).all()
    with pytest.raises(WordsightError, match="16, 64, 256"):
        cat.encode(lion, 100)
    with pytest.raises(WordsightError, match="not ordered"):
        cat.decode(codes[2], tokens=16)


@given(st.integers(0, 1000), st.floats(30, 200))
def test_thresholds_meet_the_target_and_use_every_ratio(seed, target):
    scores = np.random.default_rng(seed).normal(5, 1, 500)
    levels = levels_for(scores, fit_thresholds(scores, TOKENS, target))
    assert TOKENS[levels].mean() == pytest.approx(target, rel=0.011)
    assert set(levels) == {0, 1, 2}


def test_the_best_acceptable_ratio():
    errors = np.array([[0.011, 0.010, 0.010], [0.02, 0.011, 0.01], [0.03, 0.02, 0.01]])
    assert acceptable_levels(errors, 0.0015).tolist() == [0, 1, 2]


def test_an_llm_cannot_write_continuous_tokens(agent, digits):
    with pytest.raises(WordsightError, match="continuous"):
        agent.draw("3", digits, "cat")
