"""Pictures for the docs and the demos: photos that scikit-image and Matplotlib ship, and what is drawn here."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFilter, ImageFont, ImageOps

from wordsight.bundled import package_file
from wordsight.errors import UsageError
from wordsight.media.output import save_media
from wordsight.storage import write_file
from wordsight.tokenizers.catalog import plain_tokenizer

# Each photo's package, file and credit.
_PHOTOS = {
    "astronaut": ("skimage", "data/astronaut.png", "NASA, public domain"),
    "cat": ("skimage", "data/chelsea.png", "Stefan van der Walt, CC0"),
    "coffee": ("skimage", "data/coffee.png", "Rachel Michetti, CC0"),
    "coins": ("skimage", "data/coins.png", "Brooklyn Museum, no known restrictions"),
    "motorcycle": ("skimage", "data/motorcycle_right.png", "Middlebury 2014 stereo data, Scharstein et al."),
    "motorcycle-left": ("skimage", "data/motorcycle_left.png", "Middlebury 2014 stereo data, Scharstein et al."),
    "photographer": ("skimage", "data/camera.png", "Lav Varshney, CC0"),
    "portrait": ("matplotlib", "mpl-data/sample_data/grace_hopper.jpg", "US Navy, public domain"),
    "rocket": ("skimage", "data/rocket.jpg", "SpaceX, public domain"),
    "wall": ("skimage", "data/brick.png", "CC0Textures, CC0"),
}
CLASS_PHOTOS = {"cat": "cat", "coffee": "coffee", "motorcycle": "motorcycle-left", "person": "astronaut"}
_CAPTIONS = {
    "cat": "A tabby cat looks at the camera.",
    "coffee": "A cup of coffee stands on a red saucer.",
    "motorcycle": "A red motorcycle is parked in a garage.",
    "person": "A smiling astronaut poses beside a flag.",
}
_RECEIPT = [
    *(("Date: 14/03/2025", ""), ("Cashier: Till 2", ""), ("", "")),
    *(("2 Rye loaf", "7.80"), ("1 Apple tart", "3.45"), ("1 Coffee", "2.90"), ("", "")),
    *(("Total", "14.15"), ("Cash", "20.00"), ("Change", "5.85")),
]
_BOAT = """skyblue box 0 0 100 100
gold oval 80 20 20 20
steelblue box 0 70 100 30
white polygon 48 14 48 62 18 62
tomato polygon 52 24 52 62 74 62
saddlebrown polygon 16 66 82 66 70 80 28 80"""
_NOISE = 25  # standard deviation, of 255


def sample_photo(name: str) -> Image.Image:
    package, relative, _ = _PHOTOS[name]
    with Image.open(package_file(package, relative, "offline")) as photo:
        return photo.convert("RGB")


def write_samples(folder: Path) -> list[str]:
    """Write what the docs use, and return the top-level names. No file that is already there is replaced."""
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"{folder} is a file. Name a folder for the samples.")
    names = set()
    for name, content in _contents():
        names.add(name.partition("/")[0])
        if (folder / name).exists():
            continue
        if isinstance(content, str):
            write_file(folder / name, content)
        else:
            save_media(content, folder / name)
    return sorted(names)


def _contents() -> Iterator[tuple[str, str | Image.Image | list[Image.Image]]]:
    yield "photo.jpg", sample_photo("motorcycle")
    yield "noisy.png", _noisy(sample_photo("cat"))
    yield "sign.png", _sign("ROAD CLOSED\nUNTIL FRIDAY")
    yield "receipt.png", _receipt()
    yield "icon.png", _icon()
    yield "clip.mp4", _pan(sample_photo("coffee"))
    for label, name in CLASS_PHOTOS.items():
        yield f"my_classes/{label}/{name}.jpg", sample_photo(name)
    for name in ("coins", "motorcycle", "rocket", "wall"):
        yield f"to_sort/{name}.jpg", sample_photo(name)
    for name in ("astronaut", "cat", "coffee"):  # there is only one photo of each
        yield f"to_sort/{name}.jpg", _close_up(sample_photo(name))
    for name in ("photographer", "portrait"):
        yield f"people/{name}.jpg", sample_photo(name)
    rows = (f"my_classes/{label}/{name}.jpg,{_CAPTIONS[label]}\n" for label, name in CLASS_PHOTOS.items())
    yield "captions.csv", "image,caption\n" + "".join(rows)

    pairs = ["before,after\n"]
    for label, pictures in sample_digits(30).items():
        for number, picture in enumerate(pictures):
            yield f"digits/{label}/{number}.png", picture
            yield f"mirrored/{label}-{number}.png", ImageOps.mirror(picture)
            pairs.append(f"digits/{label}/{number}.png,mirrored/{label}-{number}.png\n")
    yield "pairs.csv", "".join(pairs)
    yield "digit.png", sample_digits(1, seed=1)["3"][0]
    yield "CREDITS.txt", "".join(f"{name}: {credit}\n" for name, (_, _, credit) in _PHOTOS.items())


def _noisy(photo: Image.Image) -> Image.Image:
    pixels = np.asarray(photo)
    noise = np.random.default_rng(0).normal(0, _NOISE, pixels.shape)
    return Image.fromarray((pixels + noise).round().clip(0, 255).astype(np.uint8))


def _sign(text: str) -> Image.Image:
    sign = Image.new("RGB", (480, 280), "#facc15")
    draw = ImageDraw.Draw(sign)
    draw.rounded_rectangle((12, 12, 467, 267), 20, outline="black", width=8)
    draw.multiline_text((240, 140), text, "black", ImageFont.load_default(56), "mm", spacing=24, align="center")
    return sign


def _receipt() -> Image.Image:
    receipt, font = Image.new("RGB", (420, 520), "white"), ImageFont.load_default(22)
    draw = ImageDraw.Draw(receipt)
    draw.text((210, 50), "CORNER BAKERY", "black", ImageFont.load_default(34), "mm")
    for row, (left, right) in enumerate(_RECEIPT):
        draw.text((40, 110 + 36 * row), left, "black", font)
        draw.text((380, 110 + 36 * row), right, "black", font, "ra")
    return receipt


def _icon() -> Image.Image:
    shapes = plain_tokenizer("shapes")
    picture: Image.Image = shapes.decode(shapes.parse(_BOAT), size=256)
    return picture


def _pan(photo: Image.Image, frames: int = 32) -> list[Image.Image]:
    side = photo.height
    lefts = np.linspace(0, photo.width - side, frames)
    return [photo.resize((256, 256), box=(left, 0, left + side, side)) for left in lefts]


def _close_up(photo: Image.Image) -> Image.Image:
    return ImageOps.mirror(ImageOps.crop(photo, min(photo.size) // 8))


def sample_digits(each: int = 16, seed: int = 0) -> dict[str, list[Image.Image]]:
    """White on black, and bent at random so that no two are alike."""
    random = np.random.default_rng(seed)
    return {digit: [_bent_digit(digit, random) for _ in range(each)] for digit in "0123456789"}


def _bent_digit(digit: str, random: np.random.Generator) -> Image.Image:
    picture = Image.new("L", (112, 112))
    font = ImageFont.load_default(int(random.integers(96, 108)))
    ImageDraw.Draw(picture).text((56, 56), digit, 255, font, "mm", stroke_width=int(random.integers(0, 3)))
    corners = np.array([0, 0, 0, 112, 112, 112, 112, 0]) + random.normal(0, 6, 8)
    bent = picture.transform(picture.size, Image.Transform.QUAD, corners.tolist(), Image.Resampling.BILINEAR)
    return bent.filter(ImageFilter.GaussianBlur(1)).reduce(4).convert("RGB")
