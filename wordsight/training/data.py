"""Training data, read from disk batch by batch. A step's batch depends only on the seed and the step."""

import logging
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import count
from pathlib import Path
from typing import Self

import numpy as np
import torch
from PIL import Image, ImageOps
from pydantic import Field, model_validator
from torch.utils.data import DataLoader, Dataset, default_collate

from wordsight.errors import MediaError, WordsightError
from wordsight.media.examples import LABELLED, load_examples
from wordsight.media.sources import Media
from wordsight.settings import Settings
from wordsight.tokenizers.tensors import to_tensor
from wordsight.training.frames import picture_or_frame

Batch = dict[str, torch.Tensor]
log = logging.getLogger(__name__)
_MAX_BAD_IN_A_ROW = 20


class Samples(Dataset[Batch | WordsightError]):
    squares: str | None = None  # the key under which a sample holds its own file, as a tokenizer takes it

    def __len__(self) -> int:
        raise NotImplementedError

    def read(self, index: int, random: np.random.Generator) -> Batch:
        raise NotImplementedError

    def gather(self, keys: list[tuple[int, int]]) -> list[tuple[int, int]]:
        """A batch's (index, seed) pairs, from those that are next in the shuffled order."""
        return keys

    def hold_out(self, indices: Sequence[int]) -> None:
        """For a `gather` that chooses samples of its own: these must stay out of every batch."""

    def __getitem__(self, key: tuple[int, int]) -> Batch | WordsightError:
        """One bad file must not end a long run, so the next one stands in for it."""
        index, seed = key
        for offset in range(_MAX_BAD_IN_A_ROW):
            try:
                return self.read((index + offset) % len(self), np.random.default_rng(seed))
            except MediaError as error:
                _warn_once(last := str(error))
        # Returned, since an error raised in a loader's worker comes back wrapped in a traceback.
        return WordsightError(f"Too many training files can't be read. The last was {last}")


@lru_cache(1024)
def _warn_once(message: str) -> None:
    log.warning("Skipping %s", message)


class TensorSamples(Samples):
    """For what is small enough to hold, such as features or codes."""

    def __init__(self, **columns: torch.Tensor) -> None:
        self.columns = columns

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def read(self, index: int, random: np.random.Generator) -> Batch:
        return {name: column[index] for name, column in self.columns.items()}


class Grouped(Samples):
    """Samples of which a batch holds one group only. Groups get their turns in proportion to their sizes."""

    def __init__(self, samples: Samples, groups: np.ndarray) -> None:
        self.samples, self.groups = samples, groups
        self.squares = samples.squares
        self._members = {group: np.flatnonzero(groups == group) for group in np.unique(groups)}

    def hold_out(self, indices: Sequence[int]) -> None:
        self._members = {group: np.setdiff1d(members, indices) for group, members in self._members.items()}

    def __len__(self) -> int:
        return len(self.samples)

    def read(self, index: int, random: np.random.Generator) -> Batch:
        return self.samples.read(index, random) | {"group": torch.tensor(self.groups[index])}

    def gather(self, keys: list[tuple[int, int]]) -> list[tuple[int, int]]:
        members = self._members[self.groups[keys[0][0]]]
        chosen = np.random.default_rng(keys[0][1]).choice(members, len(keys), replace=len(members) < len(keys))
        return [(int(index), seed) for index, (_, seed) in zip(chosen, keys, strict=True)]


class Augmentation(Settings):
    flip: bool = True
    min_crop: float = Field(default=1, gt=0, le=1)  # the smallest share of each side that a random crop keeps
    max_crop: float = Field(default=1, gt=0, le=1)

    @model_validator(mode="after")
    def _check_crops(self) -> Self:
        if self.min_crop > self.max_crop:
            raise ValueError("min_crop must not exceed max_crop")
        return self


class PictureSamples(Samples):
    """A clip gives a random frame."""

    squares = "pixels"

    def __init__(self, files: Sequence[Media], side: int, augmentation: Augmentation) -> None:
        self.files, self.side, self.augmentation = files, side, augmentation

    def __len__(self) -> int:
        return len(self.files)

    def read(self, index: int, random: np.random.Generator) -> Batch:
        picture = picture_or_frame(self.files[index], round(self.side / self.augmentation.min_crop), random)
        return {"pixels": augmented([picture], self.side, self.augmentation, random)[0], "index": torch.tensor(index)}


def augmented(
    frames: Sequence[Image.Image], side: int, augmentation: Augmentation, random: np.random.Generator
) -> torch.Tensor:
    """The same random crop and flip for every frame."""
    share = random.uniform(augmentation.min_crop, augmentation.max_crop)
    left, top = random.uniform(0, 1 - share, 2)
    box = np.array([left, top, min(1, left + share), min(1, top + share)]) * (frames[0].size * 2)
    frames = [frame.resize((side, side), Image.Resampling.BICUBIC, tuple(box)) for frame in frames]
    return to_tensor(
        [ImageOps.mirror(frame) for frame in frames] if augmentation.flip and random.random() < 0.5 else frames
    )


def labelled_files(data: Path) -> tuple[list[Media], torch.Tensor, tuple[str, ...]]:
    """The files, each one's class, and the classes' names."""
    examples = load_examples(data, LABELLED)
    labels = tuple(sorted({example.text for example in examples}))
    return ([example.media for example in examples], torch.tensor([labels.index(e.text) for e in examples]), labels)


def batches(
    samples: Samples,
    size: int,
    seed: int,
    first_step: int,
    rank: int,
    world: int,
    workers: int,
    held_out: Sequence[int] = (),
) -> Iterator[Batch]:
    samples.hold_out(held_out)
    kept = np.setdiff1d(np.arange(len(samples)), held_out)

    @lru_cache(2)
    def order(epoch: int) -> np.ndarray:
        return np.random.default_rng([seed, epoch]).permutation(kept)

    def keys() -> Iterator[list[tuple[int, int]]]:
        for step in count(first_step):
            start = (step * world + rank) * size
            places = [(divmod(n, len(kept)), n) for n in range(start, start + size)]
            yield samples.gather([(int(order(epoch)[place]), seed << 48 | n) for (epoch, place), n in places])

    for batch in DataLoader(samples, batch_sampler=keys(), num_workers=workers, collate_fn=_collate):
        yield _checked(batch)


def collated(items: list[Batch | WordsightError]) -> Batch:
    return _checked(_collate(items))


def _checked(batch: Batch | WordsightError) -> Batch:
    if isinstance(batch, WordsightError):
        raise batch
    return batch


def _collate(items: list[Batch | WordsightError]) -> Batch | WordsightError:
    return next((item for item in items if isinstance(item, WordsightError)), None) or default_collate(items)
