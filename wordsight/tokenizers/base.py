"""The interface of tokenizers whose codes can bring a picture back."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Any, ClassVar, overload

import numpy as np
import torch
import torch.nn.functional as F
from einops import rearrange
from PIL import Image

from wordsight.batching import in_groups
from wordsight.errors import UsageError, WordsightError, require_range
from wordsight.media.clips import Frames
from wordsight.media.pictures import resized
from wordsight.media.sources import Media, is_media
from wordsight.stored_model import StoredModel
from wordsight.tokenizers.codes import MAX_FRAMES, Codes
from wordsight.tokenizers.tensors import to_pictures, to_tensor

_LARGEST_LATENT = 1e4
_PIXELS_AT_ONCE = 2**17


class Tokenizer(StoredModel):
    """A subclass maps squares of `side` pixels to codes and back. Other sizes and clips are handled here."""

    tiled: ClassVar[bool] = False  # large pictures are cut into squares, and not squeezed into one
    side: int
    codebook_size: int
    layer_ends: tuple[int, ...]  # the token counts from which a square can be decoded, coarse to fine
    vocabulary: Sequence[str] = ()
    semantic_tokens = 0  # this many of the first tokens were trained, or chosen, to say what the picture shows
    window = 1  # frames that are encoded together
    channels = 0  # of each token, if tokens are continuous. Then each of `layer_ends` is an encoding of its own.

    def to_codes(self, pixels: torch.Tensor) -> torch.Tensor:
        """(batch, 3, side, side) to (batch, tokens)."""
        raise NotImplementedError

    def to_pixels(self, codes: torch.Tensor) -> torch.Tensor:
        """The way back, from the first tokens up to any of `layer_ends`."""
        raise NotImplementedError

    def clip_to_codes(self, pixels: torch.Tensor) -> torch.Tensor:
        """(batch, frames, 3, side, side) to (batch, steps, tokens). Video models override this and the next."""
        return self.to_codes(pixels[:, 0])[:, None]

    def clip_to_pixels(self, codes: torch.Tensor) -> torch.Tensor:
        return self.to_pixels(codes[:, 0])[:, None]

    def encoder_for(self, tokens: int) -> Callable[[torch.Tensor], torch.Tensor]:
        """`clip_to_codes` for so many tokens a square."""
        return lambda pixels: self.clip_to_codes(pixels)[:, :, :tokens]

    def code_vectors(self, codes: torch.Tensor) -> torch.Tensor:
        """(batch, tokens, dimensions): codes that look alike have vectors that lie close."""
        raise NotImplementedError

    def nearest_codes(self, vectors: torch.Tensor) -> torch.Tensor:
        """The way back from `code_vectors`, for any vectors."""
        raise NotImplementedError

    @property
    def tokens(self) -> int:
        return self.layer_ends[-1]

    @property
    def reading_side(self) -> int:
        """Of the squares from which `encode_squares` gives its best words."""
        return self.side

    def layer_ends_at(self, size: tuple[int, int]) -> tuple[int, ...]:
        """`layer_ends` for a picture of this size. They differ if it is coded whole, at its own size."""
        return self.layer_ends

    def tokens_at(self, size: tuple[int, int], tokens: int) -> int:
        """What so many tokens of a square come to at this size."""
        return dict(zip(self.layer_ends, self.layer_ends_at(size), strict=True)).get(tokens, tokens)

    @overload
    def encode(self, media: Media, tokens: int | None = None) -> Codes: ...
    @overload
    def encode(self, media: list[Any], tokens: int | None = None) -> list[Codes]: ...
    def encode(self, media: Any, tokens: int | None = None) -> Codes | list[Codes]:
        """`tokens` is the number for each square: one of `layer_ends`, and by default the largest."""
        if isinstance(media, Iterable) and not is_media(media):
            items: list[Any] = list(media)
            return [self.encode(item, tokens) for item in items]
        if tokens is not None and not self.decodes_from(tokens):
            raise UsageError(f"tokens must be one of {', '.join(map(str, self.layer_ends))}, not {tokens}.")
        frames = Frames(media, MAX_FRAMES)
        values = np.stack(list(self.encode_stream(frames, tokens)))
        return Codes(values, frames.size, self.identity, self.vocabulary, frames.count, frames.fps)

    def decode(self, codes: Codes | list[Codes], layers: int | None = None, *, tokens: int | None = None) -> Any:
        """A PIL image, or a list of them for a clip. `layers` or `tokens` uses only the first so many."""
        if isinstance(codes, list):
            return [self.decode(item, layers, tokens=tokens) for item in codes]
        frames = list(self.decode_frames(codes, layers, tokens))
        return frames if codes.frames > 1 else frames[0]

    def decode_frames(
        self, codes: Codes, layers: int | None = None, tokens: int | None = None
    ) -> Iterator[Image.Image]:
        self.check(codes)
        if layers is not None:
            require_range("layers", layers, 1, len(self.layer_ends))
            tokens = self.layer_ends[layers - 1]
        if tokens is not None:
            require_range("tokens", tokens, 1, self.tokens)
            if self.channels and tokens != codes.values.shape[2]:
                raise UsageError("This tokenizer's tokens are not ordered. Choose their number when you encode.")
            self.check(codes := replace(codes, values=codes.values[:, :, : self.tokens_at(codes.size, tokens)]))
        return islice(self.decode_stream(codes.values, codes.size), codes.frames)

    def encode_stream(self, frames: Iterable[Image.Image], tokens: int | None = None) -> Iterator[np.ndarray]:
        """(tiles, tokens) rows of codes, holding no more than one window of frames at a time."""
        for window in in_groups(frames, self.window):
            pixels = torch.stack([self.cut(frame) for frame in window], 1)
            yield from self._encode_tiles(pixels, tokens or self.tokens, window[0].size).transpose(0, 1).numpy()

    def decode_stream(self, rows: Iterable[np.ndarray], size: tuple[int, int]) -> Iterator[Image.Image]:
        for window in in_groups(rows, self.steps(self.window)):
            pixels = self._decode_tiles(torch.tensor(np.stack(window, 1)), size)
            yield from (self.join(squares, size) for squares in pixels.unbind(1))

    def round_trip(self, pixels: torch.Tensor, tokens: int) -> tuple[torch.Tensor, torch.Tensor]:
        """Of (batch, frames, 3, side, side) as training reads it: the (squares, steps, tokens) codes, and pixels."""
        codes = self.encoder_for(tokens)(pixels)
        return codes, self.clip_to_pixels(self._on_device(codes))

    @cached_property
    def name(self) -> str:
        """`load_tokenizer` sets it to the shipped name or the folder's."""
        return self.kind

    def square_codes(self, values: np.ndarray) -> Codes:
        return Codes(values[None, None], (self.side, self.side), self.identity, self.vocabulary)

    def usage(self, codes: np.ndarray) -> dict[str, float]:
        """How much of the codebook some (squares, tokens) codes use."""
        return {"codes used %": 100 * len(np.unique(codes)) / self.codebook_size}

    def bits(self, codes: Codes) -> float:
        """Their size before any entropy coding, with continuous values in half precision."""
        return 16 * codes.values.size if self.channels else len(codes) * math.log2(self.codebook_size)

    def check(self, codes: Codes) -> None:
        if not isinstance(codes, Codes):
            raise UsageError(f"decode takes the codes that encode returns, not {type(codes).__name__}.")
        if codes.model != self.identity:
            raise WordsightError(f"These codes were made by another model ({codes.model}, not {self.identity}).")
        tiles, tokens = codes.values.shape[1:3]
        ends = self.layer_ends_at(codes.size)
        is_decodable = self.decodes_from(tokens) if ends == self.layer_ends else tokens in ends
        if tiles != np.prod(self.tiling(codes.size)) or not is_decodable:
            counts = ", ".join(map(str, ends))
            raise WordsightError(f"Found {tiles} x {tokens} tokens; this tokenizer decodes {counts} for each square.")
        if self.channels:
            if codes.values.shape[3:] != (self.channels,) or not (np.abs(codes.values) < _LARGEST_LATENT).all():
                raise WordsightError(f"Each token must be {self.channels} numbers within ±{_LARGEST_LATENT:.0f}.")
        elif codes.values.min() < 0 or codes.values.max() >= self.codebook_size:
            raise WordsightError(f"Codes must lie between 0 and {self.codebook_size - 1}.")

    def encode_squares(self, pixels: torch.Tensor, tokens: int | None = None) -> np.ndarray:
        return self._in_batches(self.encoder_for(tokens or self.tokens), pixels[:, None])[:, 0].numpy()

    def decode_squares(self, codes: np.ndarray) -> torch.Tensor:
        return self._in_batches(self.clip_to_pixels, torch.tensor(codes)[:, None])[:, 0]

    def decodes_from(self, tokens: int) -> bool:
        return tokens in self.layer_ends

    def steps(self, frames: int) -> int:
        """How many rows of codes a clip takes."""
        return frames

    def tiling(self, size: tuple[int, int]) -> tuple[int, int]:
        """Columns and rows of squares."""
        return (math.ceil(size[0] / self.side), math.ceil(size[1] / self.side)) if self.tiled else (1, 1)

    def cut(self, picture: Image.Image) -> torch.Tensor:
        columns, rows = self.tiling(picture.size)
        if columns == rows == 1:
            return to_tensor([picture], self.side)
        margins = (0, columns * self.side - picture.width, 0, rows * self.side - picture.height)
        padded = F.pad(to_tensor([picture]), margins, mode="replicate")
        return rearrange(padded, "1 c (rows h) (columns w) -> (rows columns) c h w", rows=rows, columns=columns)

    def join(self, squares: torch.Tensor, size: tuple[int, int]) -> Image.Image:
        rows = self.tiling(size)[1]
        (picture,) = to_pictures(rearrange(squares, "(rows columns) c h w -> 1 c (rows h) (columns w)", rows=rows))
        return resized(picture, size) if len(squares) == 1 else picture.crop((0, 0, *size))

    def _encode_tiles(self, pixels: torch.Tensor, tokens: int, size: tuple[int, int]) -> torch.Tensor:
        """All the tiles of a window of frames of this size. Here each is coded apart."""
        return self._in_batches(self.encoder_for(tokens), pixels)

    def _decode_tiles(self, codes: torch.Tensor, size: tuple[int, int]) -> torch.Tensor:
        return self._in_batches(self.clip_to_pixels, codes)

    @torch.no_grad()
    def _in_batches(self, network: Callable[[torch.Tensor], torch.Tensor], clips: torch.Tensor) -> torch.Tensor:
        size = max(1, _PIXELS_AT_ONCE // self.side**2 // clips.shape[1])
        return torch.cat([network(self._on_device(part)).cpu() for part in clips.split(size)])

    def _on_device(self, values: torch.Tensor) -> torch.Tensor:
        return (values.float() if values.is_floating_point() else values).to(self.device)
