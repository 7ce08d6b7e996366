"""The tokenizer as the paper has it: cross-attention query autoencoders, and a proxy tokenizer's pixel decoder."""

from typing import Self

import torch
import torch.nn.functional as F
from einops import rearrange, repeat
from pydantic import Field, NonNegativeFloat, PositiveInt, model_validator
from torch import nn

from wordsight.tokenizers.bsq.model import BsqConfig, BsqVit
from wordsight.tokenizers.layers.blocks import grid_places
from wordsight.tokenizers.layers.quantizers import Quantized
from wordsight.tokenizers.sweet.base import BaseSweet, BaseSweetConfig, Looks, quantized
from wordsight.tokenizers.sweet.querying import QueryStack, Seen
from wordsight.tokenizers.sweet.shortcut import Shortcut

_LEARNED = 0.1  # the share of an encoder beside its shortcut, so that early steps don't undo it


class SweetConfig(BaseSweetConfig):
    width: PositiveInt = 64
    heads: int = Field(4, ge=1, le=32)
    spatial_depth: int = Field(1, ge=1, le=64)
    temporal_depth: int = Field(1, ge=1, le=64)
    locality: NonNegativeFloat = 2
    # Fixed linear paths beside both branches, with later frames as the first plus a change in pixels. A short run
    # needs them. Without them, as in the paper, every frame comes from the pixel decoder alone.
    shortcuts: bool = True
    proxy: BsqConfig = BsqConfig.model_validate({})  # training fills it in

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.width % self.heads:
            raise ValueError("width must be a multiple of heads")
        if self.side % self.proxy.side or self.patch % self.proxy.patch:
            raise ValueError("side and patch must be multiples of the proxy tokenizer's")
        if self.shortcuts and self.latent > 3 * self.patch**2:
            raise ValueError("with shortcuts, latent can be at most 3 x patch x patch")
        return self


