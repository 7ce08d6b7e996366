"""A SweetTokenizer from local blocks, which codes frames of any size in one piece. It has no shortcut and no proxy."""

import torch
import torch.nn.functional as F
from einops import einsum, rearrange
from pydantic import Field, PositiveInt
from torch import nn

from wordsight.tokenizers.layers.local import FromPixels, Neighbourhood, ToPixels, gated_blocks, local_decoder
from wordsight.tokenizers.layers.quantizers import Quantized
from wordsight.tokenizers.seamless import SeamlessTokenizer, as_grid, as_squares
from wordsight.tokenizers.sweet.base import BaseSweet, BaseSweetConfig, Looks, quantized

_MOTION_SPREAD = 0.5  # of the motion words around stillness
_FIRST_LOOK = 3  # in logits: each head of a query starts out looking at a source of its own


class SeamlessSweetConfig(BaseSweetConfig):
    patch: int = Field(4, ge=2, multiple_of=2)
    width: PositiveInt = 128  # for appearance
    motion_width: PositiveInt = 64
    source_width: PositiveInt = 32  # of the patches and tubes that the queries read
    encoder_blocks: int = Field(3, ge=1, le=64)
    decoder_blocks: int = Field(4, ge=1, le=64)


class _Query(nn.Module):
    """Cross-attention from one learned query to a cell's own sources: its patches, or its patch through time."""

    def __init__(self, sources: int, before: int, after: int, bias: bool = True) -> None:
        super().__init__()
        self.scores = nn.Linear(before, sources, bias=False)  # a constant query folds into the keys
        self.places = nn.Parameter(_FIRST_LOOK * torch.eye(sources))
        self.out = nn.Linear(sources * before, after, bias)

    def weights(self, sources: torch.Tensor) -> torch.Tensor:
        """(..., sources, heads) from (..., sources, width)."""
        return (self.scores(sources) + self.places).softmax(-2)

    def forward(self, sources: torch.Tensor) -> torch.Tensor:
        return self.out(einsum(self.weights(sources), sources, "... s head, ... s d -> ... head d").flatten(-2))


