import numpy as np
import pytest
import torch

from wordsight.priors.catalog import load_generator


@pytest.mark.parametrize("name", ["bsq-digits", "qgvae-digits"])
def test_samples_follow_the_label_and_the_seed(name):
    generator = load_generator(name)
    ones, zeros = generator.sample("1", 4), generator.sample("0", 4)
    assert np.array_equal(ones, generator.sample("1", 4))
    assert not np.array_equal(ones, generator.sample("1", 4, seed=1))
    decode = generator.open_tokenizer().decode_squares
    assert (decode(zeros) + 1).mean() > 1.4 * (decode(ones) + 1).mean()  # a 0 takes far more ink


def test_the_autoregressive_model_cannot_see_ahead():
    generator, codes, label = load_generator("qgvae-digits"), torch.arange(20)[None], torch.tensor([3])
    assert torch.allclose(generator(codes, label)[:, :11], generator(codes[:, :10], label), atol=1e-2, rtol=1e-3)


def test_command(cli, tmp_path):
    assert cli("sample", "qgvae-digits", "--label", "7", "-n", 2)[0] == 0
    assert (tmp_path / "sample-2.png").exists()
    assert cli("sample", "qgvae-digits", "--label", "cat")[0] == 2
    assert "bsq-digits, qgvae-digits" in cli("sample", "bsq")[2]
