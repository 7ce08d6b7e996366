import numpy as np
import pytest

from tests.support.shapes import write_shapes
from wordsight import Agent
from wordsight.llm.engines.vllm import MAX_IDS, _pack
from wordsight.llm.meter import Meter, tallied
from wordsight.llm.options import LLMOptions, open_engine
from wordsight.llm.tokens import Step


def test_steps_share_requests_within_the_id_limit():
    steps = [Step([1], [1, 2]), Step([2], [2, 3]), Step([3], list(range(300)))]
    requests = _pack(steps)
    assert requests[0].steps[:2] == [0, 1]
    assert all(len(request.ids) <= MAX_IDS for request in requests)
    assert set().union(*(request.ids for request in requests if 2 in request.steps)) == set(range(300))


@pytest.mark.vllm
@pytest.mark.parametrize("chat", [False, True])
def test_agrees_with_transformers_and_keeps_the_cache(vllm_url, vllm_model, chat, tmp_path, photo):
    files = sorted(write_shapes(tmp_path, each=9).glob("*/*.png"))
    labels = ["cat", "cat food", "dog", "sea horse", "sea lion"]
    examples = {label: files[5 * n : 5 * n + 5] for n, label in enumerate(labels)}
    queries = [files[-1], photo("lion.jpg"), photo("tower.jpg")]
    with Agent(vllm_url, chat=chat) as served, Agent(f"hf:{vllm_model}", chat=chat) as local:
        local._models.llm.parameters = None  # as vLLM states it, so that both get the same prompts
        theirs, ours = (agent.classify(queries, examples, method="llm") for agent in (served, local))
    gap = max(
        abs(a.probabilities[label] - b.probabilities[label])
        for a, b in zip(theirs, ours, strict=True)
        for label in labels
    )
    cached = np.min([result.usage.cached_tokens / result.usage.prompt_tokens for result in theirs[1:]])
    print(f"largest gap {gap:.2g}, cached {cached:.1%}")
    assert gap < 0.01
    assert cached >= 0.8


@pytest.mark.vllm
def test_a_long_list_takes_few_requests_and_is_cached_prompt_by_prompt(vllm_url, vllm_model, tmp_path):
    prefix, answers = "whiskers -> cat\nkibble -> cat food\nleash -> dog\n" * 12, ["cat", "cat food", "dog"]
    prompts = [f"{prefix}thing {number} ->" for number in range(70)]
    served = open_engine(LLMOptions(vllm_url, chat=False), Meter(cache=tmp_path))
    with tallied() as tally:
        scores = served.score(prompts, answers)
    local = open_engine(LLMOptions(f"hf:{vllm_model}", chat=False), Meter()).score(prompts[::10], answers)
    print(tally.usage)
    assert np.exp(scores[::10]) == pytest.approx(np.exp(local), abs=0.01)
    assert tally.usage.calls == 8  # two forks of the first prompt, then three requests for each fork of the other 69
    assert tally.usage.cached_tokens > 0.8 * tally.usage.prompt_tokens
    with tallied() as again:
        assert served.score(prompts[::-3], answers) == pytest.approx(scores[::-3])
    assert again.usage.calls == 0


@pytest.mark.vllm
def test_mistrals_own_tokenizer_gets_its_control_tokens(vllm_mistral_url):
    llm = open_engine(LLMOptions(vllm_mistral_url), Meter())
    assert (llm.exact, llm.chat, llm.count("Hello")) == (True, True, 4)
    assert llm._prompt_tokens("Hello there") == llm.chat_tokens([{"role": "user", "content": "Hello there"}])
    assert llm.frame.endings == [2]
    assert np.exp(llm.score(["Hello"], ["cat", "cat food", "dog"])).sum() == pytest.approx(1)
