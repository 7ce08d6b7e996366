import io
import shutil
import struct
import zlib

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from tests.support.shapes import moving_square, write_video
from wordsight import WordsightError
from wordsight.app.samples import sample_photo
from wordsight.checkpoints import SHIPPED
from wordsight.evaluation.picture_metrics import psnr
from wordsight.media.clips import Frames, measure
from wordsight.media.output import save_media
from wordsight.priors.bits import BitPrior, ExactPredictor
from wordsight.priors.codec import SHIPPED_PRIORS, Codec
from wordsight.tokenizers.seamless import as_grid


@pytest.fixture(scope="module")
def codec():
    return Codec()


@pytest.fixture(scope="module", params=SHIPPED_PRIORS)
def each_codec(request):
    return Codec(request.param)


def packed(codec, media):
    file = io.BytesIO()
    codec.compress(media, file)
    return file.getvalue()


def unpacked(codec, content):
    return np.stack(list(codec.read(io.BytesIO(content), "x.wsz").rows))


@pytest.fixture(scope="module")
def small(codec):
    return packed(codec, moving_square(2))


@pytest.mark.parametrize("frames", [1, 35])
def test_codes_come_back_bit_for_bit_without_naming_the_prior(codec, each_codec, frames):
    clip = moving_square(frames, (64, 32))
    codes, content = each_codec.tokenizer.encode(clip), packed(each_codec, clip)
    threads = torch.get_num_threads()
    torch.set_num_threads(3)
    try:
        assert np.array_equal(unpacked(codec, content), codes.values)
    finally:
        torch.set_num_threads(threads)
    assert len(content) < len(codes) * 18 / 8


def chances(prior, rows, tiling):
    """Of the last frame's bits, in the order of its codes."""
    predictor = ExactPredictor(prior, tiling)
    seen = np.zeros((rows[0].size, prior.bits))
    for row in rows:

        def exchange(places, bit, of_one, row=row):
            ones = row.ravel()[places] >> bit & 1
            seen[places, bit] = np.where(ones, of_one, 1 - of_one)
            return ones

        predictor.frame(exchange)
    return seen.reshape(rows.shape[1], -1)


def test_chances_match_the_trained_network(each_codec):
    prior, tokenizer = each_codec.prior, each_codec.tokenizer
    codes, tiling = tokenizer.encode(moving_square(3, (96, 64))).values, tokenizer.tiling((96, 64))
    squares = torch.from_numpy(codes).flip(0).transpose(0, 1)
    sheets = as_grid(squares.unflatten(0, (1, *tiling[::-1]) if prior.config.whole else (-1, 1, 1)))
    assert -np.log2(chances(prior, codes, tiling)).mean() == pytest.approx(float(prior.loss(sheets)), abs=0.01)


def test_chances_ignore_the_batch():
    codec = Codec("bsq-prior")
    codes = codec.tokenizer.encode(moving_square(3, (96, 32))).values
    assert np.array_equal(chances(codec.prior, codes, (3, 1))[1:2], chances(codec.prior, codes[:, 1:2], (1, 1)))


@given(st.floats(0, 1), st.integers(1, 255), st.booleans())
def test_any_damage_is_an_error(codec, small, place, flip, cut):
    at, content = int(place * (len(small) - 1)), bytearray(small)
    content[at] ^= flip
    with pytest.raises(WordsightError, match=r"x\.wsz"):
        unpacked(codec, small[:at] if cut else bytes(content))


@pytest.mark.parametrize(
    ("at", "forged"),
    [(8, b"\xff\xff\xff\xff"), (8, b"\0\x1b\0\x1b"), (12, b"\0"), (13, b"\xff\xff\xff\x7f"), (20, b"abc")],
)
def test_a_right_checksum_does_not_hide_wrong_contents(codec, small, at, forged):
    body = small[:at] + forged + small[at + len(forged) : -4]
    with pytest.raises(WordsightError, match="damaged"):
        unpacked(codec, body + struct.pack("<I", zlib.crc32(body)))


def test_the_wrong_model_is_an_error(small, tmp_path):
    prior = BitPrior.load(shutil.copytree(SHIPPED / "bsq-prior", tmp_path / "other"))
    prior.to_bit[0, 0] += 1
    prior.save(tmp_path / "other")
    with pytest.raises(WordsightError, match="another model"):
        unpacked(Codec(str(tmp_path / "other")), small)
    with pytest.raises(WordsightError, match="another tokenizer"):
        Codec(tokenizer="qgvae")
    assert Codec(tokenizer="bsq").prior.identity == BitPrior.load("bsq-prior").identity


def test_a_photo_is_better_than_a_jpeg_of_its_size(codec):
    photo = sample_photo("coffee")
    content = packed(codec, photo)
    for quality in range(1, 100):
        photo.save(jpeg := io.BytesIO(), "JPEG", quality=quality, optimize=True)
        if jpeg.tell() >= len(content):
            break
    (made,), _ = codec.decompress(io.BytesIO(content), "x.wsz")
    assert psnr(made, photo) > psnr(Image.open(jpeg), photo)


def held_clip(path, milliseconds):
    first, *later = map(Image.fromarray, moving_square(len(milliseconds)))
    first.save(path, save_all=True, append_images=later, duration=milliseconds)
    return path


@pytest.mark.parametrize("suffix", [".gif", ".png", ".webp", ".mp4", ".mkv", ".webm"])
def test_uneven_frame_times_survive(codec, tmp_path, suffix):
    source = held_clip(tmp_path / "in.png", [50, 700, 50, 1500])
    for _ in range(2):  # the second time from the format that was written
        frames, fps = codec.decompress(io.BytesIO(packed(codec, source)), "x.wsz")
        save_media(frames, source := tmp_path / f"out{suffix}", fps)
        back = Frames(source)
        assert len(list(back)) == 4
        assert back.uneven_durations == pytest.approx([0.05, 0.7, 0.05, 1.5], abs=0.002)
        assert measure(source).seconds == pytest.approx(2.3, abs=0.002)


def test_only_uneven_times_need_the_second_version(codec, small, tmp_path):
    timed = packed(codec, held_clip(tmp_path / "in.png", [50, 700]))
    assert (small[3], timed[3]) == (1, 2)
    for ending in (struct.pack("<ffI", 1, -1, 2), struct.pack("<ffI", 1, 1, 10**6), struct.pack("<fI", 1, 1)):
        body = timed[:-24] + ending + timed[-12:-4]
        with pytest.raises(WordsightError, match="damaged"):
            list(codec.decompress(io.BytesIO(body + struct.pack("<I", zlib.crc32(body))), "x.wsz")[0])


def test_commands(cli, tmp_path):
    write_video(tmp_path / "in.mp4", moving_square(6))
    assert cli("compress", "in.mp4", "c.wsz")[0] == cli("decompress", "c.wsz", "out.mp4")[0] == 0
    frames = Frames(tmp_path / "out.mp4")
    assert (len(list(frames)), frames.size, frames.fps) == (6, (40, 24), 25)
    assert cli("compress", "in.mp4", "in.mp4")[0] == 2
    assert cli("decompress", "in.mp4", "no.png")[0] == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["c.wsz", "in.mp4", "out.mp4"]
