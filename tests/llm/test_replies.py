import pytest
from hypothesis import given
from hypothesis import strategies as st

from wordsight.llm import counting
from wordsight.llm.replies import estimate_chances, which_answer, which_words

ANSWERS = ["cat", "cat food", "Dog"]
JSON = st.recursive(
    st.none() | st.floats() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["token", "logprob", "top_logprobs"]), inner),
)


@pytest.mark.parametrize(
    ("text", "index"),
    [
        ("cat", 0), ("**Cat food**.", 1), ('```json\n{"answer": "cat food"}\n```', 1), ("The answer is: dog", 2),
        ("It is a cat.", 0), ("cat\nBecause of the whiskers", 0), ("not a cat", None), ("cat or Dog", None),
        ("", None), ("Based on the given labels, the best fit is cat food.", 1), ("**Dog** fits best, I think.", 2),
        ('The label that fits is "cat", since it purrs.', 0), ("It has whiskers.\n\nAnswer: cat", 0),
        ("It is not **cat**.", None), ("Either **cat** or **Dog**.", None), ("I don't think it is a cat", None),
    ],
)  # fmt: skip
def test_which_answer(text, index):
    assert which_answer(text, ANSWERS) == index


@given(st.text(), st.lists(JSON, max_size=3))
def test_any_reply_is_read_or_rejected(text, tokens):
    assert which_answer(text, ANSWERS) in (None, 0, 1, 2)
    assert which_words(text, [["a", "b"]]) in (None, [0], [1])
    assert all(chance > 0 for chance in estimate_chances(ANSWERS, 0, tokens))


@pytest.mark.parametrize("text", ["a photo of a tabby cat", "gerenuk, okapi -> x\n", "1234567890", "猫の写真 🐈"])
def test_the_estimate_is_on_the_high_side(agent, text):
    assert counting.estimate_tokens(text * 40) >= agent._models.llm.count(text * 40)


def test_tiktoken_is_used_only_from_disk(monkeypatch, tmp_path):
    import tiktoken

    monkeypatch.setenv("TIKTOKEN_CACHE_DIR", str(tmp_path))
    bytewise = tiktoken.Encoding(
        "bytes", pat_str=r"\S+|\s", mergeable_ranks={bytes([n]): n for n in range(256)}, special_tokens={}
    )
    monkeypatch.setattr(tiktoken, "get_encoding", lambda name: bytewise)
    assert counting.token_counter("gpt-4o") is counting.token_counter("unheard-of") is counting.estimate_tokens
    counting._cached_encoding("o200k_base").touch()
    count = counting.token_counter("gpt-4o")
    assert count("abcdef") - count("") == 6
