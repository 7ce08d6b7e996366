"""The small U-Net of the restoring networks, and a way to run it on a picture of any size."""

from collections.abc import Callable, Sequence
from itertools import pairwise, product

import torch
import torch.nn.functional as F
from torch import nn

from wordsight.tokenizers.layers.blocks import Residual

_TILE = 416
_OVERLAP = 48


class UNet(nn.Module):
    """(batch, inputs, height, width) to three channels, which are zero before training. Starts at half size."""

    def __init__(self, inputs: int, widths: Sequence[int]) -> None:
        super().__init__()
        self.multiple = 2 ** len(widths)
        self.first = nn.Conv2d(inputs, widths[0], 4, stride=2, padding=1)
        self.encoders = nn.ModuleList(Residual(width, 3) for width in widths)
        self.downs = nn.ModuleList(nn.Conv2d(fine, coarse, 2, stride=2) for fine, coarse in pairwise(widths))
        self.ups = nn.ModuleList(nn.ConvTranspose2d(coarse, fine, 2, stride=2) for fine, coarse in pairwise(widths))
        self.decoders = nn.ModuleList(Residual(width, 3) for width in widths[:-1])
        self.last = nn.Conv2d(widths[0], 12, 3, padding=1, bias=False)
        nn.init.zeros_(self.last.weight)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        height, width = inputs.shape[2:]
        inputs = F.pad(inputs, (0, -width % self.multiple, 0, -height % self.multiple), mode="replicate")
        levels = [self.encoders[0](self.first(inputs.contiguous(memory_format=torch.channels_last)))]
        for level, down in enumerate(self.downs, 1):
            levels.append(self.encoders[level](down(levels[-1])))
        features = levels.pop()
        for level in reversed(range(len(levels))):
            features = self.decoders[level](levels[level] + self.ups[level](features))
        return F.pixel_shuffle(self.last(features), 2)[:, :, :height, :width].float()


def in_tiles(
    network: Callable[..., torch.Tensor], *inputs: torch.Tensor, out: torch.Tensor | None = None
) -> torch.Tensor:
    """A local `network` on a large picture, with bounded memory. Tiles overlap, so that no seam shows."""
    height, width = inputs[0].shape[2:]
    outputs = torch.empty_like(inputs[0]) if out is None else out
    for top, left in product(range(0, height, _TILE), range(0, width, _TILE)):
        above, before = min(top, _OVERLAP), min(left, _OVERLAP)
        rows, columns = slice(top - above, top + _TILE + _OVERLAP), slice(left - before, left + _TILE + _OVERLAP)
        made = network(*(planes[:, :, rows, columns] for planes in inputs))
        kept = made[:, :, above : above + _TILE, before : before + _TILE]
        outputs[:, :, top : top + _TILE, left : left + _TILE] = kept
    return outputs
