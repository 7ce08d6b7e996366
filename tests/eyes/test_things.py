import pytest
from PIL import Image

from wordsight import Agent, WordsightError
from wordsight.app.samples import sample_photo
from wordsight.eyes.meaning.taxonomy import taxonomy
from wordsight.eyes.meaning.terms import phrases
from wordsight.eyes.things import ThingFinder


def things_in(agent, picture):
    (scene,) = agent._models.sight.scenes([picture])
    return {thing.name: thing for thing in scene.things if thing.chance >= 0.5}


@pytest.mark.parametrize(
    ("size", "corner", "place"), [((1600, 300), (1250, 50), "right"), ((300, 1600), (0, 0), "top")]
)
def test_a_small_thing_in_a_long_picture_is_found_in_its_place(agent, size, corner, place):
    picture = sample_photo("wall").resize(size)
    picture.paste(sample_photo("motorcycle").resize((300, 220)), corner)
    found = things_in(agent, picture)["motorcycle"]
    assert (found.places, found.count) == ((place,), 1)


def test_each_thing_has_its_own_place_and_colour(agent):
    picture = Image.new("RGB", (600, 400), "white")
    picture.paste(sample_photo("cat").resize((300, 260)), (0, 70))
    picture.paste(sample_photo("motorcycle").resize((300, 260)), (300, 70))
    cat, motorcycle = (things_in(agent, picture)[name] for name in ("cat", "motorcycle"))
    assert (cat.places, motorcycle.places) == (("left",), ("right",))
    assert next(iter(cat.colours)) == "brown"
    assert motorcycle.colours["red"] > 3 * cat.colours["red"]


def test_an_animal_that_the_head_lacks_keeps_its_own_name(agent, photo):
    assert list(things_in(agent, photo("lion.jpg"))) == ["lion"]


def test_an_unfamiliar_picture_gets_no_people_or_dogs(agent, photo):
    assert not {"man", "boy", "dog", "person"} & set(
        agent.words(photo("world.mp4")).description.replace(",", " ").split()
    )


def test_classify_does_not_look_for_things(photo, classes, monkeypatch):
    monkeypatch.setattr(ThingFinder, "__init__", None)
    assert Agent().classify(photo("cheetah1.jpg"), classes, method="match").label == "cheetah"


def test_the_first_word_head_still_loads_and_a_wrong_head_is_explained(photo):
    assert "lion" in Agent(eye="embedded:scene-words,things").words(photo("lion.jpg"))
    with pytest.raises(WordsightError, match="not a 'word-head' or a 'thing-head'"):
        Agent(eye="embedded:bsq").words(photo("lion.jpg"))


def test_words_are_linked_by_meaning():
    is_a = taxonomy().is_a
    assert all([is_a("dog", "animal"), is_a("couch", "sofa"), is_a("puppy", "dog"), is_a("bicycle", "bike")])
    assert not any([is_a("lion", "cat"), is_a("mouse", "animal"), is_a("person", "animal"), is_a("dog", "puppy")])
    found = phrases("Are there two hot dogs or knives in the photo?", {"hot dog", "dog", "knife"})
    assert found == [["hot dog"], ["knife"]]
