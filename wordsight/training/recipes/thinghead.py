"""Fitting a thing head to boxed objects, on the frozen eye's feature maps."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import torch
import torch.nn.functional as F
from einops import rearrange
from PIL import Image, ImageOps
from pydantic import PositiveInt
from torch import nn
from torch.utils.data import default_collate

from wordsight.batching import in_groups
from wordsight.bundled import EFFICIENTNET_SHA256
from wordsight.eyes.models.efficientnet_torch import EfficientNet
from wordsight.eyes.models.heads import CELL, CLASSES, COARSE, FINE, GRID, SIGHTED, ThingHead, ThingHeadConfig
from wordsight.hardware import best_device
from wordsight.media.examples import reading_examples
from wordsight.media.fingerprints import fingerprint
from wordsight.media.pictures import read_picture
from wordsight.storage import DiskCache, cache_folder, digest
from wordsight.stored_model import StoredModel
from wordsight.tokenizers.tensors import to_tensor
from wordsight.training.boxes import BoxedPicture, read_boxes
from wordsight.training.data import Batch, Samples
from wordsight.training.heads import Calibration, HeadOptions, as_in_use, held_out, summed_error
from wordsight.training.recipe import Losses, Moment, Recipe

_SIDE = CELL * GRID
_SMALLEST_CROP = 0.65  # of each side
_VISIBLE = 0.2  # an object counts if a crop keeps this much of its box
_CALIBRATION_BATCH = 4


class ThingNetwork(StoredModel):
    """`ThingHead` as it is trained."""

    kind = ThingHead.kind
    config_type = ThingHeadConfig
    config: ThingHeadConfig
    frequency: torch.Tensor
    lookalikes: torch.Tensor

    def __init__(self, config: ThingHeadConfig) -> None:
        super().__init__(config)
        width, things, names = config.width, len(config.things), len(config.names)
        self.coarse = nn.Linear(COARSE, width)
        self.fine = nn.Sequential(nn.LayerNorm(4 * FINE), nn.Linear(4 * FINE, width))
        self.context = nn.Linear(COARSE, width)
        self.neighbours = nn.Conv2d(width, width, 3, padding=1, groups=width)
        self.mix = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, width), nn.GELU())
        self.cells = nn.Linear(width, names + 2 * things)
        self.whole = nn.Linear(COARSE, names, bias=False)
        self.calibration = Calibration()
        nn.init.constant_(self.cells.bias, -6)  # most things are absent from most cells
        nn.init.zeros_(self.whole.weight)
        self.register_buffer("frequency", torch.full([names], 0.5))  # the share of training pictures with each name
        # The ImageNet classes that the eye took each thing for in training.
        self.register_buffer("lookalikes", torch.ones(things, CLASSES, dtype=torch.bool))

    def forward(self, fine: torch.Tensor, coarse: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Presence before it is calibrated, and (pictures, cells, things) cover and density."""
        fine = rearrange(fine, "b c (h i) (w j) -> b (h w) (c i j)", i=2, j=2)
        coarse = rearrange(coarse, "b c h w -> b (h w) c")
        whole = F.dropout(F.layer_norm(coarse.mean(1).sqrt(), [COARSE]), 0.5, self.training)
        cells = self.coarse(self._drop(coarse)) + 0.5 * self.fine(self._drop(fine))
        cells = F.gelu(cells + 0.3 * self.context(whole)[:, None])
        around = self.neighbours(rearrange(cells, "b (h w) c -> b c h w", h=GRID))
        cells = cells + self.mix(rearrange(around, "b c h w -> b (h w) c"))
        things = len(self.config.things)
        presence, cover, density = self.cells(cells).float().tensor_split([-2 * things, -things], -1)
        return presence.logsumexp(1) - 2 + 0.3 * self.whole(whole).float(), cover, density

    def _drop(self, cells: torch.Tensor) -> torch.Tensor:
        """Dropout of whole channels, since neighbouring cells repeat each other."""
        return cells * F.dropout(torch.ones_like(cells[:, :1]), self.config.dropout) if self.training else cells


