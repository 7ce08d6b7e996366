"""What holds for every tokenizer, on the shipped weights."""

from functools import cache

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from tests.support.shapes import moving_square
from wordsight import WordsightError, load_tokenizer
from wordsight.evaluation.picture_metrics import psnr
from wordsight.media.pictures import read_picture
from wordsight.tokenizers.codefile import format_codes, read_codes
from wordsight.tokenizers.influence import influence_maps
from wordsight.tokenizers.spelling import SPELLINGS, Spelling

NAMES = ["digits", "photos", "bsq", "qgvae", "sweet", "cat"]
SEAMLESS = ["bsq-2", "bsq-codec", "qgvae-2", "sweet-2", "cat-2"]
shipped = cache(load_tokenizer)


@pytest.fixture(scope="module")
def lion(photo):
    return read_picture(photo("lion.jpg")).resize((64, 64))


@pytest.mark.parametrize("name", NAMES[:4])
def test_round_trip_improves_with_each_layer(name, lion, digits):
    tokenizer, picture = shipped(name), digits["3"][0] if name == "digits" else lion
    codes = tokenizer.encode(picture)
    scores = [psnr(tokenizer.decode(codes, n + 1), picture) for n in range(len(tokenizer.layer_ends))]
    assert scores[-1] > 20
    assert scores[-3:] == sorted(scores[-3:])
    assert len(codes) == {"digits": 37, "photos": 341, "bsq": 256, "qgvae": 256}[name]


@pytest.mark.parametrize("name", NAMES + SEAMLESS)
@pytest.mark.parametrize("size", [(1, 1), (77, 33), (3, 200)])
def test_any_size_comes_back(name, size, lion):
    assert shipped(name).decode(shipped(name).encode(lion.resize(size))).size == size


@pytest.mark.parametrize("name", NAMES + SEAMLESS)
def test_clips_lists_and_files(name, lion, tmp_path):
    tokenizer = shipped(name)
    still, clip = tokenizer.encode([lion, moving_square(6)])
    assert [frame.size for frame in tokenizer.decode([still, clip])[1]] == [(40, 24)] * 6
    for codes in (still, clip):
        (tmp_path / "c.txt").write_text(format_codes(codes, tokenizer, name), "utf-16", newline="\r\n")
        assert read_codes(tmp_path / "c.txt")[0] == codes


@pytest.mark.parametrize("name", NAMES[:5] + SEAMLESS[:4])
def test_vectors_lead_back_to_their_codes(name, lion):
    tokenizer = shipped(name)
    codes = torch.from_numpy(tokenizer.encode(lion).values[0])
    assert tokenizer.nearest_codes(tokenizer.code_vectors(codes)).eq(codes).float().mean() > 0.98


def test_codes_of_another_model_are_refused(lion):
    with pytest.raises(WordsightError, match="another model"):
        shipped("qgvae").decode(shipped("bsq").encode(lion))


def test_words_may_be_edited_on_purpose(cli, lion, tmp_path):
    codes = shipped("photos").encode(lion)
    text = format_codes(codes, shipped("photos"), "photos")
    (tmp_path / "c.txt").write_text(text.replace(f"\n{codes.words[0]}\n", f"\n{codes.words[1]}\n"))
    assert "--edited" in cli("decode", "c.txt")[2]
    assert cli("decode", "c.txt", "--edited")[0] == 0


def test_bare_words_decode_from_whole_layers(lion, tmp_path):
    tokenizer, path = shipped("photos"), tmp_path / "words.txt"
    codes = tokenizer.encode(lion)
    path.write_text(" ".join(codes.words[:21]))
    assert tokenizer.decode(read_codes(path, "photos")[0]) == tokenizer.decode(codes, 3)
    path.write_text(" ".join(codes.words[:20]))
    with pytest.raises(WordsightError, match="1, 5, 21, 85, 341"):
        tokenizer.decode(read_codes(path, "photos")[0])


def test_qgvae_tokens_reach_further_than_patches(lion):
    def reach(name):
        maps = influence_maps(shipped(name), shipped(name).encode(lion).values[0, 0])
        return np.mean(maps > maps.max((1, 2), keepdims=True) / 4)

    assert min(reach("qgvae"), reach("qgvae-2")) > 4 * reach("bsq")


@given(
    arrays(np.int64, st.tuples(st.integers(1, 4), st.integers(1, 12)), elements=st.integers(0, 2**36 - 1)),
    st.sampled_from(SPELLINGS),
    st.booleans(),
)
def test_spelling_survives_the_llms_tokenizer(agent, sequences, style, has_words):
    llm, vocabulary = agent._models.llm, ["dog", "zzxqy", "beach", "qqwzz"] if has_words else []
    sequences = sequences % 4 if has_words else sequences
    spelling = Spelling(sequences, llm, style, vocabulary)
    for codes in sequences:
        tokens = llm.tokenize(" " + " ".join(spelling.write(codes)))
        assert len(tokens) == len(codes)
        assert spelling.read(llm.detokenize(tokens).split()).tolist() == codes.tolist()


def test_a_positional_word_is_valid_only_in_its_place(agent):
    spelling = Spelling(np.array([[5, 5]]), agent._models.llm, "positional")
    with pytest.raises(WordsightError, match="position 1"):
        spelling.read(spelling.write(np.array([5, 5]))[::-1])
