"""Opening a tokenizer by name or folder."""

import os
from typing import TYPE_CHECKING

from safetensors import safe_open

from wordsight.checkpoints import SHIPPED, load_by_kind

if TYPE_CHECKING:
    from wordsight.tokenizers.base import Tokenizer

# A checkpoint's kind, and its class.
_KINDS = {
    "bsq-vit": "wordsight.tokenizers.bsq.model:BsqVit",
    "qg-vae": "wordsight.tokenizers.qgvae.model:QgVae",
    "vq-vae": "wordsight.tokenizers.qgvae.vqvae:VqVae",
    "pyramid": "wordsight.tokenizers.spae.model:SpaeTokenizer",
    "scalable-pyramid": "wordsight.tokenizers.spae.scalable:ScalablePyramid",
    "sweet": "wordsight.tokenizers.sweet.model:SweetTokenizer",
    "cat": "wordsight.tokenizers.cat.model:CatTokenizer",
    "seamless-bsq": "wordsight.tokenizers.bsq.seamless:SeamlessBsq",
    "seamless-qg-vae": "wordsight.tokenizers.qgvae.seamless:SeamlessQgVae",
    "seamless-sweet": "wordsight.tokenizers.sweet.seamless:SeamlessSweet",
    "seamless-cat": "wordsight.tokenizers.cat.seamless:SeamlessCat",
}


def load_tokenizer(name: str | os.PathLike[str]) -> "Tokenizer":
    """Open a shipped tokenizer by its name, or a checkpoint folder that `wordsight train` wrote.

    Args:
        name: Such as "photos-2", "digits" or "bsq-2". A `Path` always means a folder.
    """
    tokenizer: Tokenizer = load_by_kind(name, _KINDS, "tokenizer")
    return tokenizer


def name_of(identity: str) -> str | None:
    """The shipped model that made some codes, if any did."""
    for path in sorted(SHIPPED.glob("*/model.safetensors")):
        with safe_open(path, "numpy") as weights:
            if (weights.metadata() or {}).get("identity") == identity:
                return path.parent.name
    return None
