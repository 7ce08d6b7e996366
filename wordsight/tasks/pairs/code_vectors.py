"""A tokenizer's codes to and from their vectors, as NumPy arrays."""

import numpy as np
import torch

from wordsight.tokenizers.base import Tokenizer


def vectors_of(tokenizer: Tokenizer, codes: np.ndarray) -> np.ndarray:
    with torch.no_grad():
        return tokenizer.code_vectors(torch.tensor(codes, device=tokenizer.device)).float().cpu().numpy()


def codes_of(tokenizer: Tokenizer, vectors: np.ndarray) -> np.ndarray:
    return (
        tokenizer.nearest_codes(torch.tensor(vectors[None], dtype=torch.float32, device=tokenizer.device))[0]
        .cpu()
        .numpy()
    )
