"""One suite for every engine."""

import re
from unittest.mock import patch

import numpy as np
import pytest

from tests.support.fake_api import KEY, FakeApi
from wordsight import Agent, WordsightError
from wordsight.llm.meter import tallied
from wordsight.llm.protocol import FillRequest, Generation, Slot

ENGINES = [
    *("embedded", "llama.cpp", "hf base", "hf chat", "openai:modern", "openai:reasoner", "gateway"),
    *(pytest.param(name, marks=pytest.mark.vllm) for name in ("vllm base", "vllm chat")),
]
PROMPT = "whiskers, purr -> cat\nbowl, kibble -> cat food\nbark, leash -> dog\nbowl, kibble ->"


@pytest.fixture(scope="module", params=ENGINES)
def name(request):
    return request.param


@pytest.fixture(scope="module")
def user(name, request):
    """An Agent, for which only the LLM's name differs."""
    with FakeApi() as api, pytest.MonkeyPatch.context() as environment:
        options = {"llm": name}
        if name == "llama.cpp":
            server = request.getfixturevalue("llama_server")
            environment.setenv("WORDSIGHT_API_KEY", server.key)
            options = {"llm": server.address}
        elif name.startswith("hf"):
            options = {"llm": f"hf:{request.getfixturevalue('tiny_' + name[3:])}"}
        elif name.startswith("vllm"):
            options = {"llm": request.getfixturevalue("vllm_url"), "chat": None if name == "vllm chat" else False}
        elif name == "gateway":
            environment.setenv("WORDSIGHT_API_KEY", KEY)
            options = {"llm": api.url, "model": "plain"}
        environment.setenv("OPENAI_BASE_URL", api.url)
        environment.setenv("OPENAI_API_KEY", KEY)
        with Agent(**options) as agent:
            yield agent


@pytest.fixture
def llm(user):
    return user._models.llm


def test_knows_what_it_is(llm, name):
    is_text_only = name.startswith(("openai", "gateway"))
    assert llm.exact != is_text_only
    assert llm.chat == (is_text_only or name.endswith("chat"))
    assert llm.context == {"embedded": 8192, "openai": 32_000}.get(name.partition(":")[0], 4096)
    assert len(PROMPT.split()) <= llm.count(PROMPT) < llm.count(PROMPT * 2)


def test_the_size_is_stated_or_unknown(llm, name):
    if name in ("embedded", "llama.cpp"):
        assert llm.parameters == pytest.approx(270e6, rel=0.02)
    elif name.startswith("hf"):
        assert 100_000 < llm.parameters < 200_000
    else:
        assert llm.parameters is None


def test_a_list_is_scored_as_its_prompts_are_alone(llm, name):
    answers = ["cat", "cat food", "gehört in die Küche", "gehört in den Garten", "猫の写真"]
    prompts = [f"{PROMPT} cat food\n{query} ->" for query in ("purr", "a bowl of kibble", "猫の写真", "purr")]
    prompts += ["dog ->\n"]
    alone = np.concatenate([llm.score([prompt], answers) for prompt in prompts])
    rounding = 0.1 if name == "llama.cpp" else 1e-4  # that server's depends on what it had cached
    assert np.exp(llm.score(prompts, answers)) == pytest.approx(np.exp(alone), abs=rounding)
    assert llm.score([], answers).shape == (0, 5)


def test_a_list_is_written_as_its_generations_are_alone(llm, name):
    generations = [Generation("The capital of France is", 4, 0.9 * seed, seed) for seed in (0, 1)]
    generations += [Generation("One, two,", 2)]
    together = llm.generate_all(generations)
    assert len(together) == 3
    if name != "llama.cpp":
        assert together == [llm.generate(g.prompt, g.max_tokens, g.temperature, g.seed) for g in generations]
    assert llm.generate_all([]) == []


def test_scores_are_a_distribution_whatever_the_order(llm):
    answers = ["cat", "cat food", "cat flap", "a very long label of many tokens", "chat noir é"]
    chances = np.exp(llm.score([PROMPT, "dog -> dog\ncat ->"], answers))
    assert chances.shape == (2, 5)
    assert chances.sum(1) == pytest.approx(1)
    assert np.exp(llm.score([PROMPT], answers[::-1]))[0, ::-1] == pytest.approx(chances[0], abs=0.05) or not llm.exact


