import numpy as np
import pytest
from PIL import Image
from pycocoevalcap.bleu.bleu import Bleu
from pycocoevalcap.cider.cider import Cider
from pycocoevalcap.rouge.rouge import Rouge
from scipy.linalg import sqrtm

from wordsight.evaluation.picture_metrics import frechet_distance, psnr, ssim
from wordsight.evaluation.text_metrics import bleu, cider, rouge_l, same_answer


def test_caption_metrics_agree_with_the_coco_tools():
    random = np.random.default_rng(0)

    def sentence():
        return " ".join(random.choice(["a", "dog", "runs", "on", "grass"], random.integers(3, 14)))

    captions = [sentence() for _ in range(30)]
    references = [[sentence() for _ in range(5)] for _ in range(30)]
    theirs = dict(enumerate(references)), {n: [caption] for n, caption in enumerate(captions)}
    assert cider(captions, references) == pytest.approx(100 * Cider().compute_score(*theirs)[1])
    assert bleu(captions, references) == pytest.approx(100 * Bleu(4).compute_score(*theirs, verbose=0)[0][3])
    assert rouge_l(captions, references) == pytest.approx(100 * Rouge().compute_score(*theirs)[1])


def test_answers():
    assert same_answer("The chair, two", "2, chair")
    assert not same_answer("chair", "chair, table")


def test_picture_metrics():
    noise = Image.fromarray(np.random.default_rng(0).integers(0, 256, (16, 16, 3), np.uint8))
    assert psnr(Image.new("L", (2, 2), 0), Image.new("L", (2, 2), 51)) == pytest.approx(13.98, abs=0.01)
    assert ssim(noise, noise) == pytest.approx(1)
    assert abs(ssim(noise, noise.rotate(90))) < 0.2


def test_frechet_distance_against_its_definition():
    random = np.random.default_rng(0)
    first, second = random.normal(size=(50, 4)), random.normal(1, 2, (70, 4))
    a, b = np.cov(first.T), np.cov(second.T)
    assert frechet_distance(first, second) == pytest.approx(
        np.square(first.mean(0) - second.mean(0)).sum() + np.trace(a + b - 2 * sqrtm(a @ b))
    )
