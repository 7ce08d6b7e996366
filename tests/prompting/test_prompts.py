import pytest
from hypothesis import given
from hypothesis import strategies as st

from wordsight import WordsightError
from wordsight.prompting.prompts import Templates, TokenBudget
from wordsight.prompting.text import plain, spoken_labels
from wordsight.tasks.ask.questions import named_region

HOSTILE = st.lists(
    st.sampled_from(["{{ 7*7 }}", "{%", "\n", "\r", "\u2028", "<eos>", "<", ">", "<|im_end|>", "_", "a"])
    | st.text(max_size=2)
).map("".join)


@given(HOSTILE)
def test_a_label_changes_only_its_own_place(label):
    def render(label):
        return Templates().render(
            "classify", chat=False, capable=False, labels=(), examples=[{"words": ["a"], "label": label}], words=["b"]
        )

    assert render(label) == render("LABEL").replace("LABEL", plain(label))
    assert len(render(label).splitlines()) == 2
    assert "<eos>" not in render(label)


@given(st.lists(HOSTILE, unique=True, max_size=6))
def test_different_labels_stay_different(labels):
    assert len(set(filter(None, spoken_labels(labels)))) == len(labels)


def test_own_templates_and_their_mistakes(tmp_path):
    path = tmp_path / "mine.j2"
    path.write_text("See {{ words | join('+') }}:\r\n", "utf-8-sig")
    assert Templates({"classify": path}).render("classify", words=["a", "b"]) == "See a+b:"
    for source, cause in (("{{ wrds }}", "'wrds' is undefined. It can use: words"), ("\n{% for %}", "line 2")):
        path.write_text(source)
        with pytest.raises(WordsightError, match=rf"mine\.j2.*{cause}"):
            Templates({"classify": path}).render("classify", words=[])


def test_fitting_keeps_the_best_and_says_so(caplog):
    assert TokenBudget(len, 7).fit("".join, ["aaa", "bbb", "ccc"]) == ["aaa", "bbb"]
    assert "Only 2 of 3" in caplog.text
    with pytest.raises(WordsightError, match="takes 3 tokens"):
        TokenBudget(len, 2).fit("".join, ["aaa"], at_least=1)


def test_regions():
    assert named_region("What is in the top left corner?") == (0, 0, 0.5, 0.5)
    assert named_region("What colour is on the right of the picture?") == (0.5, 0, 1, 1)
    assert named_region("What is on the left of the bed?") is None