class SeamlessSweet(SeamlessTokenizer, BaseSweet):
    """The motion branch has no biases, so what stands still gets the word `still`, and that word changes nothing."""

    kind = "seamless-sweet"
    config_type = SeamlessSweetConfig
    config: SeamlessSweetConfig

    def __init__(self, config: SeamlessSweetConfig) -> None:
        super().__init__(config)
        patch, source, wide, narrow = config.patch, config.source_width, config.width, config.motion_width
        coarse, encoding, decoding = patch * config.shrink, config.encoder_blocks, config.decoder_blocks
        self.reach = (encoding + decoding + 4) * (coarse + patch)  # motion is measured from the decoded first frame
        self.codebook = self.new_codebook()
        self.patches, self.tubes = FromPixels(patch, source), FromPixels(patch, source, 3 * config.patch_frames, False)
        self.appearance_query = _Query(config.shrink**2, source, wide)
        self.motion_query = _Query(self.steps_in_time, source, narrow, False)
        self.to_appearance = nn.Sequential(gated_blocks(wide, encoding), Neighbourhood(wide, config.latent))
        self.to_motion = nn.Sequential(gated_blocks(narrow, encoding, False), nn.Linear(narrow, config.latent, False))
        self.from_appearance = local_decoder(coarse, wide, decoding, config.latent)
        self.from_motion, self.backdrop = Neighbourhood(config.latent, narrow, False), FromPixels(patch, narrow)
        self.motion_decoder = nn.Sequential(
            gated_blocks(narrow, decoding, False), nn.Linear(narrow, self.steps_in_time * source, False)
        )
        self.to_changes = ToPixels(patch, source, 4 * config.patch_frames, False)

    def books(self) -> list[torch.Tensor]:
        appearance, motion = self.word_vectors()
        return [_on_sphere(appearance), F.pad(_MOTION_SPREAD * motion[1:], (0, 0, 1, 0))]

    def appearance(self, pixels: torch.Tensor, book: torch.Tensor) -> Quantized:
        """Of the first of (batch, frames, 3, height, width), a code for each of (batch, rows, columns)."""
        return quantized(_on_sphere(self.to_appearance(self.appearance_query(self._patches(pixels)))), book, 0)

    def motion(self, residuals: torch.Tensor, book: torch.Tensor) -> Quantized:
        return quantized(self.to_motion(self.motion_query(self._tubes(residuals))), book, self.first_motion_code)

    def first_frame(self, appearance: torch.Tensor) -> torch.Tensor:
        return self.from_appearance(appearance)[:, None]

    def later_frames(self, first: torch.Tensor, motion: torch.Tensor) -> torch.Tensor:
        """Each pixel's change, and how much of the first frame it covers."""
        features = self.motion_decoder(self.from_motion(motion) * (1 + self.backdrop(first[:, 0])))
        made = self.to_changes(rearrange(features, "b h w (s d) -> (b s) h w d", s=self.steps_in_time))
        change, cover = rearrange(made, "(b s) (t c) h w -> b (s t) c h w", b=len(first), c=4).split([3, 1], 2)
        return first * (1 - cover) + change

    def region_to_codes(self, pixels: torch.Tensor, tokens: int) -> torch.Tensor:
        books = self.books()
        appearance = self.appearance(pixels, books[0])
        parts = [as_squares(appearance.codes[:, None], self.grid // self.config.shrink)]
        if pixels.shape[1] > 1:
            motion = self.motion(self.residuals(pixels, self.first_frame(appearance.vectors)), books[1])
            parts.append(as_squares(motion.codes[:, None], self.grid))
        return torch.cat(parts, -1).flatten(3).unflatten(3, (-1, self.tokens))

    def region_to_pixels(self, codes: torch.Tensor) -> torch.Tensor:
        appearance, motion = self.code_vectors(codes.flatten(3)[:, :, :, None]).tensor_split([self.tokens], 4)
        first = self.first_frame(as_grid(appearance)[:, 0])
        return torch.cat([first, self.later_frames(first, as_grid(motion)[:, 0])], 1) if motion.numel() else first

    def looks(self, pixels: torch.Tensor) -> Looks:
        shrink, codes = self.config.shrink, self.clip_to_codes(pixels[None]).flatten()
        weights = self.appearance_query.weights(self._patches(pixels[None]))[0].mean(-1).flatten(0, 1)
        own = torch.eye(self.tokens, device=self.device)[..., None] * weights  # a query reads its own cell alone
        appearance = rearrange(own, "n (h w) (y x) -> n (h y w x)", h=self.grid // shrink, y=shrink)
        residuals = self.residuals(pixels[None], self.clip_to_pixels(codes[None, None, : self.tokens]))
        return Looks(codes, appearance, self.motion_query.weights(self._tubes(residuals))[0].mean(-1).flatten(0, 1))

    def _patches(self, pixels: torch.Tensor) -> torch.Tensor:
        shrink = self.config.shrink
        return rearrange(self.patches(pixels[:, 0]), "b (h y) (w x) d -> b h w (y x) d", y=shrink, x=shrink)

    def _tubes(self, residuals: torch.Tensor) -> torch.Tensor:
        tubes = self.tubes(rearrange(2 * residuals, "b (s t) c h w -> (b s) (t c) h w", s=self.steps_in_time))
        return rearrange(tubes, "(b s) h w d -> b h w s d", b=len(residuals))


def _on_sphere(vectors: torch.Tensor) -> torch.Tensor:
    """So that latents can't drift beyond the codebook, and leave its inner words unused."""
    return F.normalize(vectors.float(), dim=-1) * vectors.shape[-1] ** 0.5
