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
from wordsight.tasks.caption.captioner import Captioner, CaptionOptions
from wordsight.tasks.caption.judge import CaptionJudge
from wordsight.tasks.models import Models

PICTURES = 110  # of each set
UNTRUE = 100  # the CIDEr that a caption forfeits by naming an absent object
_CANDIDATES = 20


class Trial:
    def __init__(
        self,
        models: Models,
        examples: list[Example] | None,
        pictures: list[list[Example]],
        objects: AbsentObjects | None,
    ) -> None:
        self.captioner, self.pictures = Captioner(models, examples, CaptionOptions()), pictures[:PICTURES]
        self.scenes, self.objects = [scene_of(models, rows[0].media) for rows in self.pictures], objects
        self.references = [[row.text for row in rows] for rows in self.pictures]

    @property
    def judges(self) -> list[CaptionJudge]:
        return list(map(self.captioner.judge, self.scenes))

    @cached_property
    def drafts(self) -> list[list[str]]:
        described = map(self.captioner.describe, self.scenes)
        return [self.captioner.drafts(*pair)[1] for pair in zip(self.judges, described, strict=True)]

    def worth(self, captions: list[str]) -> np.ndarray:
        pairs = zip(self.pictures, captions, strict=True)
        is_untrue = [bool(self.objects and self.objects.named(rows[0].media, caption)) for rows, caption in pairs]
        return cider(captions, self.references) - UNTRUE * np.array(is_untrue)

    def score(self, with_llm: bool = True) -> float:
        pairs = zip(self.judges, self.drafts if with_llm else [[]] * len(self.scenes), strict=True)
        captions = [judge.best_supported(drafts, self.captioner.example_captions(judge)) for judge, drafts in pairs]
        return float(self.worth(captions).mean())

    def ranking(self) -> tuple[np.ndarray, np.ndarray]:
        """Each candidate's measures and worth, less their means for its picture."""
        measures, columns = [], []
        for judge, drafts in zip(self.judges, self.drafts, strict=True):
            candidates = (judge.candidates(drafts, self.captioner.example_captions(judge)) * _CANDIDATES)[:_CANDIDATES]
            columns.append([text for text, _ in candidates])
            measures.append([judge.measures(*candidate) for candidate in candidates])
        values = np.array(measures), np.array([self.worth(list(row)) for row in zip(*columns, strict=True)]).T
        return tuple(np.concatenate(each - each.mean(1, keepdims=True)) for each in values)


def trials(models: Models) -> tuple[Trial, Trial]:
    """Everyday photos with the built-in examples, and Flickr8k with its own."""
    examples, pictures = split("flickr8k/train.csv", CAPTIONED)
    objects = AbsentObjects(data_folder() / "coco/train-objects.csv")
    return (
        Trial(models, None, split("coco/train-captions.csv", CAPTIONED)[1], objects),
        Trial(models, [row for rows in examples for row in rows], pictures[: PICTURES // 2], None),
    )


def fit_choice_of_examples(everyday: Trial, flickr: Trial) -> None:
    fitted = constants(EYE, "caption")
    search(fitted, {"size": (0, 0.3, 0.6), "things": (1, 2, 4)}, lambda: everyday.score(with_llm=False))
    search(fitted, {"likeness": (0.15, 0.3, 0.6)}, lambda: flickr.score(with_llm=False))


def fit_choice_of_caption(everyday: Trial, flickr: Trial) -> None:
    fitted = constants(EYE, "caption")

    def fit_weights() -> None:
        measures, scores = map(np.concatenate, zip(everyday.ranking(), flickr.ranking(), strict=True))
        ridge = measures.T @ measures + np.eye(len(measures.T))
        fitted["weights"] = (np.linalg.solve(ridge, measures.T @ scores) / 100).round(2).tolist()

    fit_weights()
    search(fitted, {"leeway": (-1.5, 0), "named": (0.3, 0.5, 0.7)}, lambda: everyday.score() + flickr.score())
    search(fitted, {"usual": (0.02, 0.2)}, flickr.score)
    fit_weights()


if __name__ == "__main__":
    with closing(Models(meter=Meter(cache=cache_folder()))) as opened:
        both = trials(opened)
        fit_choice_of_examples(*both)
        fit_choice_of_caption(*both)
    save(EYE, "caption", constants(EYE, "caption"))
