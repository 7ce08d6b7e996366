"""Single steps, beside the libraries that one would otherwise use."""

import statistics

import numpy as np
import timm
import torch
from PIL import Image
from vector_quantize_pytorch import LFQ

from benchmarks.support import PHOTOS, faster, seconds
from tests.support.photos import sample_file
from wordsight import Agent
from wordsight.bundled import efficientnet_weights
from wordsight.tokenizers.layers.quantizers import BinaryQuantizer


def large_jpegs(scratch):
    grain, files = np.random.default_rng(0).normal(0, 3, (3000, 4000, 1)).astype(np.float32), []
    for name in PHOTOS:  # grain brings the files to the size of a camera's
        pixels = np.asarray(Image.open(sample_file(name)).convert("RGB").resize((4000, 3000))) + grain
        Image.fromarray(pixels.clip(0, 255).astype(np.uint8)).save(path := scratch / f"{name}.jpg", quality=92)
        files += [path] * 6
    model = timm.create_model("tf_efficientnet_lite2").eval()
    model.load_state_dict(dict(zip(model.state_dict(), torch.load(efficientnet_weights()).values(), strict=True)))

    @torch.no_grad()
    def plain(path):
        pixels = torch.tensor(np.array(Image.open(path).convert("RGB").resize((224, 224))))
        return model(pixels.permute(2, 0, 1)[None] / 127.5 - 1).topk(10)

    agent = Agent()
    agent.words(files[0]), plain(files[0])
    what = f"{len(files)} files of {statistics.fmean(path.stat().st_size for path in files) / 1e6:.1f} MB"
    yield faster(what, seconds(lambda: agent.words(files)), "Pillow and timm", seconds(lambda: list(map(plain, files))))


def quantizer(scratch):
    latents = torch.randn(4, 64, 18, requires_grad=True)
    ours, theirs = BinaryQuantizer(18), LFQ(codebook_size=2**18, dim=18, spherical=True)
    # Its default entropy loss visits all 2^18 codes. With a codebook for each bit, it is factorised as ours is.
    factorised = LFQ(codebook_size=2, dim=18, num_codebooks=18)

    def our_step():
        quantized = ours(latents)
        (quantized.vectors.sum() + quantized.losses["entropy"]).backward()

    def their_step(module):
        vectors, _, loss = module(latents)
        (vectors.sum() + loss).backward()

    def median(step, runs):
        return statistics.median(seconds(step) for _ in range(runs))

    time = median(our_step, 200)
    yield faster("256 tokens", time, "vector-quantize-pytorch", median(lambda: their_step(theirs), 3))
    yield faster("256 tokens", time, "the same with 18 one-bit codebooks", median(lambda: their_step(factorised), 200))
