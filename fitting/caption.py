"""How captions are found, checked and ranked: `python -m fitting.caption`. The LLM's drafts are cached."""

from contextlib import closing
from functools import cached_property

import numpy as np

from fitting import data_folder, save
from fitting.describing import scene_of, search, split
from wordsight.evaluation.objects import AbsentObjects
from wordsight.evaluation.text_metrics import cider
from wordsight.fitted import EYE, constants
from wordsight.llm.meter import Meter
from wordsight.media.examples import CAPTIONED, Example
from wordsight.storage import cache_folder
from wordsight.tasks.caption.captioner import CaptionOptions
from wordsight.tasks.caption.judge import CaptionJudge
from wordsight.tasks.models import Models
from wordsight.tasks.small_llm.caption import SmallCaptioner, best_supported

PICTURES = 250  # of each set
UNTRUE = 100  # the CIDEr that a caption forfeits by naming an absent object


class Trial:
    def __init__(
        self,
        models: Models,
        examples: list[Example] | None,
        pictures: list[list[Example]],
        objects: AbsentObjects | None,
    ) -> None:
        self.captioner, self.pictures = SmallCaptioner(models, examples, CaptionOptions()), pictures[:PICTURES]
        self.scenes, self.objects = [scene_of(models, rows[0].media) for rows in self.pictures], objects
        self.references = [[row.text for row in rows] for rows in self.pictures]

    @property
    def judges(self) -> list[CaptionJudge]:
        return list(map(self.captioner.judge, self.scenes))

    @cached_property
    def drafts(self) -> list[list[str]]:
        task = self.captioner
        prompts = (task.prompt(task.examples(j), task.describe(j.scene, task.picture_words), "") for j in self.judges)
        return [task.write(prompt, range(task.samples)) for prompt in prompts]

    def worth(self, captions: list[str]) -> np.ndarray:
        pairs = zip(self.pictures, captions, strict=True)
        is_untrue = [bool(self.objects and self.objects.named(rows[0].media, caption)) for rows, caption in pairs]
        return cider(captions, self.references) - UNTRUE * np.array(is_untrue)

    def score(self, with_llm: bool = True) -> float:
        pairs = zip(self.judges, self.drafts if with_llm else [[]] * len(self.scenes), strict=True)
        captions = [best_supported(drafts, judge) for judge, drafts in pairs]
        return float(self.worth(captions).mean())


def trials(models: Models) -> tuple[Trial, Trial]:
    """Everyday photos with the built-in examples, and Flickr8k with its own."""
    examples, pictures = split("flickr8k/train.csv", CAPTIONED)
    objects = AbsentObjects(data_folder() / "coco/train-objects.csv")
    return (
        Trial(models, None, split("coco/train-captions.csv", CAPTIONED)[1], objects),
        Trial(models, [row for rows in examples for row in rows], pictures, None),
    )


def fit_choice_of_examples(everyday: Trial, flickr: Trial) -> None:
    fitted = constants(EYE, "caption")
    search(fitted, {"size": (0, 0.3, 0.6), "things": (1, 2, 4)}, lambda: everyday.score(with_llm=False))
    search(fitted, {"likeness": (0.15, 0.3, 0.6)}, lambda: flickr.score(with_llm=False))


def fit_choice_of_caption(everyday: Trial, flickr: Trial) -> None:
    fitted = constants(EYE, "caption")

    grid = {"support": (0, 0.03, 0.08, 0.17), "length": (0, 0.02, 0.03, 0.07), "leeway": (-1.5, 0), "named": (0.5, 0.7)}
    search(fitted, grid | {"surplus": (0, 0.02, 0.05)}, lambda: everyday.score() + flickr.score())
    search(fitted, {"usual": (0.02, 0.2)}, flickr.score)


if __name__ == "__main__":
    with closing(Models(meter=Meter(cache=cache_folder()))) as opened:
        both = trials(opened)
        fit_choice_of_examples(*both)
        fit_choice_of_caption(*both)
    save(EYE, "caption", constants(EYE, "caption"))
