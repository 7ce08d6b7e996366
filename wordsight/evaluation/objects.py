"""Answers and captions against a table of each picture's boxed objects."""

from collections import Counter
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from pydantic import Field

from wordsight.errors import WordsightError
from wordsight.evaluation.base import Evaluation, LimitedSettings, Record, Report, measured_mean
from wordsight.eyes.description import plural, with_article
from wordsight.eyes.meaning.taxonomy import taxonomy
from wordsight.eyes.meaning.terms import number_in, phrases
from wordsight.media.examples import Example
from wordsight.media.sources import Media
from wordsight.prompting.phrases import words_in
from wordsight.tasks.ask.answerer import Answerer, AskOptions, Query
from wordsight.tasks.ask.questions import asks_for_text, named_region
from wordsight.tasks.models import Models
from wordsight.tasks.small_llm import for_llm
from wordsight.tasks.small_llm.ask import WeighingAnswerer
from wordsight.training.boxes import BoxedPicture, read_boxes

_WORDINGS = (
    "Is there {one}?",
    "Are there any {many} in this photo?",
    "Can you see {one} anywhere?",
    "Does this picture contain {one}?",
    "Is {one} visible here?",
    "Do you notice any {many}?",
)
# Model-written, and asked half of the time.
OTHER_NAMES = {
    "airplane": "plane",
    "bicycle": "bike",
    "car": "automobile",
    "cell phone": "mobile phone",
    "couch": "sofa",
    "dining table": "table",
    "donut": "doughnut",
    "handbag": "purse",
    "laptop": "laptop computer",
    "motorcycle": "motorbike",
    "person": "human",
    "potted plant": "houseplant",
    "refrigerator": "fridge",
    "remote": "remote control",
    "sports ball": "ball",
    "tie": "necktie",
    "truck": "lorry",
    "tv": "television",
}
_MANY = 3  # counts from here on are all "more"


class Answering:
    """Answers with the LLM, without it, and without the picture."""

    def __init__(self, models: Models, examples: Sequence[Example] | None = None) -> None:
        self._sight, self._llm = models.sight, for_llm(models, Answerer)(models, examples, AskOptions())
        self._no_llm = WeighingAnswerer(models, examples, AskOptions(llm_weight=0))
        self._blind = cache(lambda question: self._llm.answer(self._llm.query(None, question)).text)

    def answers(self, media: Media, question: str) -> tuple[Query, dict[str, str]]:
        with self._sight.reading(asks_for_text(question) or None):
            query = self._llm.query(self._sight.scenes([media], named_region(question))[0], question)
        return query, {
            "llm": self._llm.answer(query).text,
            "no llm": self._no_llm.decide(query, "")[0],
            "llm without the picture": self._blind(question),
        }


class PresenceSettings(LimitedSettings):
    min_area: float = Field(0.02, ge=0, le=1, description="The least share of the picture for a thing that is there.")
    groups: str | None = Field(None, description="Ask for these groups instead, such as animal,vehicle,food.")


class Presence(Evaluation):
    """Yes or no to "is there a ...?". Half are there, and the absent ones are drawn by their frequency."""

    settings_type = PresenceSettings

    def __init__(self, models: Models, settings: PresenceSettings) -> None:
        super().__init__(models, settings)
        pictures, groups = read_boxes(Path(settings.data))
        wanted = [name.strip() for name in settings.groups.split(",")] if settings.groups else None
        names = {label: group if wanted else label for label, group in groups.items() if not wanted or group in wanted}
        held = [{names[label] for label in picture.labels if label in names} for picture in pictures]
        frequencies, pairs = Counter(name for present in held for name in sorted(present)), []
        for index, (picture, present) in enumerate(zip(pictures, held, strict=True)):
            large = {
                names[label] for label in names.keys() & picture.labels if picture.area(label) >= settings.min_area
            }
            absent = [name for name in frequencies.elements() if name not in present]
            if large and absent:
                random = self.random(index)
                pairs.append([(picture, random.choice(sorted(large)), "yes"), (picture, random.choice(absent), "no")])
        self._cases = [case for pair in self.sample(pairs, None) for case in pair][: settings.limit]
        if not self._cases:
            raise WordsightError(f"{settings.data}: no picture has one such thing and lacks another.")
        self.items, self._answerer = len(self._cases), Answering(models)

    def measure(self, index: int) -> Record:
        (picture, name, answer), random = self._cases[index], self.random(index)
        said = str(random.choice([name, OTHER_NAMES.get(name, name)]))
        question = str(random.choice(_WORDINGS)).format(one=with_article(said), many=plural(said))
        answers = self._answerer.answers(picture.media, question)[1]
        return {"input": str(picture.media), "question": question, "answer": answer, "answers": answers}

    def report(self, records: Sequence[Record]) -> Report:
        parts = {"right %": ("yes", "no"), "right where present %": ("yes",), "right where absent %": ("no",)}
        return Report(
            [
                measured_mean(method, metric, right)
                for method in records[0]["answers"]
                for metric, truths in parts.items()
                if (right := [100 * (r["answers"][method] == r["answer"]) for r in records if r["answer"] in truths])
            ]
        )


class CountSettings(LimitedSettings):
    thing: str = Field("person", description="The label to count.")


class Counts(Evaluation):
    """How many of one thing there are: 0, 1, 2 or more."""

    settings_type = CountSettings

    def __init__(self, models: Models, settings: CountSettings) -> None:
        super().__init__(models, settings)
        pictures, groups = read_boxes(Path(settings.data))
        if settings.thing not in groups:
            raise WordsightError(f"{settings.data} has no label {settings.thing!r}.")
        self._pictures: list[BoxedPicture] = self.sample(pictures, settings.limit)
        self.items, self._answerer = len(self._pictures), Answering(models)

    def measure(self, index: int) -> Record:
        picture, thing = self._pictures[index], self.settings.thing
        answers = self._answerer.answers(picture.media, f"How many {plural(thing)} are there?")[1]
        return {"input": str(picture.media), "count": picture.labels.count(thing), "answers": answers}

    def report(self, records: Sequence[Record]) -> Report:
        counts = np.minimum([record["count"] for record in records], _MANY)
        given = {method: [_count_in(r["answers"][method]) for r in records] for method in records[0]["answers"]}
        given["most common count"] = [int(np.bincount(counts).argmax())] * len(counts)
        return Report([measured_mean(method, "right %", 100 * (counts == said)) for method, said in given.items()])


def _count_in(answer: str) -> int:
    found = (0 if word == "no" else number_in(word) for word in words_in(answer))
    return next((min(number, _MANY) for number in found if number is not None), -1)


class AbsentObjects:
    """Finds the table's labels that a caption names, by any word for them or a kind of them, and a picture lacks."""

    def __init__(self, table: Path) -> None:
        pictures, self._labels = read_boxes(table)
        self._table, self._present = table, {Path(str(p.media)).resolve(): set(p.labels) for p in pictures}

    def named(self, media: Media, caption: str) -> list[str]:
        if (present := self._present.get(Path(str(media)).resolve())) is None:
            raise WordsightError(f"{self._table} has no row for {media!s}.")
        is_a, absent = taxonomy().is_a, []
        for term in (term for phrase in phrases(caption, self._labels) for term in phrase):
            meant = {label for label in self._labels if is_a(term, label) or term == OTHER_NAMES.get(label)}
            if meant and not meant & present and not any(is_a(label, term) for label in present):
                absent.append(term)
        return absent
