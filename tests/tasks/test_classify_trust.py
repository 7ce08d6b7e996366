"""A better LLM gives better answers."""

import numpy as np
import pytest

from tests.support.own_models import Says
from tests.support.synthetic import CLASSES, NoisyEye, Reader, accuracy, examples, picture, queries
from wordsight import Agent
from wordsight.decoding.trust import Standing
from wordsight.llm.protocol import Choice
from wordsight.tasks.models import Models

INVENTED = dict(zip(CLASSES, ("dax", "blicket", "wug", "toma", "fep"), strict=True))


@pytest.mark.parametrize("shots", [1, 5, 8])
def test_an_llm_that_is_always_right_decides_in_one_call(shots):
    agent, (asked, truth) = Agent(Reader(INVENTED), NoisyEye(noise=5)), queries()
    shown, truth = {INVENTED[label]: own for label, own in examples(shots).items()}, [INVENTED[x] for x in truth]
    assert accuracy(agent.classify(asked, shown, method="match"), truth) < 0.9
    results = agent.classify(asked, shown)
    assert accuracy(results, truth) == 1
    assert [result.usage.calls for result in results] == [1] * agent.usage.calls


@pytest.mark.parametrize(
    ("stated", "options", "label"),
    [
        ({}, {}, "castle"),
        ({"parameters": 1e9}, {}, "castle"),
        ({"parameters": 5e8}, {}, "apple"),
        ({}, {"llm_weight": 0.3}, "apple"),
        ({"parameters": 5e8}, {"llm_weight": 100}, "castle"),
    ],
)
def test_only_a_small_llm_or_a_stated_weight_lets_the_matcher_overrule(stated, options, label):
    agent = Agent(Says("castle", **stated), NoisyEye(noise=0.3))
    assert agent.classify(picture("apple", 100), examples(2), **options).label == label


def test_the_prompt_has_a_line_for_each_picture_and_the_matchers_opinion():
    agent = Agent(Reader(), NoisyEye(noise=0.3))
    first, second = agent.classify([picture("apple", 100), picture("castle", 101)], examples(2))
    shared, _, query = first.prompt.partition("New picture: ")
    assert second.prompt.startswith(shared)
    assert sum(" -> " in line for line in shared.splitlines()) == 10
    assert query.startswith("apple 0.97, ") and "\nComparison: apple 1.00\n" in query
    assert query.endswith('suggests the label "apple". Which label is right?')
    assert "ompar" not in agent.classify(picture("apple", 100), examples(2), method="llm").prompt


def test_a_bare_name_is_suggested_only_where_the_matcher_can_read_it_and_is_sure():
    agent, castle = Agent(Reader(), NoisyEye()), picture("castle", 100)
    assert 'suggest the label "castle"' in agent.classify(castle, labels=CLASSES).prompt
    for labels in (["castle", "castles"], ["Castillo", "Gitarre"]):
        assert "suggest" not in agent.classify(castle, labels=labels).prompt


class Leans(Says):
    """Gives one label a set probability, and the others equal shares of the rest."""

    def score(self, prompts, answers):
        rest = (1 - self.chance) / (len(answers) - 1)
        return np.log([[self.chance if answer == self.reply else rest for answer in answers]] * len(prompts))


@pytest.mark.parametrize("shots", [0, 1, 5])
@pytest.mark.parametrize(("chance", "label"), [(0.25, "apple"), (0.6, "apple"), (0.9, "castle"), (0.99, "castle")])
def test_a_hesitant_llm_does_not_overrule_a_sure_match_and_a_sure_one_does(shots, chance, label):
    agent, shown = Agent(Leans("castle", chance=chance), NoisyEye(noise=0.3)), examples(shots) if shots else None
    assert agent.classify(picture("apple", 100), shown, CLASSES, "match").probabilities["apple"] > 0.9
    assert agent.classify(picture("apple", 100), shown, CLASSES).label == label
    assert agent.classify(picture("apple", 100), shown, CLASSES, "llm").label == "castle"


def test_a_hesitant_llm_settles_what_the_matcher_cannot():
    alike = {name: [picture("apple", 1)] for name in ("dax", "wug", "fep")}
    for name in alike:
        assert Agent(Leans(name, chance=0.4), NoisyEye()).classify(picture("apple", 100), alike).label == name


def test_a_hesitant_llm_is_asked_about_each_label_once_and_a_sure_one_is_not(agent, photo, classes, monkeypatch):
    """With the real bundled model, which is made to hesitate between the labels."""
    llm, queries = agent._models.llm, [photo("cheetah1.jpg"), photo("tower.jpg"), photo("lion.jpg")]
    monkeypatch.setattr(Models, "standing", Standing(trusted=True))
    for first, labels, asked in (
        ([1 / 3] * 3, ["cheetah", "tower", "lion"], 3),
        ([0.02, 0.96, 0.02], ["lion"] * 3, 0),
    ):
        choice = Choice(np.log(first), True)
        monkeypatch.setattr(llm, "choose", lambda prompts, answers, choice=choice: [choice] * len(prompts))
        results = agent.fit(classes, calibrate=False, method="llm").classify(queries)
        assert ([result.label for result in results], sum(result.usage.calls for result in results)) == (labels, asked)


@pytest.mark.parametrize("options", [{}, {"shortlist": 2}])
@pytest.mark.parametrize("context", [32_000, 2000])
def test_a_name_that_the_matcher_cannot_read_is_not_lost(options, context):
    labels = [*(f"Ding {number}" for number in range(150)), "Schloss"]
    agent = Agent(Reader({"castle": "Schloss"}), NoisyEye(), context=context)
    result = agent.classify(picture("castle", 100), examples(1, ["apple", "bicycle", "guitar"]), labels, **options)
    assert (result.label, result.usage.calls > 1) == ("Schloss", context == 2000)


def test_a_trusted_llm_may_say_other():
    result = Agent(Says("none"), NoisyEye(noise=0.3)).classify(picture("apple", 100), examples(2), other="none")
    assert result.label == "none" and 'or "none" if none fits' in result.prompt


def test_an_engine_gets_the_prompts_as_one_list():
    class Scorer(Says):
        def score(self, prompts, answers):
            self.prompts.append(prompts)
            return np.zeros((len(prompts), len(answers)))

    Agent(llm := Scorer(""), NoisyEye()).classify(queries(2)[0], examples(1))
    assert list(map(len, llm.prompts)) == [10]


@pytest.mark.parametrize("common", [0, 1.5, 3])
def test_a_fitting_name_beats_unrelated_examples_whatever_the_eyes_cosines(common):
    agent = Agent(eye=NoisyEye(noise=0.7, common=common))
    asked = [picture("castle", 100), picture("apple", 100)]
    results = agent.classify(asked, examples(2, ["apple", "bicycle"]), ["castle"], method="match")
    assert [result.label for result in results] == ["castle", "apple"]
    assert results[0].probabilities["castle"] > 0.7


def test_a_users_template_keeps_its_variables(tmp_path):
    template = "{{ labels | join }}{% for e in examples %}[{{ e.words[0] }}={{ e.label }}]{% endfor %}{{ words[0] }}"
    (tmp_path / "own.j2").write_text(template)
    agent = Agent(Says("apple"), NoisyEye(), templates={"classify": tmp_path / "own.j2"})
    result = agent.classify(picture("castle", 9), examples(1, ["apple", "guitar"]))
    assert result.prompt == "appleguitar[guitar=guitar][apple=apple]castle"
