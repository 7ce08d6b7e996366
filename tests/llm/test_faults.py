import socket
import threading

import numpy as np
import pytest

from tests.support.fake_api import KEY, FakeApi, error, saying
from wordsight import Agent, WordsightError
from wordsight.llm.meter import Meter
from wordsight.llm.options import LLMOptions, open_engine
from wordsight.llm.protocol import FillRequest, Slot

HTML = (502, "<html><body>Bad gateway</body></html>", {})


def ask(llm="openai:modern", meter=None, prompt="dog ->", **options):
    engine = open_engine(LLMOptions(llm, **options), meter or Meter())
    return np.exp(engine.score([prompt], ["cat", "dog"])[0])


@pytest.mark.parametrize(
    "fault",
    [
        HTML, error(500, "oops"), error(429, "slow down"), (200, "", {}), (200, '{"choices": [{"mess', {}),
        (200, {"choices": []}, {}), saying(""), saying(None), saying("do", "length"), saying("not a cat"),
    ],
)  # fmt: skip
def test_what_can_succeed_is_retried_within_bounds(hosted, fault):
    hosted.script = [fault]
    assert ask().argmax() == 1
    hosted.script, hosted.requests = [fault] * 50, []
    with pytest.raises(WordsightError) as failure:
        ask()
    assert len(hosted.requests) <= 4
    assert "<html>" not in str(failure.value)


@pytest.mark.parametrize(
    ("fault", "advice"),
    [
        (error(401, f"Incorrect API key {KEY}, or sk-te***cdef"), "Set OPENAI_API_KEY"),
        (error(404, "no such model"), "model's name"),
        (error(429, "You exceeded your quota", code="insufficient_quota"), "billing"),
        (error(429, "slow down", Retry_After="3600"), "3600 s"),
        (error(400, "maximum context length is 8 tokens", code="context_length_exceeded"), "set `context`"),
        ((307, "", {"Location": "/elsewhere"}), "307"),
    ],
)
def test_what_cannot_succeed_fails_at_once(hosted, fault, advice):
    hosted.script = [fault]
    with pytest.raises(WordsightError, match=advice) as failure:
        ask()
    assert len(hosted.headers) == 1
    assert "sk-" not in str(failure.value)
    assert failure.value.__cause__ is None


def test_retry_after_is_honoured(hosted, monkeypatch):
    waits = []
    monkeypatch.setattr("wordsight.llm.client.time.sleep", waits.append)
    hosted.script = [error(429, "slow down", Retry_After="7")]
    ask()
    assert waits == [7]


def test_a_dead_server_never_becomes_a_silent_match(hosted, photo, classes):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # bound and not listening, so connections are refused
        agent = Agent(f"http://127.0.0.1:{closed.getsockname()[1]}/v1")
        with pytest.raises(WordsightError, match="Can't connect"):
            agent.classify(photo("lion.jpg"), classes)
        assert agent.classify(photo("cheetah1.jpg"), classes, method="match").label == "cheetah"


def test_openai_secrets_go_to_no_other_host(hosted, monkeypatch):
    monkeypatch.setenv("OPENAI_ORG_ID", "org-secret")
    monkeypatch.setenv("OPENAI_CUSTOM_HEADERS", "X-Private: secret")
    with FakeApi(key=None) as other:
        ask(other.url, model="plain")
    assert other.headers
    assert not any("authorization" in headers or "secret" in str(headers) for headers in other.headers)


def test_a_key_in_the_url_is_refused_unseen(hosted):
    with pytest.raises(WordsightError, match="WORDSIGHT_API_KEY") as failure:
        ask(hosted.url.replace("//", "//me:hunter2@"))
    assert "hunter2" not in str(failure.value)


def test_several_models_need_a_choice():
    with FakeApi(key=None) as api:
        with pytest.raises(WordsightError, match="--model: modern, reasoner, plain"):
            ask(api.url)
        with pytest.raises(WordsightError, match="no model 'x'"):
            ask(api.url, model="x")
        assert ask(api.url, model="modern").argmax() == 1  # after swapping max_tokens for its newer name


def test_a_server_that_ignores_fields_is_not_trusted():
    class Pretender(FakeApi):
        def other(self, path, body):
            ignored = {"index": 0, "logprobs": {"top_logprobs": [{"token_id:9": -0.1}]}}
            return 200, {"tokens": [1, 2], "prompt": "a", "choices": [ignored]}, {}

    with Pretender(key=None) as api:
        api.models = [{"id": "plain", "max_model_len": 999}]
        engine = open_engine(LLMOptions(api.url), Meter())
    assert (engine.exact, engine.context) == (False, 999)


def test_a_silently_cut_prompt_is_noticed(hosted):
    hosted.script = [saying("dog", prompt_tokens=512)]
    with pytest.raises(WordsightError, match="read only 512 tokens"):
        ask(prompt="word " * 3000)


def test_top_log_probabilities_are_used_where_offered(hosted):
    assert ask()[1] == pytest.approx(np.exp(-0.2) / (np.exp(-0.2) + np.exp(-3)))
    assert ask("openai:reasoner")[1] == pytest.approx(0.9)


def test_invalid_words_are_asked_for_again(hosted):
    hosted.script = [saying("ba zz")]
    slots = [Slot(("ba", "be"), np.zeros(2)), Slot(("bi", "bo"), np.zeros(2))]
    (picks,) = open_engine(LLMOptions("openai:modern"), Meter()).fill([FillRequest("Picture:", slots, 0)], 1)
    assert [pick.index for pick in picks] == [1, 1]
    assert "not valid" in hosted.requests[1]["messages"][-1]["content"]


def test_requests_run_in_parallel_up_to_the_limit(hosted):
    together = threading.Barrier(3, timeout=30)  # breaks unless three wait at once
    under_way, peaks = [], []

    def reply():
        under_way.append(1)
        together.wait()
        peaks.append(len(under_way))
        under_way.pop()
        return saying("dog")

    hosted.script = [reply] * 9
    open_engine(LLMOptions("openai:modern", parallel=3), Meter()).score([f"{n} ->" for n in range(9)], ["cat", "dog"])
    assert max(peaks) == 3


def test_the_budget_stops_before_it_is_exceeded(hosted):
    engine = open_engine(LLMOptions("openai:modern"), Meter(max_calls=5))
    with pytest.raises(WordsightError, match="budget of 5"):
        engine.score([f"{n} ->" for n in range(20)], ["cat", "dog"])
    assert len(hosted.requests) == 5


def test_the_cache_pays_once_and_holds_no_key(hosted, tmp_path):
    first = ask(meter=Meter(cache=tmp_path))
    assert ask(meter=Meter(max_calls=0, cache=tmp_path)) == pytest.approx(first)
    ask(meter=Meter(cache=tmp_path), prompt="cat ->")
    ask("openai:plain", meter=Meter(cache=tmp_path))
    assert len(hosted.requests) == 3
    assert all(KEY.encode() not in path.read_bytes() for path in tmp_path.iterdir())
