"""Published weights are out of reach, so the networks have random ones."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image, ImageFilter
from skimage.metrics import structural_similarity
from torchmetrics.functional.image import learned_perceptual_image_patch_similarity
from torchmetrics.functional.image import multiscale_structural_similarity_index_measure as their_ms_ssim
from torchmetrics.image.fid import FrechetInceptionDistance

from tests.support.backbones import random_backbones  # noqa: F401
from tests.support.shapes import moving_square, write_video
from wordsight.app.samples import sample_photo
from wordsight.evaluation.paper_metrics import OF_PAIRS, OF_SETS, MetricSettings, PaperMetrics
from wordsight.evaluation.picture_metrics import frechet_distance, ssim
from wordsight.tokenizers.tensors import to_tensor

pytestmark = pytest.mark.usefixtures("random_backbones")


class Motion(torch.nn.Module):
    def forward(self, clip: torch.Tensor, return_features: bool = False):
        changes = clip.diff(dim=2).abs().mean((2, 3, 4))
        return 100 * changes if return_features else changes * 0


@pytest.fixture
def pair():
    photo = sample_photo("cat").resize((192, 176))
    return photo.filter(ImageFilter.GaussianBlur(2)), photo


@pytest.fixture
def video_network(tmp_path):
    for name, frames in (("a", moving_square(17)), ("b", moving_square(17)[::2]), ("c", moving_square(17)[:6])):
        (tmp_path / "clips" / name).mkdir(parents=True)
        write_video(tmp_path / "clips" / name / "clip.mp4", np.ascontiguousarray(frames))
    with warnings.catch_warnings(action="ignore"):
        torch.jit.script(Motion()).save(tmp_path / "motion.pt")
    return tmp_path / "motion.pt"


def figures(cli, *arguments):
    code, output, errors = cli("eval", *arguments, "--json")
    assert code == 0, errors
    return {(figure["method"], figure["metric"]): figure["value"] for figure in json.loads(output)["figures"]}


def test_ssim_is_scikit_images(pair):
    expected = structural_similarity(
        *map(np.asarray, pair), channel_axis=2, gaussian_weights=True, use_sample_covariance=False
    )
    assert ssim(*pair) == pytest.approx(expected, abs=1e-9)
    assert ssim(*[Image.new("RGB", (4, 4))] * 2) == 1


def test_ms_ssim_and_lpips_are_torchmetrics(pair):
    metrics = PaperMetrics(MetricSettings(data="", metrics="ms-ssim, LPIPS"), None, OF_PAIRS)
    found = metrics.of_pairs({"blurred": pair[:1], "same": pair[1:]}, pair[1:])
    made, real = to_tensor(pair).split(1)
    assert found["MS-SSIM"] == pytest.approx(
        {"blurred": their_ms_ssim(made + 1, real + 1, data_range=2.0).item(), "same": 1}, abs=0.01
    )
    assert found["LPIPS"] == pytest.approx(
        {"blurred": learned_perceptual_image_patch_similarity(made, real).item(), "same": 0}
    )


@pytest.mark.parametrize("samples", [6, 200])
def test_the_frechet_distance_is_torchmetrics(samples):
    torch.manual_seed(0)
    made, real, network = torch.randn(samples, 8) * 2 + 1, torch.randn(samples + 3, 8), torch.nn.Identity()
    network.num_features = 8
    theirs = FrechetInceptionDistance(network)
    theirs.update(made.double(), real=False)
    theirs.update(real.double(), real=True)
    assert frechet_distance(made.numpy(), real.numpy()) == pytest.approx(theirs.compute().item(), rel=1e-4)


def test_the_inception_score_counts_distinct_sure_classes():
    metrics = PaperMetrics(MetricSettings(data="", metrics="is"), None, OF_SETS)
    items = [{"is": 50 * np.eye(9)[[label]]} for label in (0, 1, 2) * 4]
    assert metrics.of_sets("made", items, items)[0].value == pytest.approx(3)


def test_reconstruct_reports_set_metrics_also_after_resuming(cli, shapes):
    Path("grid.toml").write_text(
        f'task = "reconstruct"\ndata = "{shapes}"\ntokenizer = "bsq"\nlimit = 2\nsize = 32\n'
        'metrics = "fid,is,eye,lpips"'
    )
    assert cli("run", "grid.toml")[0] == 0
    first = Path("runs/grid/results.csv").read_text()
    assert all(f"64 tokens,{metric}," in first for metric in ("rFID", "IS", "eye Fréchet", "LPIPS"))
    assert cli("run", "grid.toml")[0] == 0
    assert Path("runs/grid/results.csv").read_text() == first


def test_fvd_uses_the_users_network(cli, video_network):
    options = ["clips", "--metrics", "fvd", "--video-network", video_network]
    assert figures(cli, "reconstruct", *options, "--tokenizer", "bsq", "--size", 32)["64 tokens", "rFVD"] > 0
    assert figures(cli, "sample", *options, "--prior", "sweet-actions", "--each", 1)["generator", "FVD"] > 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--metrics", "psnr2"], "Unknown metric"),
        (["--metrics", "fvd"], "go together"),
        (["--metrics", "fvd", "--video-network", "none.pt"], "none.pt is no TorchScript"),
        (["--metrics", "ms-ssim"], "161 pixels"),
    ],
)
def test_mistakes_are_named(cli, shapes, options, cause):
    code, _, errors = cli("eval", "reconstruct", shapes, "--tokenizer", "bsq", *options)
    assert (code > 0, cause in errors) == (True, True)
