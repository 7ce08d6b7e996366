"""Models that think, each on a loopback fake that does what its service is reported to do."""

import json
import threading
from unittest.mock import patch

import numpy as np
import pytest

from tests.support.fake_api import error, saying
from tests.support.fake_llamacpp import FakeLlamaCpp
from tests.support.own_models import Says
from wordsight import Agent, DeclinedError, Generation, LLMError, UsageError
from wordsight.llm.engines.own import OwnEngine
from wordsight.llm.meter import Meter
from wordsight.llm.options import LLMOptions, open_engine
from wordsight.llm.protocol import FillRequest, Slot
from wordsight.llm.reasoning import reasoning_in, without_reasoning

THOUGHT = "It may be a cat.\nOr not."
BLOCKS = [
    "<think>{}</think>", "<thought>{}</thought>", "<seed:think>{}</seed:think>", "[THINK]{}[/THINK]",
    "<|channel>thought\n{}<channel|>", "<|START_THINKING|>{}<|END_THINKING|>", "<never_seen>\n{}\n</never_seen>\n\n",
    "<|channel|>analysis<|message|>{}<|end|><|start|>assistant<|channel|>final<|message|>",
    "<seed:think>{}<seed:cot_budget_reflect>9 left</seed:cot_budget_reflect></seed:think>", "◁think▷{}◁/think▷",
]  # fmt: skip


@pytest.mark.parametrize("block", BLOCKS)
def test_a_block_is_known_by_its_form_whole_or_cut(block):
    assert without_reasoning(block.format(THOUGHT) + "dog") == "dog"
    assert THOUGHT in reasoning_in(block.format(THOUGHT) + "dog")
    assert without_reasoning(block.format(THOUGHT)) == without_reasoning(block.partition("{}")[0] + THOUGHT) == ""


@pytest.mark.parametrize(
    "text",
    [
        "cat</think>dog", "a [CAT] <b>maybe</mull>\ndog", "dog <think>cat", "<think>cat</think><answer>dog</answer>",
        "<answer>dog</answer>", "<|begin_of_thought|>cat<|end_of_thought|><|begin_of_solution|>dog<|end_of_solution|>",
    ],
)  # fmt: skip
def test_the_answer_is_found_beside_half_a_block_or_inside_its_own(text):
    assert without_reasoning(text) == "dog"


@pytest.mark.parametrize(
    "text",
    ["[EXIT] is on the sign", "[SALE]", "x < 3 and y > 2", "It says <div>hi</div>", "Write `</div>` there"],
)
def test_markup_in_an_answer_is_no_reasoning(text):
    assert (without_reasoning(text), reasoning_in(text)) == (text, "")


def opened(llm="openai:modern", **options):
    return open_engine(LLMOptions(llm, **options), meter := Meter()), meter


def label(llm, prompt="dog ->"):
    return ["cat", "dog"][llm.score([prompt], ["cat", "dog"]).argmax()]


def thinking(api, tokens, refusal=lambda body: None, when_cut=None):
    """Makes the fake think for `tokens(body)`. Returns the list of the requests that it charged for."""
    paid = []

    def completion(body):
        paid.append(body)
        needed, limit = tokens(body), body["max_completion_tokens"]
        if needed >= limit and when_cut:
            return when_cut
        status, reply, headers = saying("dog") if needed < limit else saying("", "length")
        reply["usage"]["completion_tokens"] = min(needed + 1, limit)
        reply["usage"]["completion_tokens_details"] = {"reasoning_tokens": min(needed, limit)}
        return status, reply, headers

    api.refusal, api.completion = refusal, completion
    return paid


@pytest.mark.parametrize("block", BLOCKS[1:3])
def test_thinking_is_never_the_caption(hosted, photo, block):
    whole = block.format(THOUGHT * 100) + "A lion rests."
    hosted.completion = lambda body: (
        saying(whole) if body["max_completion_tokens"] > 1000 else saying(whole[:200], "length")
    )
    result = Agent("openai:plain").caption(photo("lion.jpg"))
    assert result.text == "A lion rests."
    assert 0 < result.usage.reasoning_tokens <= result.usage.completion_tokens


