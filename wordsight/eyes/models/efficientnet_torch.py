"""EfficientNet-Lite2 in PyTorch, for a GPU and for training on its frozen features."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import nn

from wordsight.eyes.models.efficientnet import Layer, feature_maps, read_layers


class _Convolution(nn.Module):
    """With TensorFlow's padding."""

    weight: torch.Tensor
    bias: torch.Tensor

    def __init__(self, layer: Layer) -> None:
        super().__init__()
        self.register_buffer("weight", torch.from_numpy(layer.weight).contiguous(memory_format=torch.channels_last))
        self.register_buffer("bias", torch.from_numpy(layer.bias))

    def forward(self, maps: torch.Tensor, stride: int = 1, is_clipped: bool = True) -> torch.Tensor:
        padding, groups = self.weight.shape[-1] // 2, maps.shape[1] // self.weight.shape[1]
        if stride == 2:
            top, left = (padding - 1 + size % 2 for size in maps.shape[2:])
            maps, padding = F.pad(maps, (left, padding, top, padding)), 0
        maps = F.conv2d(maps, self.weight, self.bias, stride, padding, groups=groups)
        return F.relu6(maps, inplace=True) if is_clipped else maps


class EfficientNet(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        layers, self.classifier = read_layers()
        self.layers: Any = nn.ModuleList(map(_Convolution, layers))

    def scales(self, pixels: torch.Tensor) -> Iterator[torch.Tensor]:
        pixels, widths = pixels.contiguous(memory_format=torch.channels_last), [len(own.bias) for own in self.layers]
        return feature_maps(pixels, widths, lambda maps, layer, *how: self.layers[layer](maps, *how), torch.add)

    @torch.no_grad()
    def maps(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `OnnxNetwork.maps`."""
        *_, fine, _, coarse = self.scales(torch.from_numpy(pixels).to(self.layers[0].bias))
        return fine.cpu().numpy(), coarse.cpu().numpy()
