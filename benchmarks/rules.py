"""What each of the small LLM's rules for questions gains, on COCO's train split: `python -m benchmarks.rules`."""

from functools import cache
from unittest.mock import patch

import numpy as np

from fitting import data_folder
from wordsight.evaluation.objects import OTHER_NAMES
from wordsight.evaluation.text_metrics import same_answer
from wordsight.eyes.description import plural, with_article
from wordsight.eyes.scene import LIKELY
from wordsight.fitted import EYE, constants
from wordsight.media.examples import ANSWERED, load_examples
from wordsight.tasks.ask.answerer import AskOptions
from wordsight.tasks.ask.questions import question_kind
from wordsight.tasks.models import Models
from wordsight.tasks.small_llm.ask import SmallAnswerer
from wordsight.tasks.small_llm.evidence import Evidence
from wordsight.training.boxes import read_boxes
from wordsight.training.heads import held_out

WITHOUT = {
    "counts": patch.object(Evidence, "_counts", lambda _: {}),
    "colours": patch.object(Evidence, "_colours", lambda _: {}),
    "names": patch.object(Evidence, "_names", lambda _: {}),
    "yes or no beyond presence": patch.object(Evidence, "_is_decidable", lambda _: False),
    "alternatives": patch.object(Evidence, "_alternatives", lambda _: {}),
    "other names for a thing": patch.object(Evidence, "_things", lambda self, term: self._scene.things_called(term)),
    "rare things need less": patch.object(Evidence, "_found", lambda _, all_: [t for t in all_ if t.chance >= LIKELY]),
    "scene words count for more": patch.dict(constants(EYE, "ask"), unsaid=0, unsaid_thing=0),
    "colour words": patch.dict(constants(EYE, "ask"), colour_word=0),
}


def question_sets():
    """VQA's questions, and some made from the boxes of pictures that the heads were not trained on."""
    vqa = [(r.media, r.question, r.text) for r in load_examples(data_folder() / "coco/train-questions.csv", ANSWERED)]
    sets = {"vqa": vqa} | {kind: [c for c in vqa if question_kind(c[1]) == kind] for kind in ("count", "colour")}
    pictures, groups = read_boxes(data_folder() / "coco/train-objects.csv")
    random, sets["either"], sets["synonym"] = np.random.default_rng(0), [], []
    for index in np.flatnonzero(held_out([picture.media for picture in pictures])):
        media, labels = pictures[index].media, pictures[index].labels
        main, absent = max(labels, key=pictures[index].area), random.choice(sorted(set(groups) - set(labels)))
        first, second = map(with_article, random.permutation([main, absent]))
        sets["either"].append((media, f"Is this {first} or {second}?", main))
        if main in OTHER_NAMES:
            sets["synonym"].append((media, f"How many {plural(OTHER_NAMES[main])} are there?", str(labels.count(main))))
    return sets


if __name__ == "__main__":
    models, sets = Models(), question_sets()
    answerer = SmallAnswerer(models, None, AskOptions(llm_weight=0))
    scene = cache(lambda media: models.sight.scenes([media])[0])

    def right(cases):
        answers = (answerer.decide(answerer.query(scene(media), question), "")[0] for media, question, _ in cases)
        return 100 * np.mean([same_answer(answer, case[2]) for answer, case in zip(answers, cases, strict=True)])

    usual = {name: right(cases) for name, cases in sets.items()}
    print("% right:", *(f"{name} {share:.1f} of {len(sets[name])};" for name, share in usual.items()))
    for rule, switched_off in WITHOUT.items():
        with switched_off:
            print(
                f"{rule}:", *(f"{name} {usual[name] - right(cases):+.1f};" for name, cases in sets.items()), flush=True
            )