def test_a_limit_that_is_reported_as_an_error_is_raised(hosted):
    reached = error(400, "Could not finish the message because max_tokens or model output limit was reached.")
    paid = thinking(hosted, lambda body: 900, when_cut=reached)
    llm, _ = opened()
    assert label(llm) == label(llm, "hound ->") == "dog"
    assert len(paid) == 3
    assert {"logprobs", "response_format", "temperature"} <= set(paid[-1])


@pytest.mark.parametrize(
    ("message", "offered"),
    [
        ("'reasoning_effort' does not support '{}'. Supported values are: 'minimal', 'low' and 'high'.", "minimal"),
        ("'reasoning_effort' does not support '{}'. Supported values are: 'high' and 'medium'.", "medium"),
        ("Invalid value '{}' for reasoning_effort.", "low"),
        ("Reasoning is mandatory for this endpoint and cannot be disabled.", "minimal"),
    ],
)
def test_the_least_effort_on_offer_is_asked_for(hosted, message, offered):
    def refusal(body):
        if "thinking" in body:
            return error(400, "Unknown parameter: 'thinking'.", "thinking")
        effort = body.get("reasoning_effort", offered)
        return None if effort == offered else error(400, message.format(effort))

    paid, (llm, _) = thinking(hosted, lambda body: 900, refusal), opened()
    assert label(llm) == "dog"
    hosted.requests.clear()
    assert label(llm, "hound ->") == "dog"
    assert ([body["reasoning_effort"] for body in paid], len(hosted.requests)) == ([offered] * 2, 1)


def test_a_model_that_cannot_reason_keeps_a_low_limit(hosted):
    hosted.script = [error(400, "Unrecognized request argument supplied: reasoning_effort")]
    hosted.refusal = lambda body: None
    assert label(opened()[0]) == "dog"
    first, second = hosted.requests
    assert second == {name: value for name, value in first.items() if name != "reasoning_effort"}


@pytest.mark.parametrize("efforts", [None, ("low", "high", "max")])
@pytest.mark.parametrize("takes_both", [True, False])
def test_deepseeks_switch_turns_thinking_off(hosted, efforts, takes_both):
    def refusal(body):
        if efforts and body.get("reasoning_effort", "high") not in efforts:
            return error(400, "reasoning_effort: unknown variant `none`, expected one of `low`, `high`, `max`")
        if not takes_both and {"thinking", "reasoning_effort"} <= set(body):
            return error(400, "thinking options type cannot be disabled when reasoning_effort is set")
        return None

    thinking(hosted, lambda body: 0 if body.get("thinking") == {"type": "disabled"} else 3000, refusal)
    llm, meter = opened()
    assert label(llm) == "dog"
    hosted.requests.clear()
    assert (label(llm, "hound ->"), len(hosted.requests)) == ("dog", 1)
    assert meter.total.usage.reasoning_tokens < 100


def test_long_thinking_gets_room_once_and_is_counted(hosted):
    paid, (llm, meter) = thinking(hosted, lambda body: 4500), opened()
    assert label(llm) == label(llm, "hound ->") == "dog"
    probe, *answered = (body["max_completion_tokens"] for body in paid)
    assert probe < 100 and answered == [16_384] * 2
    assert meter.total.usage.reasoning_tokens == probe + 9000
    assert "of reasoning" in str(meter.total.usage)


@pytest.mark.parametrize(("options", "requests"), [({}, 2), ({"max_tokens": 2000}, 1), ({"reasoning": "high"}, 1)])
def test_a_capped_request_is_not_sent_again(hosted, options, requests):
    paid = thinking(hosted, lambda body: 50_000)
    with pytest.raises(DeclinedError, match="Raise max_tokens"):
        label(opened(**options)[0])
    assert len(paid) == requests


@pytest.mark.parametrize(
    "message", ["max_tokens is too large. This model supports at most 4096.", "The maximum context length is 5000."]
)
def test_room_that_a_model_lacks_is_given_up(hosted, message):
    paid = thinking(hosted, lambda body: 900, lambda body: body["max_completion_tokens"] > 4096 and error(400, message))
    assert label(opened()[0]) == "dog"
    assert paid[-1]["max_completion_tokens"] == 4096


