import gc
import pickle
import weakref

import numpy as np
import pytest
from PIL import Image

from tests.support.own_models import MeanColour, Says
from wordsight import Agent, LLMError, UsageError, WordsightError
from wordsight.llm.engines.embedded import engine
from wordsight.llm.engines.embedded.process import ServerProcess

RED, BLUE = (Image.new("RGB", (8, 8), name) for name in ("red", "blue"))


def test_one_method_is_enough_for_an_llm():
    agent = pickle.loads(pickle.dumps(Agent(Says("cold"), MeanColour())))
    result = agent.classify(RED, {"warm": RED, "cold": BLUE}, method="llm")
    assert (result.label, result.exact, result.usage.calls) == ("cold", False, 1)
    assert agent.caption(RED).text == agent.ask(RED, "How does it feel?").text == "cold"


def test_scores_and_sampling_settings_are_used_where_offered():
    class Full:
        def generate(self, prompt, max_tokens, temperature=0):
            return f"up to {max_tokens}"

        def score(self, prompts, answers):
            return [[-float(answer != "b") * ("N/A" not in prompt) for answer in answers] for prompt in prompts]

    agent = Agent(Full(), MeanColour())
    result = agent.classify(RED, labels=["a", "b"], method="llm")
    assert (result.exact, result.probabilities["b"]) == (True, pytest.approx(1 / (1 + np.exp(-1))))
    assert agent.caption(RED).text.startswith("up to")


def test_two_eyes_of_one_class_share_no_features():
    examples = {"warm": RED, "cold": BLUE}
    for eye, word in ((MeanColour(), "red"), (MeanColour((2, 1, 0)), "blue")):
        agent = Agent(eye=eye)
        assert agent.words(RED)[0] == agent.words(RED, pyramid=True)[7] == word
        assert agent.classify(RED.resize((9, 9)), examples, method="match").label == "warm"


def test_parts_that_do_not_fit_are_explained():
    with pytest.raises(UsageError, match="generate method"):
        Agent(llm=object())
    with pytest.raises(UsageError, match="lacks lexicon"):
        Agent(eye=object())
    with pytest.raises(LLMError, match="must return text"):
        Agent(Says(None), MeanColour()).caption(RED)
    with pytest.raises(WordsightError, match="of shape"):
        Agent(eye=MeanColour((0, 1))).words(RED)


def test_close_ends_the_llms_process_even_while_it_is_loading(monkeypatch):
    started = []
    monkeypatch.setattr(engine, "ServerProcess", lambda *how: started.append(ServerProcess(*how)) or started[-1])
    with Agent() as agent:
        agent._models.start_llm()
    assert [process._child.poll() is None for process in started] == [False]


def test_close_releases_the_eye_and_the_tokenizers(photo, classes):
    agent = Agent()
    agent.classify(photo("cheetah1.jpg"), classes, method="match")
    held = [weakref.ref(agent._models.eye), weakref.ref(agent._session.tokenizer("digits"))]
    agent.close()
    gc.collect()
    assert [reference() for reference in held] == [None, None]
    assert agent.words(photo("lion.jpg"))[0] == "lion"