class SweetTokenizer(BaseSweet):
    kind = "sweet"
    config_type = SweetConfig
    config: SweetConfig

    def __init__(self, config: SweetConfig) -> None:
        super().__init__(config)
        width, patch, coarse, tubes = config.width, config.patch, self.grid // config.shrink, self.steps_in_time

        def stack(source: tuple[int, ...], target: tuple[int, ...], depth: int) -> QueryStack:
            return QueryStack(source, target, width, depth, config.heads, config.locality)

        def learned(*shape: int) -> nn.Parameter:
            return nn.Parameter(0.1 * torch.randn(*shape, width))

        self.first_patches = nn.Conv2d(3, width, patch, patch)
        self.later_patches = nn.Conv2d(3 * config.patch_frames, width, patch, patch, bias=False)
        self.patch_places = nn.Parameter(0.02 * grid_places(self.grid, width))
        self.appearance_queries = nn.Parameter(0.02 * grid_places(coarse, width))
        self.tube_places, self.motion_query = learned(tubes), learned(1)
        self.appearance_encoder = stack((self.grid,) * 2, (coarse,) * 2, config.spatial_depth)
        self.motion_encoder = stack((tubes,), (1,), config.temporal_depth)
        self.to_appearance, self.to_motion = nn.Linear(width, config.latent), nn.Linear(width, config.latent)
        self.codebook = self.new_codebook()
        self.from_appearance, self.from_motion = nn.Linear(config.latent, width), nn.Linear(config.latent, width)
        self.masks, self.step_places = learned(config.shrink, config.shrink), learned(tubes)
        self.appearance_decoder = stack((coarse,) * 2, (self.grid,) * 2, config.spatial_depth)
        self.motion_decoder = stack((1,), (tubes,), config.temporal_depth)
        self.proxy = BsqVit(config.proxy)
        # Only its pixel decoder is needed.
        del self.proxy.from_patches, self.proxy.encoder, self.proxy.to_latent
        per_patch = self.proxy.from_latent.in_features * (patch // config.proxy.patch) ** 2
        self.to_first, self.to_later = nn.Linear(width, per_patch), nn.Linear(width, config.patch_frames * per_patch)
        nn.init.zeros_(self.to_later.weight)
        if config.shortcuts:
            self.first_shortcut = Shortcut(1, patch * config.shrink, config.latent)
            self.later_shortcut = Shortcut(config.frames - 1, patch, config.latent)
            self.painted_share = nn.Parameter(torch.tensor(0.3))
            self.to_changes = nn.Linear(width, config.patch_frames * 3 * patch**2, bias=False)
            for weight in (self.to_changes.weight, *self.to_motion.parameters(), *self.to_appearance.parameters()):
                weight.data.mul_(0.05)

    def books(self) -> list[torch.Tensor]:
        appearance, motion = self.word_vectors()
        if not self.config.shortcuts:
            return [appearance, motion]
        # The first motion word means no change.
        return [self.first_shortcut.spread(appearance), F.pad(self.later_shortcut.spread(motion[1:]), (0, 0, 1, 0))]

    def appearance(self, pixels: torch.Tensor, book: torch.Tensor, seen: Seen = None) -> Quantized:
        """Of the first frame of (batch, frames, 3, side, side)."""
        patches = self.first_patches(2 * pixels[:, 0]).flatten(2).mT + self.patch_places
        queries = self.appearance_queries.expand(len(pixels), -1, -1)
        latents = self.to_appearance(self.appearance_encoder(patches, queries, seen))
        if self.config.shortcuts:
            latents = self.first_shortcut.encode(pixels[:, :1]) + _LEARNED * latents
        return quantized(latents, book, 0)

    def residuals(self, pixels: torch.Tensor, decoded_first: torch.Tensor | None = None) -> torch.Tensor:
        return super().residuals(pixels, decoded_first if self.config.shortcuts else None)

    def motion(self, residuals: torch.Tensor, book: torch.Tensor, seen: Seen = None) -> Quantized:
        tubes = rearrange(4 * residuals, "b (s t) c h w -> (b s) (t c) h w", t=self.config.patch_frames)
        tubes = rearrange(self.later_patches(tubes), "(b s) d h w -> (b h w) s d", b=len(residuals)) + self.tube_places
        latents = self.to_motion(self.motion_encoder(tubes, self.motion_query.expand(len(tubes), -1, -1), seen))
        latents = latents.view(len(residuals), self.grid**2, -1)
        if self.config.shortcuts:
            direct = self.later_shortcut.encode(residuals)
            latents = direct + _LEARNED * direct.norm(dim=-1, keepdim=True) * latents
        return quantized(latents, book, self.first_motion_code)

    def canvas(self, appearance: torch.Tensor) -> torch.Tensor:
        """Space, from mask tokens: the first frame's (batch, patches, width) features."""
        across = self.grid // self.config.shrink
        masks = repeat(self.masks, "y x d -> b (h y w x) d", b=len(appearance), h=across, w=across)
        return self.appearance_decoder(self.from_appearance(appearance), masks + self.patch_places)

    def timeline(self, canvas: torch.Tensor, motion: torch.Tensor) -> torch.Tensor:
        """Then time: (batch, patches, steps, width) features of the later frames."""
        masks = canvas.flatten(0, 1)[:, None] + self.step_places
        return self.motion_decoder(self.from_motion(motion).flatten(0, 1)[:, None], masks).unflatten(
            0, motion.shape[:2]
        )

    def first_frame(self, canvas: torch.Tensor, appearance: torch.Tensor) -> torch.Tensor:
        painted = self.paint(self.proxy_logits(canvas))
        if not self.config.shortcuts:
            return painted
        return self.painted_share * painted + (1 - self.painted_share) * self.first_shortcut.decode(appearance)

    def later_frames(self, first: torch.Tensor, canvas: torch.Tensor, motion: torch.Tensor) -> torch.Tensor:
        timeline = self.timeline(canvas, motion)
        if not self.config.shortcuts:
            return self.paint(self.proxy_logits(canvas, timeline))
        learned = _LEARNED * motion.detach().norm(dim=-1, keepdim=True) * self.to_changes(timeline).flatten(2)
        return first.detach() + self.later_shortcut.decode(motion, learned)

    def proxy_logits(self, canvas: torch.Tensor, timeline: torch.Tensor | None = None) -> torch.Tensor:
        """(batch, frames, proxy tiles, proxy tokens, latent) for the first frame, or with a timeline the later ones."""
        logits = self.to_first(canvas)[:, None]
        if timeline is not None:
            changes = self.to_later(timeline)
            logits = logits + rearrange(changes, "b n s (t d) -> b (s t) n d", t=self.config.patch_frames)
        finer, tiles = self.config.patch // self.config.proxy.patch, self.side // self.config.proxy.side
        logits = rearrange(logits, "b t (h w) (y x d) -> b t (h y) (w x) d", h=self.grid, y=finer, x=finer)
        return rearrange(logits, "b t (r h) (c w) d -> b t (r c) (h w) d", r=tiles, c=tiles)

    def paint(self, logits: torch.Tensor) -> torch.Tensor:
        """The pixel decoder, on the soft codes of one frame at a time."""
        tiles = self.proxy.render(self.proxy.quantizer.soften(logits).flatten(0, 2)[:, None])
        count = self.side // self.config.proxy.side
        return rearrange(tiles, "(b t r c) 1 k h w -> b t k (r h) (c w)", b=len(logits), r=count, c=count)

    def clip_to_codes(self, pixels: torch.Tensor, seen: Seen = None) -> torch.Tensor:
        """`seen` receives every encoder layer's cross-attention, the spatial ones first."""
        books = self.books()
        parts = [self.appearance(pixels, books[0], seen)]
        if pixels.shape[1] > 1:
            first = self.first_frame(self.canvas(parts[0].vectors), parts[0].vectors)
            parts.append(self.motion(self.residuals(pixels, first), books[1], seen))
        return torch.cat([part.codes for part in parts], 1).view(len(pixels), -1, self.tokens)

    def clip_to_pixels(self, codes: torch.Tensor) -> torch.Tensor:
        appearance, motion = self.code_vectors(codes.flatten(1)).tensor_split([self.tokens], 1)
        canvas = self.canvas(appearance)
        first = self.first_frame(canvas, appearance)
        return torch.cat([first, self.later_frames(first, canvas, motion)], 1) if motion.numel() else first

    def looks(self, pixels: torch.Tensor) -> Looks:
        seen: list[torch.Tensor] = []
        codes = self.clip_to_codes(pixels[None], seen).flatten()
        return Looks(codes, *(seen[layer].flatten(0, 1) for layer in (self.config.spatial_depth - 1, -1)))