def test_the_user_chooses_the_effort_and_the_limit(cli, hosted, photo):
    paid = thinking(hosted, lambda body: 18_000)
    flags = ("--llm", "openai:modern", "--reasoning", "high", "--max-tokens", 20_000, "--json")
    code, output, _ = cli("classify", photo("lion.jpg"), "--labels", "cat,dog", *flags)
    assert (code, json.loads(output)["usage"]["reasoning_tokens"]) == (0, 18_000)
    ((effort, limit, is_off),) = [(b["reasoning_effort"], b["max_completion_tokens"], "thinking" in b) for b in paid]
    assert (effort, limit, is_off) == ("high", 20_000, False)
    for wrong in ({"reasoning": "lots"}, {"max_tokens": 0}):
        with pytest.raises(UsageError, match=next(iter(wrong))):
            Agent(**wrong)


def test_an_effort_that_is_not_on_offer_gives_way_to_the_nearest_with_a_warning(hosted):
    hosted.script = [error(400, "reasoning_effort 'max' is unknown; use 'low', 'medium' or 'high'.")]
    paid = thinking(hosted, lambda body: 900)
    with patch("wordsight.llm.api_conversation.log") as log:
        label(opened(reasoning="max")[0])
    assert paid[0]["reasoning_effort"] == log.warning.call_args.args[-1] == "high"


def test_reasoning_that_is_only_in_the_total_is_counted(hosted):
    status, reply, headers = saying("dog")
    reply["usage"]["total_tokens"] = 100 + 5 + 40
    hosted.script, (llm, meter) = [(status, reply, headers)], opened()
    label(llm)
    assert (meter.total.usage.completion_tokens, meter.total.usage.reasoning_tokens) == (45, 40)


def test_a_request_that_timed_out_is_not_sent_again(hosted):
    released = threading.Event()
    hosted.script = [lambda: released.wait(30) and saying("dog")] * 4
    with patch.object(hosted, "reply", wraps=hosted.reply) as reply, pytest.raises(LLMError, match="Raise the timeout"):
        label(opened(timeout=0.5)[0])
    released.set()
    assert reply.call_count == 1


def test_a_gateway_that_gave_up_on_a_slow_model_is_not_asked_again(hosted, monkeypatch):
    monkeypatch.setattr("wordsight.llm.client._THINKING_SECONDS", 0)
    hosted.script = [error(504, "Gateway timeout")]
    with pytest.raises(LLMError, match="gave up waiting"):
        label(opened()[0])


def test_gpt_oss_on_ollama_loses_the_schema_and_gets_its_least_effort(hosted):
    def completion(body):
        if "response_format" in body and body["reasoning_effort"] == "none":
            return saying("")
        status, reply, headers = saying("dog") if body["max_completion_tokens"] > 300 else saying("", "length")
        reply["choices"][0]["message"]["reasoning"] = THOUGHT
        return status, reply, headers

    hosted.completion, (llm, _) = completion, opened("openai:plain")
    assert label(llm) == "dog"
    hosted.requests.clear()
    assert label(llm, "hound ->") == "dog"
    assert [body["reasoning_effort"] for body in hosted.requests] == ["low"]


