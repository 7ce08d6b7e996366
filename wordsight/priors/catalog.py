"""Opening a generator by name or folder."""

from wordsight.checkpoints import load_by_kind
from wordsight.priors.base import Generator

# A checkpoint's kind, and its class.
_KINDS = {
    "masked": "wordsight.priors.masked:MaskedGenerator",
    "autoregressive": "wordsight.priors.autoregressive:AutoregressiveGenerator",
    "clip-autoregressive": "wordsight.priors.clips:ClipGenerator",
    "diffusion": "wordsight.priors.diffusion:DiffusionGenerator",
}


def load_generator(name: str) -> Generator:
    generator: Generator = load_by_kind(name, _KINDS, "generator")
    return generator
