"""Opening a tokenizer by name or folder."""

import os
import pkgutil
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, overload

from safetensors import safe_open

from wordsight.checkpoints import SHIPPED, load_by_kind
from wordsight.errors import UsageError

if TYPE_CHECKING:
    from wordsight.tokenizers.base import Tokenizer
    from wordsight.tokenizers.plain.base import PlainTokenizer

AnyTokenizer: TypeAlias = "Tokenizer | PlainTokenizer"
_PLAIN = {"pixels": "wordsight.tokenizers.plain.pixels:Pixels", "shapes": "wordsight.tokenizers.plain.shapes:Shapes"}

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


@overload
def load_tokenizer(name: Literal["pixels", "shapes"]) -> "PlainTokenizer": ...  # type: ignore[overload-overlap]
@overload
def load_tokenizer(name: str | os.PathLike[str]) -> "Tokenizer": ...
def load_tokenizer(name: Any) -> AnyTokenizer:
    """Open a shipped tokenizer by its name, or a checkpoint folder that `wordsight train` wrote.

    Args:
        name: Such as "pixels", "shapes", "photos-2" or "bsq-2". A `Path` always means a folder.
    """
    return plain_tokenizer(name) if is_plain(name) else trained_tokenizer(name)


def is_plain(name: object) -> bool:
    """A user's checkpoint folder of the same name comes first."""
    return isinstance(name, str) and name in _PLAIN and not Path(name, "config.json").is_file()


def plain_tokenizer(name: str) -> "PlainTokenizer":
    tokenizer: PlainTokenizer = pkgutil.resolve_name(_PLAIN[name])()
    return tokenizer


def trained_tokenizer(name: str | os.PathLike[str]) -> "Tokenizer":
    if is_plain(name):
        raise UsageError(f"This needs a trained tokenizer, such as photos-2. {name} has no network.")
    tokenizer: Tokenizer = load_by_kind(name, _KINDS, "tokenizer")
    tokenizer.name = Path(name).resolve().name
    return tokenizer


def name_of(identity: str) -> str | None:
    """The shipped model that made some codes, if any did."""
    for path in sorted(SHIPPED.glob("*/model.safetensors")):
        with safe_open(path, "numpy") as weights:
            if (weights.metadata() or {}).get("identity") == identity:
                return path.parent.name
    return None
