"""The LLM's picture. A reply with nothing usable counts against it, where leaving it out would flatter it."""

import logging

from PIL import Image

from wordsight.errors import DeclinedError
from wordsight.evaluation.base import Record
from wordsight.tasks.plain.painter import Commission, Painter

log = logging.getLogger(__name__)


def attempt(painter: Painter, commission: Commission, seed: int, otherwise: Image.Image) -> tuple[Image.Image, Record]:
    try:
        *_, result = painter.stages(commission, seed)
    except DeclinedError as error:
        log.warning("%s", error)
        return otherwise, {"unusable %": {"llm": 100}}
    return result.image, {"unusable %": {"llm": 0}, "words": getattr(result.codes, "text", "")}
