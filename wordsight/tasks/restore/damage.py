"""What the user says is wrong with a picture."""

from typing import get_args

import numpy as np

from wordsight.errors import MediaError, UsageError, require_choice
from wordsight.media.pictures import read_picture
from wordsight.media.sources import Media, describe
from wordsight.tasks.picture_options import Damage


def check_damage(damage: str, mask: Media | None) -> None:
    require_choice("damage", damage, get_args(Damage))
    if (mask is None) == (damage == "mask"):
        raise UsageError("damage='mask' and a mask go together. In the mask, white marks what is missing.")


def read_mask(mask: Media, size: tuple[int, int]) -> np.ndarray:
    drawn = read_picture(mask)
    if drawn.size != size:
        raise MediaError(
            f"{describe(mask)}: the mask is {drawn.width}x{drawn.height}, and the picture is {size[0]}x{size[1]}."
        )
    missing = np.asarray(drawn.convert("L")) >= 128
    if missing.all():
        raise MediaError(f"{describe(mask)}: the mask is all white, which leaves nothing of the picture.")
    return missing
