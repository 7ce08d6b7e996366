import base64

import pytest
import sentencepiece

from tests.support.tiny_llm import write_tiny_llm
from wordsight import WordsightError
from wordsight.eyes.meaning.lexicon import load_lexicon
from wordsight.eyes.meaning.vocabulary import word_embeddings


def test_gguf():
    words = load_lexicon("embedded")
    assert len(words) == 12_000
    assert {"dog", "beach"} <= set(words)
    assert not {"the", "ing"} & set(words[:200])
    dog, cat, beach = word_embeddings("embedded", ["dog", "cat", "beach"])
    assert dog @ cat > dog @ beach


def test_hugging_face(tmp_path):
    write_tiny_llm(tmp_path)
    assert "terrier" in load_lexicon(f"hf:{tmp_path}")
    assert load_lexicon(tmp_path / "tokenizer.json") == load_lexicon(f"hf:{tmp_path}")
    assert word_embeddings(f"hf:{tmp_path}", ["terrier"]).shape == (1, 32)


def test_sentencepiece(tmp_path):
    lines = iter(["red circle", "blue square"] * 50)
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=lines, model_prefix=tmp_path / "s", model_type="word", vocab_size=7, minloglevel=2
    )
    assert set(load_lexicon(tmp_path / "s.model")) == {"red", "circle", "blue", "square"}


def test_tiktoken(tmp_path, monkeypatch):
    monkeypatch.setenv("TIKTOKEN_CACHE_DIR", "")
    pieces = [b" the", b"ing", b" dog", b" \xff", b" beach"]
    (tmp_path / "v.tiktoken").write_text("".join(f"{base64.b64encode(p).decode()} {n}\n" for n, p in enumerate(pieces)))
    assert load_lexicon(tmp_path / "v.tiktoken") == ["dog", "beach"]


@pytest.mark.parametrize("name", ["x.gguf", "x.model"])
def test_junk_is_named(tmp_path, name):
    (tmp_path / name).write_bytes(b"junk" * 20)
    with pytest.raises(WordsightError, match=name):
        load_lexicon(tmp_path / name)
