"""A small LLM's captions: it writes several, what the eye doesn't bear out is cut, and examples' captions compete."""

import re
from collections.abc import Sequence

from wordsight.eyes.description import describe, entries, plural, with_article
from wordsight.eyes.meaning.terms import NUMBERS, is_framing
from wordsight.eyes.scene import LIKELY, Scene
from wordsight.eyes.words import Words
from wordsight.tasks.caption.captioner import EXAMPLE_WORDS, Captioner, page_caption
from wordsight.tasks.caption.judge import CaptionJudge
from wordsight.tasks.results import Answer

_COMPETING = 40  # example captions


class SmallCaptioner(Captioner):
    is_short = True
    reply_tokens, picture_words, samples = 32, EXAMPLE_WORDS, 4

    def describe(self, scene: Scene, budget: int) -> Words:
        return describe(scene, scene.features.budget(self.options.budget, budget), with_places=False)

    def about_page(self, scene: Scene, words: Words) -> Answer:
        return Answer(page_caption(scene), words, "")

    def examples(self, judge: CaptionJudge) -> list[tuple[Words, str]]:
        """It copies most from the last example, so that one has the caption that fits best."""
        shown = self.shown(judge.neighbours[: self.options.max_examples], judge)
        return sorted(shown, key=lambda example: -judge.fit(example[1]))

    def best(self, drafts: list[str], judge: CaptionJudge, prompt: str) -> str:
        return best_supported(drafts, judge)


def best_supported(drafts: Sequence[str], judge: CaptionJudge) -> str:
    """An example's caption competes only if it needs no cut."""
    examples = [text for index in judge.neighbours for text in judge.index.captions[index]][:_COMPETING]
    candidates = [supported_part(text, judge) for text in drafts] + [e for e in examples if not judge.unsupported(e)]
    return max(filter(None, candidates), key=judge.fit, default="") or _list_of_things(judge.scene)


def supported_part(caption: str, judge: CaptionJudge) -> str:
    """The caption up to the phrase that first names something unsupported; empty if no noun is left."""
    if not judge.unsupported(caption):
        return caption
    words = caption.split()
    # A phrase begins where a run of small words does: "in a red hat", "with two dogs".
    ends = [end for end in range(1, len(words)) if _is_small(words[end]) and not _is_small(words[end - 1])]
    for end in reversed(ends):
        part = re.sub(r"\W+$", "", " ".join(words[:end]))
        if _ends_in_noun(part, judge) and not judge.unsupported(part):
            return f"{part}."
    return ""


def _list_of_things(scene: Scene) -> str:
    """The description's main things, or else its best word."""
    described = entries(scene, 3)
    things = [entry for entry in described if entry.field == "things"]
    things = things or [entry for entry in described if entry.field == "objects"][:1]
    names = [_counted(entry.word, entry.count) for entry in things if entry.score >= LIKELY or not scene.things]
    return f"A picture of {' and '.join(names)}." if names else "A picture of something unfamiliar."


def _ends_in_noun(text: str, judge: CaptionJudge) -> bool:
    if not text or _is_small(text.split()[-1]) or not (terms := judge.scene.terms(text)):
        return False
    return judge.is_noun(terms[-1])


def _is_small(word: str) -> bool:
    return is_framing(word.lower().strip(".,"))


def _counted(name: str, count: int) -> str:
    if count > 1:
        return f"{NUMBERS[count] if count < 4 else 'several'} {plural(name)}"
    return with_article(name)
