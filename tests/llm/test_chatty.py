"""Chat models that dress their answers up, and replies of many lines."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.fake_api import saying
from tests.support.fake_llamacpp import FakeLlamaCpp
from tests.support.own_models import Says
from tests.support.synthetic import NoisyEye, examples, picture
from wordsight import Agent, Generation
from wordsight.llm.engines.own import OwnEngine
from wordsight.llm.meter import Meter
from wordsight.llm.options import LLMOptions, open_engine
from wordsight.llm.prose import chat_line
from wordsight.llm.protocol import FillRequest, Slot
from wordsight.llm.reasoning import without_reasoning

LINES = "  air red\nred red\n\n- last: **one**"


@pytest.mark.parametrize(
    "reply",
    [
        "**A dog runs.**", "A *dog* `runs`.", "Caption: A dog runs.", '**Caption:** "A dog runs."', "> - A dog runs.",
        "Sure! Here is a caption: A dog runs.", "Certainly!\n\nHere's one for the last picture:\n\n“A dog runs.”",
        "### Caption\nA dog runs.\n\nIt names the dog.", "```text\nA dog runs.\n```", "A [dog](https://dog.test) runs.",
        "Based on the description, the caption would be: **A dog runs.**", "Based on the words given, a dog runs.",
    ],
)  # fmt: skip
def test_markdown_and_preamble_are_dropped(reply):
    assert chat_line(reply, "Words: dog\nCaption:") == "A dog runs."


@pytest.mark.parametrize(
    "reply",
    ["my_file_name.txt", "2 * 3 * 4", "#1 fan", "-5 degrees", "Total: 5.70", '"Stop" and "Go"', "*", "5*", "OK", "$$"],
)
def test_plain_text_stays(reply):
    assert chat_line(reply, "Q: What does it say?\nA:") == reply


def test_a_loop_is_cut_off():
    assert chat_line("A pizza, " + "on a plate with sauce, " * 9 + "on a") == "A pizza, on a plate with sauce"


@given(st.text('*_`#>"<>[]/|:ab \n'))
def test_any_reply_becomes_one_line(text):
    assert "\n" not in chat_line(without_reasoning(text), "A:")


def opened(llm, **options):
    return open_engine(LLMOptions(llm, **options), Meter())


def test_a_reply_is_begun_up_to_the_answer_and_is_then_exact():
    with FakeLlamaCpp('The answer is "dog".') as server:
        (choice,) = opened(server.url).choose(["Which one?"], ["cat", "dog"])
        assert server.text(server.requests[-1]["prompt"], server.controls).endswith('<|model|>The answer is "')
    assert choice.exact and np.exp(choice.scores[1]) > 0.99


def test_where_the_answers_hold_little_the_free_reply_decides_and_is_not_exact():
    with FakeLlamaCpp("Based on the given labels, **castle** fits best.") as server:
        result = Agent(server.url, NoisyEye(noise=0.3)).classify(picture("apple", 100), examples(1))
    assert (result.label, result.exact) == ("castle", False)


def test_scores_from_the_tail_are_not_exact_even_if_the_free_reply_is_useless():
    with FakeLlamaCpp("Hmm.") as server:
        (choice,) = opened(server.url).choose(["Which one?"], ["cat", "dog"])
    assert not choice.exact and np.exp(choice.scores) == pytest.approx(0.5)


def test_a_drawing_continues_its_last_line_or_else_is_read_from_a_free_reply():
    with FakeLlamaCpp("**cat** *dog*") as server:
        llm = opened(server.url)
        llm._word_tokens.update(cat=[1], dog=[2])  # the fake has no tokens for whole words
        (picks,) = llm.fill([FillRequest("Two: a b\nOne: a", [Slot(("dog", "cat"), np.zeros(2))] * 2, 0)], 0)
        assert server.text(server.requests[1]["prompt"], server.controls).endswith("<|model|>One: a")
    assert [pick.index for pick in picks] == [1, 0]


def test_many_lines_come_back_whole_from_every_kind_of_engine(hosted):
    reply, asked = f"<think>Rows.</think>\n{LINES}\n", [Generation("Draw.", 50, multiline=True)]
    hosted.script = [saying(reply)]
    batched = Says("", generate_all=lambda batch: [reply] * len(batch))
    with FakeLlamaCpp(reply, ("<think>", "</think>")) as server:
        own = [OwnEngine(model, LLMOptions(), Meter()) for model in (Says(reply), batched)]
        for llm in (opened("openai:modern"), opened(server.url), *own):
            assert llm.generate_all(asked) == [LINES]
    assert hosted.requests[0]["messages"][0]["content"] == "Draw."


def test_a_long_reply_that_is_cut_keeps_its_whole_lines_and_is_paid_for_once(hosted):
    hosted.script = [saying("one\ntwo\nthr", "length")]
    with patch("wordsight.llm.prose.log") as log:
        assert opened("openai:modern").generate_all([Generation("Count.", 5, multiline=True)]) == ["one\ntwo"]
    assert (len(hosted.requests), log.warning.call_count) == (1, 1)


def test_a_base_model_writes_up_to_a_blank_line(agent):
    asked = Generation("one\ntwo\nthree\n\n" * 3 + "one\n", 30, multiline=True)
    assert agent._models.llm.generate_all([asked]) == ["two\nthree"]
