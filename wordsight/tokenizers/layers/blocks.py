"""Parts that several networks share."""

import math
from itertools import product
from typing import Any

import torch
import torch.nn.functional as F
from einops import rearrange
from torch import nn

Memory = dict[int, torch.Tensor]  # each layer's keys and values so far


class Residual(nn.Module):
    """Starts as the identity, so that deep stacks train at a high learning rate without normalisation."""

    def __init__(self, width: int, kernel: int) -> None:
        super().__init__()
        self.first = nn.Conv2d(width, width, kernel, padding=kernel // 2)
        self.second = nn.Conv2d(width, width, kernel, padding=kernel // 2, bias=False)
        nn.init.zeros_(self.second.weight)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        return features + self.second(F.silu(self.first(F.silu(features))))


def residuals(width: int, count: int, kernel: int = 3) -> nn.Sequential:
    return nn.Sequential(*(Residual(width, kernel) for _ in range(count)))


def patches_in(patch: int, width: int) -> nn.Module:
    """Overlapping patches: each sees half a patch beyond its own edge."""
    overlap = math.ceil(patch / 2)
    return nn.Conv2d(3, width, patch + 2 * overlap, stride=patch, padding=overlap)


def patches_out(patch: int, width: int) -> nn.Module:
    return nn.Sequential(nn.Conv2d(width, 3 * patch**2, 3, padding=1), nn.PixelShuffle(patch))


class Transformer(nn.Module):
    """Pre-norm layers on (batch, length, width). In a boolean mask, True hides a position."""

    def __init__(self, width: int, depth: int, heads: int) -> None:
        super().__init__()
        self.layers = nn.ModuleList(
            nn.TransformerEncoderLayer(width, heads, 4 * width, 0, "gelu", batch_first=True, norm_first=True)
            for _ in range(depth)
        )
        self.norm = nn.LayerNorm(width)

    def forward(self, tokens: torch.Tensor, mask: torch.Tensor | None = None) -> torch.Tensor:
        for layer in self.layers:
            tokens = layer(tokens, mask)
        return self.norm(tokens)

    def step(self, token: torch.Tensor, memory: Memory) -> torch.Tensor:
        """What a causal `forward` gives for one more (batch, 1, width) token, without redoing the earlier ones."""
        layer: Any
        for depth, layer in enumerate(self.layers):
            attention = layer.self_attn
            parts = F.linear(layer.norm1(token), attention.in_proj_weight, attention.in_proj_bias)
            parts = rearrange(parts, "b 1 (part h d) -> part b h 1 d", part=3, h=attention.num_heads)
            memory[depth] = torch.cat([memory[depth], parts[1:]], -2) if depth in memory else parts[1:]
            mixed = F.scaled_dot_product_attention(parts[0], *memory[depth])
            token = token + attention.out_proj(rearrange(mixed, "b h 1 d -> b 1 (h d)"))
            token = token + layer.linear2(F.gelu(layer.linear1(layer.norm2(token))))
        return self.norm(token)


def causal_mask(blocks: int, size: int, device: torch.device) -> torch.Tensor:
    """Each block of `size` tokens sees itself and earlier blocks. It stays boolean: as floats it would hide nothing."""
    block = torch.arange(blocks * size, device=device) // size
    return block[None] > block[:, None]


def grid_places(side: int, width: int) -> torch.Tensor:
    """(side * side, width) waves over a grid: a start from which attention finds neighbours at once."""
    steps = torch.cartesian_prod(torch.arange(side), torch.arange(side)) * torch.pi / side
    angles = steps @ (torch.randn(2, width // 2 + 1) * side / 4)
    return torch.cat([angles.sin(), angles.cos()], 1)[:, :width]


def cosine_filters(ratio: int, count: int) -> torch.Tensor:
    """(count, 3, ratio, ratio) orthogonal filters: a patch's two mean hues, and its slowest waves of brightness."""
    cosines = (torch.arange(ratio)[:, None] * (torch.arange(ratio) + 0.5) * torch.pi / ratio).cos()
    grey, *hues = torch.tensor([[1.0, 1, 1], [1, 0, -1], [1, -2, 1]])
    speeds = sorted(product(range(min(ratio, count)), repeat=2), key=lambda speed: (sum(speed), max(speed)))
    parts = [*((colour, 0, 0) for colour in (grey, *hues)), *((grey, y, x) for y, x in speeds[1:])]
    filters = torch.stack([colour[:, None, None] * cosines[y, :, None] * cosines[x] for colour, y, x in parts[:count]])
    return ratio * F.normalize(filters.flatten(1)).view_as(filters)
