"""Any still picture as upright, 8-bit sRGB on white."""

import io
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pillow_heif
from PIL import Image, ImageCms, ImageOps, UnidentifiedImageError

from wordsight.errors import MediaError, WordsightError
from wordsight.media.sources import Media, describe, open_source

MAX_PIXELS = 250_000_000
# Named one by one: Pillow would otherwise hand PostScript to an outside program.
_FORMATS = ["JPEG", "PNG", "WEBP", "AVIF", "HEIF", "GIF", "BMP", "TIFF", "PPM"]

pillow_heif.register_heif_opener()
if Image.MAX_IMAGE_PIXELS is not None:
    Image.MAX_IMAGE_PIXELS = max(Image.MAX_IMAGE_PIXELS, MAX_PIXELS)


class NotAPictureError(MediaError):
    """No picture format knows the file, which may still be a video."""


def read_picture(media: Media, at_least: int | None = None) -> Image.Image:
    """With `at_least`, a large picture may come back smaller, with both sides still that long."""
    with opened_picture(media) as picture:
        if at_least and picture is not media:
            picture.draft(None, (at_least, at_least))  # JPEG then decodes at 1/2, 1/4 or 1/8 size
        return shrink(to_rgb(picture), at_least)


@contextmanager
def opened_picture(media: Media) -> Iterator[Image.Image]:
    """The picture before it is decoded. Decoding faults inside the block become MediaErrors."""
    name = describe(media)
    try:
        if isinstance(media, Image.Image | np.ndarray):
            picture = media if isinstance(media, Image.Image) else _from_array(media)
            check_size(name, *picture.size)
            yield picture
        else:
            with open_source(media) as file, Image.open(file, formats=_FORMATS) as picture:
                check_size(name, *picture.size)
                yield picture
    except WordsightError:
        raise
    except UnidentifiedImageError:
        raise NotAPictureError(f"{name}: not a picture, or its header is damaged.") from None
    except Image.DecompressionBombError:
        raise MediaError(f"{name}: above the limit of {MAX_PIXELS // 10**6} megapixels.") from None
    except Exception as error:  # decoders raise many types for bad bytes
        raise MediaError(f"{name}: the picture is truncated or damaged ({str(error).strip()}).") from error


def check_size(name: str, width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise MediaError(f"{name}: {width}x{height} is above the limit of {MAX_PIXELS // 10**6} megapixels.")
    if width < 1 or height < 1:
        raise MediaError(f"{name}: the picture has no pixels.")


def shrink(picture: Image.Image, at_least: int | None) -> Image.Image:
    factor = min(picture.size) // (2 * at_least) if at_least else 1
    return picture.reduce(factor) if factor > 1 else picture


def to_rgb(picture: Image.Image) -> Image.Image:
    profile = picture.info.get("icc_profile")
    picture = ImageOps.exif_transpose(picture)  # always a copy
    if picture.mode in ("I", "F") or picture.mode.startswith("I;16"):
        picture = _to_8_bits(picture)
    opacity = None
    if picture.has_transparency_data:
        picture = picture.convert("LA").convert("RGBA") if picture.mode == "La" else picture.convert("RGBA")
        opacity = picture.getchannel("A")
        picture = picture.convert("RGB")
    picture = _to_srgb(picture, profile)
    if opacity:
        picture = Image.composite(picture, Image.new("RGB", picture.size, "white"), opacity)
    picture.info = {}
    return picture


def _to_srgb(picture: Image.Image, profile: bytes | None) -> Image.Image:
    if profile and picture.mode in ("RGB", "CMYK"):
        try:
            source = ImageCms.ImageCmsProfile(io.BytesIO(profile))
            if "sRGB" not in (source.profile.profile_description or ""):
                target = ImageCms.createProfile("sRGB")
                return ImageCms.profileToProfile(picture, source, target, outputMode="RGB") or picture
        except (ImageCms.PyCMSError, OSError):
            pass  # viewers ignore a broken profile too
    return picture if picture.mode == "RGB" else picture.convert("RGB")


def _to_8_bits(picture: Image.Image) -> Image.Image:
    values = np.asarray(picture)
    if picture.mode.startswith("I;16"):
        white = 65535.0
    else:  # 32-bit files don't say what white is
        ranges = (1, 255, 65535) if picture.mode == "F" else (255, 65535)
        brightest = float(np.nanmax(values))
        white = next((limit for limit in ranges if brightest <= limit), brightest)
    grey = Image.fromarray(_scaled(values, white))
    if (clear := picture.info.get("transparency")) is not None:
        grey.putalpha(Image.fromarray(values != clear).convert("L"))
    return grey


def _scaled(values: np.ndarray, white: float) -> np.ndarray:
    return np.nan_to_num(values.astype(np.float32) * (255 / white)).round().clip(0, 255).astype(np.uint8)


def _from_array(array: np.ndarray) -> Image.Image:
    if array.ndim == 3 and array.shape[2] == 1:
        array = array[..., 0]
    if array.size == 0 or not (array.ndim == 2 or (array.ndim == 3 and array.shape[2] in (3, 4))):
        raise MediaError(
            f"The array has shape {array.shape}. A picture is (height, width) or "
            "(height, width, 1, 3 or 4), and a clip has frames in front."
        )
    if array.dtype == np.uint8:
        return Image.fromarray(array)
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise MediaError("The array must hold finite numbers.")
    low, high = float(array.min()), float(array.max())
    white = 65535 if array.dtype == np.uint16 else 1 if array.dtype.kind in "bf" and high < 1.01 else 255
    if low < -0.01 or high > white * 1.01:
        raise MediaError(f"The array runs from {low:g} to {high:g}. Scale it to 0..1 or 0..255.")
    return Image.fromarray(_scaled(array, white))
