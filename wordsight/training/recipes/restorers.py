"""Training the networks that `restore` uses, on crops of clean photos that are damaged at random."""

import io
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from PIL import Image, ImageDraw, ImageFilter, ImageOps
from pydantic import Field
from scipy import ndimage

from wordsight.media.examples import distinct_media
from wordsight.media.output import contact_sheet
from wordsight.media.pictures import read_picture
from wordsight.media.sources import Media
from wordsight.settings import Settings
from wordsight.tasks.restore.cleaner import PATCH, ROUNDING, Cleaner, CleanerConfig, to_scale
from wordsight.tasks.restore.filler import Filler, FillerConfig
from wordsight.tokenizers.tensors import to_pictures, to_tensor
from wordsight.training.data import Batch, Samples
from wordsight.training.recipe import Losses, Moment, Recipe

_MARGIN = 8  # damaged with the crop and then cut off, so that blur comes in from outside as it does in a camera


class CropOptions(Settings):
    min_scale: float = Field(0.6, gt=0, le=1)  # half of the crops are shrunk, by this at most


class CleanerOptions(CropOptions):
    max_noise: float = Field(0.25, gt=0.02, le=1)
    max_blur: float = Field(4, gt=0.5, le=8)


class Crops(Samples):
    def __init__(
        self,
        files: Sequence[Media],
        side: int,
        options: CropOptions,
        damage: Callable[[Image.Image, np.random.Generator], Batch],
    ) -> None:
        self.files, self.side, self.options, self.damage = files, side, options, damage

    def __len__(self) -> int:
        return len(self.files)

    def read(self, index: int, random: np.random.Generator) -> Batch:
        picture = read_picture(self.files[index])
        scale = random.uniform(self.options.min_scale, 1) if random.random() < 0.5 else 1
        span = min(round(self.side / scale), *picture.size)
        left, top = (int(random.integers(length - span + 1)) for length in picture.size)
        crop = picture.resize((self.side, self.side), Image.Resampling.LANCZOS, (left, top, left + span, top + span))
        crop = ImageOps.mirror(crop) if random.random() < 0.5 else crop
        return self.damage(crop.convert("L").convert("RGB") if random.random() < 0.05 else crop, random)


