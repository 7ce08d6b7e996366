"""What a text means, as a vector: the mean of WordLlama's static token embeddings."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from safetensors.numpy import load_file
from tokenizers import Tokenizer

from wordsight.bundled import package_file
from wordsight.media.text import composed


def embed_texts(texts: Sequence[str]) -> np.ndarray:
    """(texts, 256) unit rows, whatever the case; zeros for an empty text."""
    tokenizer, table = _model()
    cleaned = [" ".join(composed(text).lower().split()).encode(errors="ignore").decode() for text in texts]
    vectors = np.zeros((len(texts), table.shape[1]), np.float32)
    for row, text in enumerate(cleaned):
        vectors[row] = table[tokenizer.encode(text, add_special_tokens=False).ids].sum(0, dtype=np.float32)
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12)


@cache
def _model() -> tuple[Tokenizer, np.ndarray]:
    """Two files of the wheel are read as data, since the package's own loader may go to the network."""
    tokenizer = package_file("wordllama", "tokenizers/l2_supercat_tokenizer_config.json", "offline")
    (table,) = load_file(package_file("wordllama", "weights/l2_supercat_256.safetensors", "offline")).values()
    return Tokenizer.from_file(str(tokenizer)), table
