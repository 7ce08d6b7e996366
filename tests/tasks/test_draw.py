import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.own_models import Says
from wordsight import Agent, UsageError, load_tokenizer
from wordsight.decoding.progressive import DECODINGS, DecodingOptions
from wordsight.evaluation.picture_metrics import psnr
from wordsight.tasks.draw.drawer import Drawer
from wordsight.tasks.draw.labels import resolve_label
from wordsight.tasks.small_llm import for_llm


@given(
    st.sampled_from(DECODINGS), st.none() | st.integers(1, 400), st.sampled_from([(1, 37), (1, 5, 21, 85, 341), (64,)])
)
def test_rounds_cover_every_position_once(decoding, segment, ends):
    rounds = DecodingOptions(decoding, segment).rounds(ends)
    assert [p for segments in rounds for part in segments for p in part] == list(range(ends[-1]))
    assert all(len(segments) == 1 for segments in rounds[:-1])
    assert decoding != "pnar" or len(rounds) == 1


def test_a_drawing_forms_in_stages_from_valid_codes(agent, digits):
    stages = []
    first, second = agent.draw("7", digits, n=2, on_stage=stages.append)
    assert [len(stage.words) for stage in stages[:7]] == [1, 7, 13, 19, 25, 31, 37]
    tokenizer = load_tokenizer("digits")
    examples = np.stack([codes.values[0, 0] for codes in tokenizer.encode(digits["7"])])
    same = examples == first.codes.values[0, 0]
    assert same.any(0).all()
    assert same.mean(1).max() < 0.9  # no copy
    assert first.codes != second.codes
    assert tokenizer.decode(first.codes) == first.image
    assert first.usage.cached_tokens > 0.9 * first.usage.prompt_tokens
    nearest = {label: max(psnr(first.image.resize((28, 28)), d) for d in group) for label, group in digits.items()}
    assert max(nearest, key=nearest.get) == "7"


def test_the_seed_decides(hosted, digits):
    agent = Agent("openai:modern")
    for seed in (1, 1, 2):
        agent.draw("7", digits, "digits", seed=seed, decoding="pnar", segment=37)
    first, again, other = (request["seed"] for request in hosted.requests)
    assert first == again != other


def test_pnar_segments_do_not_see_each_other(hosted, digits):
    (drawing,) = Agent("openai:modern").draw("7", digits, "digits", decoding="chained")
    queries = {request["messages"][0]["content"].split("\n\n")[1].split("\n")[-1] for request in hosted.requests}
    assert queries == {"7:", f"7: {drawing.words[0]}"}
    assert len(hosted.requests) > 3


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("the digit after six", "7"),
        ("Three", "3"),
        ("5", "5"),
        ("I'd like a wobbly 8, please", "8"),
        ("a picture of 4", "4"),
        ("two Sea Horses", "sea_horse"),
        ("a cherry on a plate", "cherries"),
    ],
)
def test_descriptions_are_resolved(agent, text, label):
    labels = list("0123456789") if label.isdigit() else ["cherries", "horse", "sea_horse"]
    assert resolve_label(agent._models, text, labels, for_llm(agent._models, Drawer).choose_label) == label


@pytest.mark.parametrize("text", ["a cat", "not a 3", "four candles", "the number 57", "2.5", "six plus one"])
def test_a_text_that_fits_no_label_is_refused(agent, digits, text):
    with pytest.raises(UsageError, match="Name one of: 0, 1, 2"):
        agent.draw(text, digits)


@pytest.mark.parametrize("text", ["not a 3", "a seven", "a cat"])
def test_a_trusted_llm_decides_what_a_text_means(text):
    assert resolve_label(Agent(Says("two"))._models, text, list("237"), Drawer.choose_label) == "2"
    with pytest.raises(UsageError, match="2, 3, 7"):
        resolve_label(Agent(Says("none of these"))._models, text, list("237"), Drawer.choose_label)


def test_the_examples_choose_the_tokenizer(hosted, digits, photo):
    agent, lions = Agent("openai:modern"), {"lion": [photo("lion.jpg"), photo("cheetah1.jpg")]}
    assert agent.draw("7", digits, spelling="own")[0].codes.model == load_tokenizer("digits").identity
    assert agent.draw("lion", lions)[0].codes.model == load_tokenizer("photos").identity


def test_all_labels_with_more_examples_than_the_cache_keeps(hosted, digits, monkeypatch):
    monkeypatch.setattr("wordsight.tasks.encoded_examples._SPARE", 5)
    (drawing,) = Agent("openai:modern").draw("1", digits, "digits", all_labels=True)
    assert all(f"\n{label}: " in drawing.prompt for label in digits)


@pytest.mark.parametrize(
    "options",
    [
        {"all_labels": True, "max_examples": 10},
        {"spelling": "own", "window": 4},
        {"tokenizer": "bsq"},
        {"tokenizer": "qgvae"},
    ],
)
def test_other_ways_to_draw(agent, digits, options):
    (drawing,) = agent.draw("1", digits, **{"max_examples": 3} | options)
    assert drawing.image.size == (32, 32)
    assert ("\n0: " in "\n" + drawing.prompt) == ("all_labels" in options)


def test_a_modest_llm_that_always_declines_still_gets_a_plain_request_drawn():
    def declining(prompts, answers):
        return [[0 if answer == "none of these" else -9 for answer in answers]] * len(prompts)

    models = Agent(Says("", score=declining))._models
    assert resolve_label(models, "a picture of a seven", list("0123456789"), Drawer.choose_label) == "7"
    with pytest.raises(UsageError, match="Can't tell"):
        resolve_label(models, "a teapot", list("0123456789"), Drawer.choose_label)
