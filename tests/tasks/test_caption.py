import numpy as np
import pytest

from tests.support.own_models import MeanColour, Says
from wordsight import Agent
from wordsight.app.samples import sample_photo
from wordsight.llm.engines.own import OwnEngine
from wordsight.media.pictures import read_picture
from wordsight.prompting.phrases import words_in
from wordsight.tasks.caption.captioner import Captioner, CaptionOptions
from wordsight.tasks.small_llm.caption import best_supported, supported_part

SMALL = {"parameters": 10**8}


def test_a_caption_names_what_is_there(agent, photo):
    result = agent.caption(photo("lion.jpg"))
    assert "lion" in result.text.lower()
    assert result.prompt.endswith(f"Words: {result.words.description}\nCaption:")


@pytest.fixture(scope="module")
def lion_judge(agent, photo):
    (scene,) = agent._models.sight.scenes([photo("lion.jpg")])
    return Captioner(agent._models, None, CaptionOptions()).judge(scene)


@pytest.mark.parametrize(
    ("draft", "caption"),
    [
        ("A lion is eating a zebra.", "A lion."),
        ("A lion devours a zebra.", "A picture of a lion."),
        ("A lion with two teddy bears.", "A lion."),
        ("A man is riding a bus.", "A picture of a lion."),
        ("A close up of a lion.", "A close up of a lion."),
    ],
)
def test_what_a_small_llm_invents_is_cut(lion_judge, draft, caption):
    assert (supported_part(draft, lion_judge) or best_supported([], lion_judge)) == caption


def test_an_example_replaces_a_small_llms_false_draft():
    text = Agent(Says("A man is riding a bus.", **SMALL)).caption(sample_photo("cat"), samples=1).text
    assert not text.startswith("A picture of")
    assert "cat" in text
    assert not {"man", "bus"} & set(words_in(text))


def test_a_trusted_llm_writes_once_and_is_not_edited(photo):
    llm = Says("The king of the savanna takes a nap.")
    results = Agent(llm).caption([photo("lion.jpg"), photo("tower.jpg")])
    assert (results[0].text, len(llm.prompts)) == (llm.reply, 2)
    assert "lion 0.9" in results[0].prompt.splitlines()[-2]
    assert results[0].prompt.splitlines()[:-2] == results[1].prompt.splitlines()[:-2]


def test_a_modest_llm_hears_of_what_is_doubtful_for_an_answer_and_not_for_a_caption():
    agent, rocket = Agent(Says("A rocket.", score=None, parameters=2e9)), sample_photo("rocket")
    doubtful = agent.ask(rocket, "What is it?").words.description.partition("doubtful: ")[2].partition(";")[0]
    assert doubtful and (guess := doubtful.split(", ")[-1]) not in agent.caption(rocket).prompt
    assert guess in Agent(Says("A rocket.", score=None, parameters=7e10)).caption(rocket).prompt


def test_a_modest_llm_that_invents_a_thing_is_asked_again():
    replies = iter(["A dog beside a cat.", "A cat in a bus.", "A cat stares."])
    agent = Agent(Says("", generate=lambda prompt: next(replies), score=None))
    assert agent.caption(sample_photo("cat")).text == "A cat stares."


def test_samples_go_to_the_engine_as_one_list(photo, monkeypatch):
    lists = []
    monkeypatch.setattr(OwnEngine, "generate_all", lambda _, asked: lists.append(asked) or ["A lion."] * len(asked))
    Agent(Says("")).caption(photo("lion.jpg"), samples=3)
    assert [[generation.seed for generation in asked] for asked in lists] == [[0, 1, 2]]


def test_own_examples_teach_their_words_and_the_nearest_comes_last(photo):
    examples = [(photo("cheetah.jpg"), "This is a dax."), (photo("tower.jpg"), "This is a blicket.")]
    result = Agent(Says("This is a dax.", **SMALL)).caption(photo("cheetah1.jpg"), examples)
    assert result.text == "This is a dax."
    assert result.prompt.index("blicket") < result.prompt.index("dax")
    assert "Similar picture: This is a dax." in Agent(Says("A dax.")).caption(photo("cheetah1.jpg"), examples).prompt


def test_a_clip_is_described_over_time(agent, photo):
    cat, bike = (np.asarray(sample_photo(name).resize((288, 288))) for name in ("cat", "motorcycle"))
    notes = dict(
        part.split(" (", 1) for part in agent.words(np.stack([cat] * 3 + [bike] * 3)).description.split("), ")[:2]
    )
    assert "at first" in notes["cat"]
    assert "later" in notes["motorcycle"]
    lion = np.stack([np.asarray(read_picture(photo("lion.jpg")).resize((224, 224)))] * 3)
    assert "lion" in agent.caption(lion, samples=1).words


def test_an_eye_with_no_thing_head_gives_words_by_region():
    picture = np.zeros((64, 64, 3), np.uint8)
    picture[:32, :, 0] = picture[32:, :, 2] = 255
    description = Agent(eye=MeanColour()).words(picture).description
    assert "red (top left), red (top right), blue (bottom left), blue (bottom right)" in description