class ThingHeadOptions(HeadOptions):
    views: PositiveInt = 2  # of each picture: the whole, then random crops, every other one mirrored
    eye_precision: Literal["no", "bf16"] = "no"


class _View:
    """A crop of a picture, which is the same in every run so that its feature maps can be cached."""

    def __init__(self, picture: BoxedPicture, index: int, number: int) -> None:
        random = np.random.default_rng([index, number])
        size = random.uniform(_SMALLEST_CROP, 1, 2) if number else np.ones(2)
        corner = random.uniform(0, 1, 2) * (1 - size)
        self.picture, self.is_mirrored = picture, number % 2 == 1
        self.crop = tuple(round(float(edge), 3) for edge in (*corner, *(corner + size)))
        self.key = digest(EFFICIENTNET_SHA256, _SIDE, fingerprint(picture.media), self.crop, self.is_mirrored)

    def pixels(self) -> Image.Image:
        whole = read_picture(self.picture.media, _SIDE)
        part = whole.resize((_SIDE, _SIDE), Image.Resampling.BICUBIC, tuple(np.array(self.crop) * (whole.size * 2)))
        return ImageOps.mirror(part) if self.is_mirrored else part

    def targets(self, things: Sequence[str]) -> Batch:
        """(cells, things): how much of each cell is covered, and how many objects lie in it."""
        boxes, (start, end) = np.array(self.picture.boxes), np.reshape(self.crop, (2, 2))
        size = boxes[:, 2:].clip(1e-3) / (end - start)
        centre = (boxes[:, :2] - start) / (end - start)
        if self.is_mirrored:
            centre[:, 0] = 1 - centre[:, 0]
        low, high, edges = GRID * (centre - size / 2), GRID * (centre + size / 2), np.arange(GRID)
        overlap = (np.minimum(high[..., None], edges + 1) - np.maximum(low[..., None], edges)).clip(0)
        cells = np.einsum("by,bx->yxb", overlap[:, 1], overlap[:, 0]).reshape(GRID**2, -1)
        is_visible = cells.sum(0) > _VISIBLE * (high - low).prod(1)
        kinds = np.eye(len(things))[[things.index(label) for label in self.picture.labels]] * is_visible[:, None]
        return {
            "cover": torch.from_numpy((cells @ kinds).clip(0, 1)).float(),
            "density": torch.from_numpy(cells / cells.sum(0).clip(1e-9) @ kinds).float(),
        }


class _Maps(Samples):
    """The eye runs once for each view. Its maps, 135 kB each, are then held in memory."""

    def __init__(self, views: Sequence[_View], things: Sequence[str], precision: str) -> None:
        self._views, self._things, self._maps = views, things, list[bytes]()
        cache, kind = DiskCache(cache_folder() / "feature-maps-1.sqlite"), {"no": torch.float32, "bf16": torch.bfloat16}
        network = EfficientNet().to(best_device(), kind[precision])
        for group in in_groups(views, 4):
            found = cache.get([view.key for view in group])
            if fresh := [view for view in group if view.key not in found]:
                pixels = to_tensor([view.pixels() for view in fresh]).to(best_device(), kind[precision])
                *_, fine, last, _ = network.scales(pixels)
                rows = torch.cat([fine.flatten(1), last.flatten(1)], 1).half().cpu().numpy()
                found |= {view.key: row.tobytes() for view, row in zip(fresh, rows, strict=True)}
                cache.put(found)
            self._maps += [found[view.key] for view in group]

    def __len__(self) -> int:
        return len(self._views)

    def read(self, index: int, random: np.random.Generator | None = None) -> Batch:
        values = torch.from_numpy(np.frombuffer(self._maps[index], np.float16).copy()).float()
        fine, last = values.tensor_split([FINE * 4 * GRID**2])
        maps = {"fine": fine.view(FINE, 2 * GRID, 2 * GRID), "last": last.view(-1, GRID, GRID)}
        return maps | self._views[index].targets(self._things)

    def batch(self, indices: Sequence[int], device: torch.device) -> Batch:
        return {name: values.to(device) for name, values in default_collate([self.read(i) for i in indices]).items()}


