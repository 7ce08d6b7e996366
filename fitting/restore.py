"""The constants with which `restore` estimates damage."""

from dataclasses import asdict
from itertools import product

import numpy as np
from PIL import Image

from fitting import data_folder, save
from wordsight.media.damage import corrupt, noisy
from wordsight.media.examples import distinct_media
from wordsight.media.pictures import read_picture
from wordsight.tasks.encoded_examples import EncodedExamples
from wordsight.tasks.restore.cleaner import Cleaner, pooled
from wordsight.tasks.restore.imputation import Imputer, Prior
from wordsight.tokenizers.catalog import load_tokenizer
from wordsight.tokenizers.tensors import to_tensor


def fit_prior() -> dict[str, object]:
    """For finding replaced tokens, on training digits with 10% to 50% of theirs replaced."""
    tokenizer, random = load_tokenizer("digits"), np.random.default_rng(0)
    encoded, files = EncodedExamples(tokenizer), distinct_media(data_folder() / "mnist/train")
    codes = encoded.codes(encoded.add([files[index] for index in random.permutation(len(files))[:1030]]))
    clean, examples = codes[:30], codes[30:]
    shares = np.linspace(0.1, 0.5, len(clean))
    damaged = [corrupt(row, tokenizer.codebook_size, share, random) for row, share in zip(clean, shares, strict=True)]

    def error(prior: Prior) -> float:
        imputed = np.stack([Imputer(tokenizer, row, examples, prior).impute(row)[0] for row in damaged])
        errors = (tokenizer.decode_squares(imputed) - tokenizer.decode_squares(clean)).square().mean((1, 2, 3))
        return float((errors + 0.01).log().mean())

    priors = [Prior(*values) for values in product((0.05, 0.1, 0.2), (20, 100), (3, 6, 12))]
    return asdict(min(priors, key=error))


def fit_pooling() -> dict[str, object]:
    """For telling noise from texture. Photos are shrunk, which sharpens them; half stay clean."""
    cleaner, random, cases = Cleaner.load("cleaner"), np.random.default_rng(0), []
    for path in distinct_media(data_folder() / "coco/train")[:40]:
        side = int(random.integers(128, 257))
        clean = read_picture(path).resize((side, side), Image.Resampling.LANCZOS)
        for picture in (clean, noisy(clean, 0.015 * 10 ** random.random(), random)):
            pixels = to_tensor([picture, clean])
            cases.append((cleaner.patch_strengths(pixels[:1]), *pixels[:, :, 40:88, 40:88].split(1)))

    def error(values: dict[str, float]) -> float:
        """As PSNR counts it, up to the 38 dB at which a change is hard to see."""
        made = [(cleaner.clean(pixels, pooled(*patches, **values)), clean) for patches, pixels, clean in cases]
        return sum(float((own - clean).square().mean().clamp(min=4 * 10**-3.8).log()) for own, clean in made)

    grid = product((0.05, 0.15, 0.3, 0.5), (0.005, 0.01, 0.02))
    return {**min(({"quantile": quantile, "texture": texture} for quantile, texture in grid), key=error)}


if __name__ == "__main__":
    save("cleaner", "restore", fit_pooling())
    save("digits", "restore", fit_prior())