@pytest.mark.parametrize("tokens", [4500, 6000])
@pytest.mark.parametrize("line", ["tabby cat 0.53, lynx 0.21, Egyptian cat 0.02 -> cat\n", "A dog runs in a park. "])
def test_a_prompt_that_ollama_halved_is_noticed_and_a_whole_one_passes(hosted, agent, tokens, line):
    count = agent._models.llm.count
    prompt = line * (100 * tokens // count(line * 100))
    hosted.script = [saying("dog", prompt_tokens=2050)]
    with pytest.raises(LLMError, match="read only 2050 tokens"):
        label(opened()[0], prompt)
    shorter = line * (100 * 2050 // count(line * 100))
    hosted.script = [saying("dog", prompt_tokens=count(shorter))]
    assert label(opened()[0], shorter) == "dog"


@pytest.mark.parametrize("refusal", ["This model is only supported in v1/responses.", "This is not a chat model."])
def test_a_model_that_serves_only_responses_is_asked_there(hosted, refusal):
    asked = []

    def responses(path, body):
        asked.append(body)
        if path != "/v1/responses" or set(body) - {"model", "input", "max_output_tokens", "store", "reasoning", "text"}:
            return error(400, "Unsupported parameter: 'temperature'.", "temperature")
        if body["reasoning"]["effort"] != "high":
            return error(400, "Unsupported value: 'none'. Supported values are: 'high'.", "reasoning.effort")
        message = {"type": "message", "content": [{"type": "output_text", "text": '{"answer": "dog"}'}]}
        usage = {"input_tokens": 30, "output_tokens": 70, "output_tokens_details": {"reasoning_tokens": 64}}
        return 200, {"error": None, "output": [{"type": "reasoning"}, message], "usage": usage}, {}

    hosted.refusal, hosted.other = lambda body: error(404, refusal, "model"), responses
    llm, meter = opened()
    assert label(llm) == label(llm, "hound ->") == "dog"
    assert (len(hosted.requests), asked[-1]["store"], asked[-1]["text"]["format"]["strict"]) == (1, False, True)
    assert (meter.total.usage.prompt_tokens, meter.total.usage.reasoning_tokens) == (60, 128)


@pytest.mark.parametrize("markers", [("[THINK]", "[/THINK]"), ("<seed:think>", "</seed:think>")])
def test_a_local_model_that_opens_a_block_itself_is_heard_out_and_is_not_exact(markers):
    thought = "".join(f"Step {number}. " for number in range(200))
    with FakeLlamaCpp(thought.join(markers) + "dog", markers) as server:
        llm, meter = opened(server.url)
        assert llm.generate("Caption:", 16) == "dog"
        assert len(thought) <= meter.total.usage.reasoning_tokens <= meter.total.usage.completion_tokens
        assert meter.total.usage.completion_tokens < len(thought) + 10  # nothing was written twice
        (choice,) = llm.choose(["Which?"], ["cat", "dog"])
        assert (choice.scores.argmax(), choice.exact) == (1, False)
        with pytest.raises(DeclinedError, match="used up 100 tokens"):
            opened(server.url, max_tokens=100)[0].generate("Caption:", 16)


def test_a_local_model_thinks_when_it_is_asked_to():
    with FakeLlamaCpp(THOUGHT * 30 + "[/THINK]dog", opens="[THINK]") as server:
        llm, meter = opened(server.url, reasoning="high")
        assert (label(llm), llm.exact, llm.generate("Caption:", 8)) == ("dog", False, "dog")
        assert server.text(server.requests[-1]["prompt"], server.controls).endswith("<|model|>[THINK]")
        assert meter.total.usage.reasoning_tokens > 60 * len(THOUGHT)
        (picks,) = llm.fill([FillRequest("Picture:", [Slot(("cat", "dog"), np.zeros(2))], 0)], 1)
        assert picks[0].index == 1
        with pytest.raises(DeclinedError, match="no valid reply"):
            llm.score(["Which?"], ["ant", "bee"])
        with pytest.raises(DeclinedError, match="used up 50 tokens"):
            opened(server.url, reasoning="high", max_tokens=50)[0].generate("Caption:", 8)


class Ponders:
    def __init__(self):
        self.limits = []

    def generate(self, prompt, max_tokens, reasoning="unset"):
        self.limits.append((max_tokens, reasoning))
        return f"<mull>{THOUGHT * 40}</mull>dog"[:max_tokens]


@pytest.mark.parametrize("in_batches", [False, True])
def test_an_own_model_gets_room_to_think(in_batches):
    own = Ponders()
    if in_batches:
        own.generate_all = lambda batch: [own.generate(one.prompt, one.max_tokens) for one in batch]
    llm = OwnEngine(own, LLMOptions(), meter := Meter())
    assert llm.generate_all([Generation("Caption:", 8)]) == ["dog"]
    assert own.limits == [(64, "unset"), (16_384, "unset")]
    assert meter.total.usage.reasoning_tokens > 0


def test_an_own_model_is_told_the_effort_and_is_not_asked_twice_in_vain():
    OwnEngine(own := Ponders(), LLMOptions(reasoning="low", max_tokens=5000), Meter()).generate("Caption:", 8)
    assert own.limits == [(5000, "low")]
    with pytest.raises(DeclinedError, match="before its answer was complete"):
        OwnEngine(endless := Says(f"<think>{THOUGHT}"), LLMOptions(), Meter()).generate("Caption:", 8)
    assert len(endless.prompts) == 1
