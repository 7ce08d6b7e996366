"""EfficientNet-Lite2's weights and layout, for both runtimes. The tests hold each to timm's."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from wordsight.bundled import efficientnet_weights
from wordsight.eyes.models.unpickling import read_tensors

_HALVING_WIDTHS = (24, 48, 88, 208)  # the first block of each of these widths has a stride of 2
_NORM_EPSILON = 1e-3
T = TypeVar("T")


class Layer(NamedTuple):
    weight: np.ndarray
    bias: np.ndarray


def read_layers() -> tuple[list[Layer], Layer]:
    """The convolutions with their batch norms folded in, and the classifier."""
    # The file's SHA-256 has been checked, so its tensors can be taken in order: six for each convolution.
    *tensors, weight, bias = read_tensors(efficientnet_weights()).values()
    return [_folded(*tensors[at : at + 5]) for at in range(0, len(tensors), 6)], Layer(weight, bias)


def feature_maps(pixels: T, widths: Sequence[int], convolve: Callable[..., T], add: Callable[[T, T], T]) -> Iterator[T]:
    """The last map at a half of the picture's size, at a quarter, and so on; then the smallest one, widened.

    `convolve(maps, layer, stride, is_clipped)` applies one of the layers, whose output channels are `widths`.
    """
    maps, width = convolve(pixels, 0, 2, True), widths[0]
    for layer in range(2, len(widths) - 1, 3):  # a block widens, filters and narrows; the first does not widen
        stride = 2 if widths[layer] != width and widths[layer] in _HALVING_WIDTHS else 1
        if stride == 2:
            yield maps
        inner = convolve(maps, layer - 2, 1, True) if layer > 2 else maps
        inner = convolve(convolve(inner, layer - 1, stride, True), layer, 1, False)
        maps, width = add(maps, inner) if widths[layer] == width else inner, widths[layer]
    yield maps
    yield convolve(maps, len(widths) - 1, 1, True)


def _folded(weight: np.ndarray, scale: np.ndarray, shift: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> Layer:
    factor = scale / np.sqrt(variance + _NORM_EPSILON)
    return Layer(weight * factor[:, None, None, None], shift - mean * factor)