class CleanerRecipe(Recipe):
    model_type = Cleaner
    options_type = CleanerOptions
    options: CleanerOptions

    def __init__(self, config: CleanerConfig, options: CleanerOptions, data: Path) -> None:
        super().__init__(config, options, data)
        self.model = Cleaner(config)
        self.samples = Crops(distinct_media(data), PATCH + 2 * _MARGIN, options, self._damage)

    def forward(self, batch: Batch, moment: Moment) -> Losses:
        strengths = batch["strengths"]
        estimates, spreads = self.model.estimator(batch["damaged"])
        # Jittered, since the network will be given estimates.
        cleaned = self.model(batch["damaged"], strengths * (1 + 0.06 * torch.randn_like(strengths)))
        errors = (cleaned - batch["pixels"]).square().mean((1, 2, 3))
        return {
            "pixel": torch.log(errors + 3e-4).mean(),  # as PSNR does, so that heavy damage does not drown the rest
            "strength": 0.1 * ((estimates - to_scale(strengths)).abs() / spreads + spreads.log()).mean(),
        }

    def sheet(self, model: Cleaner, batch: Batch) -> Image.Image:
        return _sheet(batch["pixels"], batch["damaged"], model(batch["damaged"], batch["strengths"]))

    def _damage(self, crop: Image.Image, random: np.random.Generator) -> Batch:
        blur, noise, kind = 0.0, 0.0, random.random()
        if kind < 0.45:
            blur = 0.4 + (self.options.max_blur - 0.4) * random.beta(1.3, 2.6)
            noise = 0.05 * random.random() ** 3 if random.random() < 0.5 else 0
        elif kind < 0.93:
            noise = self.options.max_noise * random.beta(1.1, 1.9)
        blurred = _blurred(crop, blur, random)
        noisy = blurred + 255 * noise * _noise(blurred, random) if noise else blurred
        damaged = Image.fromarray(noisy.round().clip(0, 255).astype(np.uint8))
        if (blur > 0.8 or noise > 0.02) and random.random() < 0.3:
            damaged.save(file := io.BytesIO(), "JPEG", quality=int(random.integers(70, 96)))
            damaged = Image.open(file)
        deviation = np.sqrt(max(0, np.mean((np.asarray(damaged) - blurred) ** 2) / 255**2 - ROUNDING**2))
        clean, damaged_pixels = to_tensor([crop, damaged])[:, :, _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
        return {"pixels": clean, "damaged": damaged_pixels, "strengths": torch.tensor([deviation, blur]).float()}


class FillerRecipe(Recipe):
    model_type = Filler
    options_type = CropOptions

    def __init__(self, config: FillerConfig, options: CropOptions, data: Path) -> None:
        super().__init__(config, options, data)
        self.model = Filler(config)
        self.samples = Crops(distinct_media(data), 16 * (config.reach // 3), options, self._damage)

    def forward(self, batch: Batch, moment: Moment) -> Losses:
        errors = self.model(batch["pixels"], batch["missing"]) - batch["pixels"]
        return {"pixel": (errors.square().sum(1) + 0.01).sqrt().sub(0.1).sum() / batch["missing"].sum()}

    def sheet(self, model: Filler, batch: Batch) -> Image.Image:
        pixels, missing = batch["pixels"], batch["missing"]
        return _sheet(pixels, pixels * (1 - missing) - missing, model(pixels, missing))

    def _damage(self, crop: Image.Image, random: np.random.Generator) -> Batch:
        """Boxes, blots and scratches, some of which run over the edge."""
        mask, reach = Image.new("L", crop.size), self.model.config.reach
        pen = ImageDraw.Draw(mask)
        for _ in range(random.integers(2, 5)):
            centre, half = random.uniform(0, crop.width, 2), random.uniform(reach / 3, reach, 2)
            if (kind := random.random()) < 0.55:
                (pen.rectangle if kind < 0.35 else pen.ellipse)([*(centre - half), *(centre + half)], 1)
            else:
                way = random.normal(0, crop.width / 2, 2)
                pen.line([*(centre - way), *(centre + way)], 1, int(random.integers(1, reach + 1)))
        return {"pixels": to_tensor([crop])[0], "missing": torch.tensor(np.asarray(mask))[None].float()}


def _blurred(crop: Image.Image, deviation: float, random: np.random.Generator) -> np.ndarray:
    """By a Gaussian, by the boxes that editors use for one, or by the disc of a lens that is out of focus."""
    pixels, kind = np.asarray(crop, np.float32), random.random()
    if not deviation:
        return pixels
    if kind < 0.45:
        return np.asarray(ndimage.gaussian_filter(pixels, (deviation, deviation, 0)))
    if kind < 0.85:
        return np.asarray(crop.filter(ImageFilter.GaussianBlur(deviation)), np.float32)
    steps = torch.arange(-int(2 * deviation) - 1, int(2 * deviation) + 2.0)
    disc = (2 * deviation + 0.5 - torch.hypot(steps, steps[:, None])).clamp(0, 1)
    planes = F.pad(torch.from_numpy(pixels).permute(2, 0, 1), (len(steps) // 2,) * 4, mode="replicate")
    return F.conv2d(planes, (disc / disc.sum()).expand(3, 1, -1, -1), groups=3).permute(1, 2, 0).numpy()


def _noise(pixels: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Of unit deviation, or half that if it has a grain. Some is grey, and some grows with the light."""
    is_grey = (pixels[..., 0] == pixels[..., 2]).all() or random.random() < 0.1
    noise = random.standard_normal((*pixels.shape[:2], 1 if is_grey else 3), np.float32)
    if random.random() < 0.15:
        grain = random.uniform(0.4, 0.9)
        noise = ndimage.gaussian_filter(noise, (grain, grain, 0))
        return np.asarray(noise / noise.std() / 2)
    if random.random() < 0.15:
        return np.asarray(noise * np.sqrt((pixels + 20) / (pixels.mean() + 20)))
    return noise


def _sheet(clean: torch.Tensor, damaged: torch.Tensor, restored: torch.Tensor) -> Image.Image:
    rows = {"original": clean, "damaged": damaged, "restored": restored}
    return contact_sheet([(title, to_pictures(row[:12])) for title, row in rows.items()])
