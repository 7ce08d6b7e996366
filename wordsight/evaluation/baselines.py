"""Pictures and codes with no LLM, to set beside those that an LLM writes."""

import math
from itertools import chain

import numpy as np
from PIL import Image

from wordsight.decoding.progressive import DecodingOptions
from wordsight.media.pictures import resized
from wordsight.tasks.draw.drawer import Drawer
from wordsight.tasks.small_llm.draw import SmallDrawer
from wordsight.tokenizers.plain.cells import cells_of, grids_of
from wordsight.tokenizers.plain.palette import appearance

_NEAR, _ALIKE = 5, 1  # levels, and neighbours; the best in `python -m benchmarks.vocabularies`


def by_thumbnail(picture: Image.Image, bits: float) -> Image.Image:
    """Through a smaller picture of so many bits."""
    return resized(resized(picture, (max(1, round(math.sqrt(bits / 24))),) * 2), picture.size)


def despeckled(picture: Image.Image, threshold: float = _NEAR, alike: int = _ALIKE) -> Image.Image:
    """A cell of an RGBA picture takes the median colour around it, unless enough neighbours are like it."""
    cells = cells_of(picture, grids_of([picture])[0])
    padded = np.pad(cells, ((1, 1), (1, 1), (0, 0)), "reflect")
    around = np.lib.stride_tricks.sliding_window_view(padded, (3, 3), (0, 1)).reshape(*cells.shape, 9).swapaxes(2, 3)
    looks = appearance(around)
    distances = np.linalg.norm(looks[:, :, None] - looks[:, :, :, None], axis=-1)
    medians = np.take_along_axis(around, distances.sum(-1).argmin(-1)[..., None, None], 2)[:, :, 0]
    is_speck = np.sort(distances[:, :, 4])[..., alike] > threshold
    return Image.fromarray(np.where(is_speck[..., None], medians, cells)).resize(picture.size, Image.Resampling.NEAREST)


def independent_positions(examples: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Each position's code from a random one of the (examples, tokens)."""
    return np.asarray(examples[random.integers(len(examples), size=examples.shape[1]), np.arange(examples.shape[1])])


def drawn_by_vote(
    drawer: Drawer, settings: DecodingOptions, random: np.random.Generator, coherence: float = SmallDrawer.coherence
) -> np.ndarray:
    """By a small LLM's rules, with a count of the label's examples in place of the LLM."""
    codes: list[int] = []
    for segments in settings.rounds(drawer.tokenizer.layer_ends):
        options = drawer.offer(np.array(codes), coherence)
        for position in chain(*segments):
            choice = options[position]
            counts = (drawer.own_examples[:, position] == choice.codes[:, None]).sum(1)
            noise = settings.temperature * random.gumbel(size=len(counts))
            codes.append(choice.codes[np.argmax(np.log(counts + 1e-20) + choice.evidence + noise)])
    return np.array(codes)
