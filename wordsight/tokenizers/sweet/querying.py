"""The cross-attention query autoencoder's stack, which pours one sequence into another."""

import math
from typing import Any

import torch
import torch.nn.functional as F
from einops import rearrange
from torch import nn

Seen = list[torch.Tensor] | None
_FARTHEST = 20  # in logits; beyond it, weights become denormal numbers, which CPUs are slow at


class _Attention(nn.Module):
    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads, self.norm = heads, nn.LayerNorm(width)
        self.to_query, self.to_key_value = nn.Linear(width, width), nn.Linear(width, 2 * width)
        self.out = nn.Linear(width, width)

    def forward(self, tokens: torch.Tensor, bias: torch.Tensor, source: torch.Tensor | None = None) -> torch.Tensor:
        if source is not None and source.shape[1] == 1:  # a softmax over one key is always 1
            return tokens + self.out(self.to_key_value(source).chunk(2, -1)[1])
        queries, keys, values = self._split(tokens, source)
        mixed = F.scaled_dot_product_attention(queries, keys, values, attn_mask=bias[None].to(tokens.dtype))
        return tokens + self.out(rearrange(mixed, "b h n d -> b n (h d)"))

    def weights(self, tokens: torch.Tensor, bias: torch.Tensor, source: torch.Tensor) -> torch.Tensor:
        queries, keys, _ = self._split(tokens, source)
        return (queries @ keys.mT / math.sqrt(keys.shape[-1]) + bias).softmax(-1).mean(1)

    def _split(self, tokens: torch.Tensor, source: torch.Tensor | None) -> list[torch.Tensor]:
        normed = self.norm(tokens)
        parts = (self.to_query(normed), *self.to_key_value(normed if source is None else source).chunk(2, -1))
        return [rearrange(part, "b n (h d) -> b h n d", h=self.heads) for part in parts]


class _Layer(nn.Module):
    def __init__(self, width: int, heads: int, length: int, is_target: bool) -> None:
        super().__init__()
        self.own = _Attention(width, heads) if length > 1 else None
        self.cross = _Attention(width, heads) if is_target else None
        self.mix = nn.Sequential(
            nn.LayerNorm(width), nn.Linear(width, 4 * width), nn.GELU(), nn.Linear(4 * width, width)
        )

    def look_within(self, tokens: torch.Tensor, bias: torch.Tensor) -> torch.Tensor:
        return self.own(tokens, bias) if self.own else tokens


class QueryStack(nn.Module):
    """Source and target pass through layers side by side, and at each the target reads the source.

    Both lie on a line or on a square grid. With `locality`, each head starts out looking at one nearby place,
    which a small model has no time to learn; what the tokens hold can still draw it elsewhere.
    """

    within_source: torch.Tensor
    within_target: torch.Tensor
    across: torch.Tensor

    def __init__(
        self, source: tuple[int, ...], target: tuple[int, ...], width: int, depth: int, heads: int, locality: float
    ) -> None:
        super().__init__()
        self.source_layers: Any = nn.ModuleList(_Layer(width, heads, math.prod(source), False) for _ in range(depth))
        self.target_layers: Any = nn.ModuleList(_Layer(width, heads, math.prod(target), True) for _ in range(depth))
        self.norm = nn.LayerNorm(width)
        pairs = {"within_source": (source, source), "within_target": (target, target), "across": (target, source)}
        for name, (readers, read) in pairs.items():
            self.register_buffer(name, _nearness(readers, read, heads, locality), persistent=False)

    def forward(self, source: torch.Tensor, target: torch.Tensor, seen: Seen = None) -> torch.Tensor:
        """On (batch, length, width). `seen` receives each layer's (batch, target, source) attention."""
        for giver, taker in zip(self.source_layers, self.target_layers, strict=True):
            source = giver.look_within(source, self.within_source)
            source = source + giver.mix(source)
            target = taker.look_within(target, self.within_target)
            if seen is not None:
                seen.append(taker.cross.weights(target, self.across, source))
            target = taker.cross(target, self.across, source)
            target = target + taker.mix(target)
        return self.norm(target)


def _nearness(readers: tuple[int, ...], read: tuple[int, ...], heads: int, locality: float) -> torch.Tensor:
    """(heads, readers, read) logits that fall with the distance from the place that each head looks at."""
    keys, turns = _centres(read, read), (torch.arange(heads) + 0.5) / heads
    if len(read) == 1:  # along time, the heads share out the steps
        aims = (turns * read[0])[:, None, None].expand(-1, readers[0], 1)
    else:
        around = torch.stack([(2 * math.pi * turns).cos(), (2 * math.pi * turns).sin()], -1) / math.sqrt(2)
        aims = _centres(readers, read) + around[:, None]
    return -(locality * (aims[:, :, None] - keys).square().sum(-1)).clamp(max=_FARTHEST)


def _centres(shape: tuple[int, ...], scale: tuple[int, ...]) -> torch.Tensor:
    axes = [(torch.arange(size) + 0.5) * extent / size for size, extent in zip(shape, scale, strict=True)]
    return torch.stack(torch.meshgrid(*axes, indexing="ij"), -1).flatten(0, -2)
