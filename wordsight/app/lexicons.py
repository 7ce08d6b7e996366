"""Building a lexicon as V2L does: an LLM's words, extended to phrases, and filtered on pictures."""

import re
from collections.abc import Sequence

from wordsight.eyes.meaning.lexicon import FUNCTION_WORDS, keep_seen
from wordsight.eyes.models.catalog import load_eye
from wordsight.eyes.sight import Sight
from wordsight.media.sources import Media
from wordsight.tasks.models import Models


def with_phrases(models: Models, words: Sequence[str]) -> list[str]:
    """Each word, and the two- and three-word phrases that the LLM makes of it."""

    def phrases(word: str) -> list[str]:
        written = models.llm.generate(models.render("phrase", word=word), max_tokens=4)
        following = re.split(r"[^\w -]", written.lower().removeprefix(word))[0].split()[:2]
        return [" ".join([word, *following[: n + 1]]) for n, last in enumerate(following) if last not in FUNCTION_WORDS]

    return list(dict.fromkeys([*words, *(phrase for found in models.each(phrases, words) for phrase in found)]))


def seen_in(pictures: Sequence[Media], words: Sequence[str], eye_name: str, min_pictures: int) -> list[str]:
    sight = Sight(load_eye(eye_name, words))
    return keep_seen(
        sight.eye.lexicon,
        (sight.eye.score(seen.frames).mean(0) for seen in sight.features(pictures, cached=True)),
        min_pictures,
    )
