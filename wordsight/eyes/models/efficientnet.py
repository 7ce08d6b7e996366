"""EfficientNet-Lite2, for inference only. The tests hold it to timm's.

timm takes longer to import than all the rest of a first answer, and its separate batch norms slow every picture.
"""

from collections.abc import Iterator

import torch
import torch.nn.functional as F
from torch import nn
from torch.nn.utils.fusion import fuse_conv_bn_weights

from wordsight.bundled import efficientnet_weights

_HALVING_WIDTHS = (24, 48, 88, 208)  # the first block of each of these widths has a stride of 2
_NORM_EPSILON = 1e-3


def fastest_precision(device: torch.device) -> torch.dtype:
    """bfloat16 halves the time on a CPU that computes in it, and leaves features at a cosine of 0.999."""
    abilities = torch.cpu.get_capabilities() if hasattr(torch.cpu, "get_capabilities") else {}
    is_native = device.type == "cpu" and (abilities.get("avx512_bf16") or abilities.get("amx_bf16"))
    return torch.bfloat16 if is_native else torch.float32


class _Convolution(nn.Module):
    """With its batch norm folded in, and TensorFlow's padding."""

    weight: torch.Tensor
    bias: torch.Tensor

    def __init__(self, tensors: list[torch.Tensor]) -> None:
        super().__init__()
        weight, scale, shift, mean, variance, _ = tensors
        weight, bias = fuse_conv_bn_weights(weight, None, mean, variance, _NORM_EPSILON, scale, shift)
        self.register_buffer("weight", weight.detach().contiguous(memory_format=torch.channels_last))
        self.register_buffer("bias", bias.detach())

    def forward(self, features: torch.Tensor, stride: int = 1) -> torch.Tensor:
        padding, groups = self.weight.shape[-1] // 2, features.shape[1] // self.weight.shape[1]
        if stride == 2:
            top, left = (padding - 1 + size % 2 for size in features.shape[2:])
            features, padding = F.pad(features, (left, padding, top, padding)), 0
        return F.conv2d(features, self.weight, self.bias, stride, padding, groups=groups)


class EfficientNet(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        # The file's SHA-256 has been checked, so its tensors can be taken in order: six for each convolution.
        *tensors, weight, bias = torch.load(efficientnet_weights(), map_location="cpu", weights_only=True).values()
        self.classifier = weight.numpy(), bias.numpy()
        self.stem, *inner, self.head = (_Convolution(tensors[at : at + 6]) for at in range(0, len(tensors), 6))
        self.inner = nn.ModuleList(inner)
        # A block widens, filters and narrows. The first does not widen.
        self._blocks = [inner[max(0, at) : at + 3] for at in range(-1, len(inner), 3)]

    def forward(self, pixels: torch.Tensor) -> torch.Tensor:
        *_, features = self.scales(pixels)
        return F.relu6(self.head(features))

    def scales(self, pixels: torch.Tensor) -> Iterator[torch.Tensor]:
        """The last feature map at a half of the picture's size, then at a quarter, and so on."""
        features = F.relu6(self.stem(pixels.contiguous(memory_format=torch.channels_last), 2), inplace=True)
        for *widening, filtering, narrowing in self._blocks:
            is_same_width = len(narrowing.bias) == features.shape[1]
            stride = 2 if not is_same_width and len(narrowing.bias) in _HALVING_WIDTHS else 1
            if stride == 2:
                yield features
            inner = F.relu6(widening[0](features), inplace=True) if widening else features
            inner = narrowing(F.relu6(filtering(inner, stride), inplace=True))
            features = features + inner if is_same_width else inner
        yield features