class ThingHeadRecipe(Recipe):
    model_type = ThingNetwork
    options_type = ThingHeadOptions
    members: torch.Tensor

    def __init__(self, config: ThingHeadConfig, options: ThingHeadOptions, data: Path) -> None:
        super().__init__(config, options, data)
        pictures, groups = read_boxes(data)
        config = config.model_copy(update={"things": tuple(groups), "groups": tuple(groups.values())})
        is_held_out = held_out([picture.media for picture in pictures], options.held_out)
        trained, kept = np.flatnonzero(~is_held_out).tolist(), np.flatnonzero(is_held_out).tolist()
        with reading_examples():
            views = [_View(pictures[index], index, number) for number in range(options.views) for index in trained]
            self.samples = samples = _Maps(views, config.things, options.eye_precision)
            self._held_out = _Maps([_View(pictures[i], i, 0) for i in kept], config.things, options.eye_precision)
        self.model, network = ThingNetwork(config), EfficientNet()
        self.widen = network.layers[-1]
        members = [[name in (thing, group) for name in config.names] for thing, group in groups.items()]
        self.register_buffer("members", torch.tensor(members).float(), persistent=False)
        self._survey(samples, len(trained), *map(torch.from_numpy, network.classifier))

    def forward(self, batch: Batch, moment: Moment) -> Losses:
        presence, cover, density = self.model(*self._inputs(batch))
        counts, total = batch["density"].sum(1), density.logsumexp(1)
        # An absolute error in the logarithm aims at the median count, which a few crowds don't drag up.
        miscount = F.smooth_l1_loss(total, counts.clamp(min=1).log(), beta=0.2, reduction="none") * (counts > 0)
        misplaced = -(batch["density"] * density.log_softmax(1)).sum(1) / counts.clamp(min=1)
        losses = {
            "presence": summed_error(presence, self._present(batch)),
            "cover": 3 * summed_error(cover, batch["cover"]) / GRID**2,
            "count": 2 * miscount.sum(1).mean(),
            "density": 0.5 * misplaced.sum(1).mean(),
        }
        if len(self._held_out):
            indices = torch.randint(len(self._held_out), [_CALIBRATION_BATCH]).tolist()
            unseen = self._held_out.batch(indices, self.model.device)
            with as_in_use(self.model):
                logits = self.model(*self._inputs(unseen))[0]
            losses["held out"] = summed_error(self.model.calibration(logits), self._present(unseen))
        return losses

    def _inputs(self, batch: Batch) -> tuple[torch.Tensor, torch.Tensor]:
        return batch["fine"], self.widen(batch["last"])

    def _present(self, batch: Batch) -> torch.Tensor:
        return (batch["density"].sum(1) @ self.members > 0).float()

    def _survey(self, samples: _Maps, pictures: int, weight: torch.Tensor, bias: torch.Tensor) -> None:
        """Notes how common each thing is in the whole pictures, and which ImageNet classes it resembles."""
        present, lookalikes = torch.ones_like(self.model.frequency), torch.zeros_like(self.model.lookalikes)
        for indices in in_groups(range(pictures), 32):
            batch = samples.batch(indices, self.model.device)
            present += self._present(batch).sum(0)
            for coarse, cover in zip(self._inputs(batch)[1], batch["cover"], strict=True):
                (things,) = cover.sum(0).nonzero(as_tuple=True)
                regions = (coarse.flatten(1) @ F.normalize(cover[:, things], p=1, dim=0)).T
                lookalikes[things] |= F.linear(regions, weight, bias).softmax(1) > SIGHTED
        self.model.frequency, self.model.lookalikes = present / (pictures + 2), lookalikes