def test_a_label_that_is_a_prefix_can_win_and_lose(llm, name):
    if name not in ("embedded", "llama.cpp", "vllm base"):
        pytest.skip("needs a trained base model")
    prefix = "whiskers -> cat\nkibble -> cat food\nleash -> dog\n" * 3
    scores = llm.score([prefix + "kibble ->", prefix + "whiskers ->"], ["cat", "cat food", "dog"])
    assert scores.argmax(1).tolist() == [1, 0]


def test_fills_only_allowed_words_and_follows_evidence(llm):
    words = llm.spare_words(150)
    assert len(set(words)) == 150
    assert all(llm.intact(words))
    favoured = np.zeros(140)
    favoured[133] = 200
    slots = [Slot(tuple(words[:3]), np.zeros(3)), Slot((words[3],), np.zeros(1)), Slot(tuple(words[10:]), favoured)]
    requests = [FillRequest("Picture:", slots, 1), FillRequest("Another picture:", slots[:1], 2)]
    first, second = llm.fill(requests, 1.0)
    assert [pick.index for pick in first[1:]] == [0, 133]
    assert len(second) == 1
    assert all(pick.posterior.sum() == pytest.approx(1) for pick in first)
    assert [pick.index for pick in llm.fill(requests, 1.0)[0]] == [pick.index for pick in first]


def test_an_exact_engine_keeps_to_a_grammar(llm):
    if not llm.exact:
        pytest.skip("takes no grammar")
    grammar = 'root ::= row "\\n" row\nrow ::= ("red" | "darkred") (" " [0-9] ("." [0-9])?){2}'
    replies = llm.generate_all([Generation("The capital of France is", 40, 1, seed, True, grammar) for seed in (0, 1)])
    assert all(re.fullmatch(r"((dark)?red( \d(\.\d)?){2}\n){2}", reply + "\n") for reply in replies), replies


def test_generates_one_line_and_counts_it(llm):
    with tallied() as tally:
        text = llm.generate("The capital of France is", 8)
    assert text
    assert "\n" not in text
    assert "think" not in text
    assert tally.usage.calls >= 1
    assert tally.usage.prompt_tokens > 0


def test_reuses_a_shared_prefix(llm):
    prefix = f"{PROMPT} cat food\n" * 12
    llm.score([prefix + "purr ->"], ["cat", "dog"])
    with tallied() as tally:
        llm.score([prefix + "bark ->"], ["cat", "dog"])
    assert tally.usage.cached_tokens > 0.6 * tally.usage.prompt_tokens


def test_overflow_is_an_error(llm):
    if not llm.exact:
        pytest.skip("the server decides; see test_faults")
    with pytest.raises(WordsightError, match="context holds"):
        llm.score(["cat dog " * llm.context], ["cat", "dog"])


def test_every_task_runs(user, llm, name, photo, classes, digits):
    query = photo("cheetah1.jpg")
    with patch.object(llm, "choose", wraps=llm.choose) as score:
        result = user.classify(query, classes)
    assert result.exact == (llm.exact and name != "hf chat")  # with random weights, the labels hold no probability
    assert result.usage.calls > 0
    (names,) = {tuple(call.args[1]) for call in score.call_args_list if result.prompt in call.args[0]}
    if user._models.standing.trusted and not llm.exact:  # an exact engine's scores are calibrated first
        assert result.label == names[llm.score([result.prompt], names).argmax()]
    assert user.caption(query, samples=1, max_examples=2).text
    with patch.object(llm, "score", wraps=llm.score) as score:  # so high a weight that the LLM's pick is the answer
        answer = user.ask(query, "What is it?", choices=["A Cat", "A Tower"], llm_weight=1000)
    score.assert_called_once_with([answer.prompt], ["a cat", "a tower"])
    assert answer.text == ["A Cat", "A Tower"][llm.score([answer.prompt], ["a cat", "a tower"]).argmax()]
    (drawing,) = user.draw("1", digits, "digits", max_examples=3, decoding="chained")
    assert len(drawing.words) == 37
    assert user.restore(digits["1"][0], digits["1"][1:4], "tokens", tokenizer="digits").image.size == (28, 28)
