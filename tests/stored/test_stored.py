"""Files of each format's first version, made from drawn pictures. They are never regenerated."""

import io
import shutil
from pathlib import Path

import numpy as np
from PIL import Image

from tests.support.shapes import moving_square
from wordsight import load_tokenizer
from wordsight.app.experiments import read_log
from wordsight.evaluation.base import measured_means
from wordsight.evaluation.picture_metrics import psnr
from wordsight.media.pictures import read_picture, to_rgb
from wordsight.priors.codec import Codec
from wordsight.storage import JsonLines
from wordsight.tokenizers.codefile import read_codes

HERE = Path(__file__).parent / "version-1"


def test_checkpoint_and_its_training_state(cli, tmp_path):
    square = Image.open(HERE / "square.png")
    tokenizer = load_tokenizer(HERE / "checkpoint")
    assert psnr(tokenizer.decode(tokenizer.encode(square)), square) > 15
    shutil.copytree(HERE / "checkpoint", tmp_path / "run")
    (tmp_path / "data").mkdir()
    square.save(tmp_path / "data/square.png")
    code, output, _ = cli("train", HERE / "plan.toml", "--data", "data", "--out", "run", "--resume", "--steps", 152)
    assert (code, output.split()[1]) == (0, "152")


def test_codes():
    for name in ("digits", "bsq", "cat"):
        codes, tokenizer = read_codes(HERE / f"{name}.txt")
        assert psnr(tokenizer.decode(codes), Image.open(HERE / "square.png")) > 15


def test_codes_of_a_clip():
    codes, tokenizer = read_codes(HERE / "sweet.txt")
    assert psnr(np.array(tokenizer.decode(codes)), moving_square(6)) > 15


def test_compressed_file():
    frames, fps = Codec().decompress(io.BytesIO((HERE / "clip.wsz").read_bytes()), "clip.wsz")
    assert psnr(np.array(list(frames)), moving_square(6)) > 20
    assert fps == 25


def test_compressed_file_with_frame_times():
    frames = list(Codec().decompress(io.BytesIO((HERE.with_name("version-2") / "held.wsz").read_bytes()), "held")[0])
    assert psnr(np.array(frames), moving_square(3)) > 20
    assert [round(frame.info["duration"]) for frame in frames] == [40, 900, 250]


def test_experiment_log():
    start, *items = read_log(JsonLines(HERE / "log.jsonl"))
    assert start["settings"]["task"] == "reconstruct"
    assert [figure.method for figure in measured_means(items, "PSNR")][:2] == ["1 tokens", "37 tokens"]


def test_experiment_log_with_hashes():
    start, *items = read_log(JsonLines(HERE.with_name("6fe99e4") / "log.jsonl"))
    assert "the template 'classify'" in start["hashes"]
    assert [figure.value for figure in measured_means(items, "accuracy %")] == [75, 100, 100]


def test_files_of_the_seamless_models():
    folder, clip = HERE.with_name("seamless"), moving_square(2, (72, 40))
    for name in ("bsq-2", "qgvae-2", "sweet-2", "cat-2"):
        codes, tokenizer = read_codes(folder / f"{name}.txt")
        assert psnr(np.array(tokenizer.decode(codes)), clip) > 20
    for name in ("bsq-codec-prior", "bsq-2-prior"):
        frames, _ = Codec().decompress(io.BytesIO((folder / f"{name}.wsz").read_bytes()), name)
        assert psnr(np.array(list(frames)), clip) > 20


def test_plain_words():
    folder = HERE.with_name("version-3")
    for name, original, least in (
        ("pixels.txt", "sprite", 100),
        ("shapes.txt", "icon", 28),
        ("shapes.svg", "icon", 28),
    ):
        codes, tokenizer = read_codes(folder / name)
        assert psnr(to_rgb(tokenizer.decode(codes)), read_picture(folder / f"{original}.png")) >= least
