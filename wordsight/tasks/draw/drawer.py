"""Drawing: the LLM continues a list of example pictures, written as words, with a new one."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import torch
import torch.nn.functional as F

from wordsight.decoding.progressive import Candidates, DecodingOptions, ProgressiveWriter
from wordsight.errors import require_range
from wordsight.llm.meter import Usage, tallied
from wordsight.media.examples import Example, by_text
from wordsight.media.sources import Media
from wordsight.prompting.choice import in_turns, nearest_first
from wordsight.tasks.draw.labels import llm_choice, resolve_label
from wordsight.tasks.encoded_examples import EncodedExamples
from wordsight.tasks.models import Models
from wordsight.tasks.pairs.decoder import most_common
from wordsight.tasks.picture_options import DRAWING_EXAMPLES
from wordsight.tasks.results import Picture

_MOST_READ = 2000  # of one label's examples
_QUOTA = 0.4  # the share of a drawing that one example may supply


class Drawer:
    choose_label = staticmethod(llm_choice)
    coherence: float = 0  # how strongly a drawing keeps to examples that look like those it has used

    def __init__(
        self,
        models: Models,
        encoded: EncodedExamples,
        examples: Sequence[Example],
        text: str,
        settings: DecodingOptions,
        max_examples: int = DRAWING_EXAMPLES,
        all_labels: bool = False,
    ) -> None:
        require_range("max_examples", max_examples, 1)
        classes = by_text(examples)
        with tallied() as resolving:
            self.label = resolve_label(models, text, list(classes), self.choose_label)
        self._unreported = resolving.usage
        self.tokenizer = encoded.tokenizer
        shown = [self.label, *(label for label in classes if all_labels and label != self.label)]
        share = max(1, max_examples // len(shown))
        groups = [[(label, item) for item in _typical(encoded, classes[label], share)] for label in shown]
        labels, media = zip(*in_turns(groups), strict=True)
        keys = encoded.add(media)  # again, since a later class may have pushed these out of the cache
        self._examples = encoded.codes(keys)
        self.own_examples = self._examples[np.array(labels) == self.label]
        looks = F.avg_pool2d(encoded.pixels(keys), 3, 1).flatten(1)
        distances = torch.cdist(looks, looks).square().numpy()
        self._distances = distances / (distances.mean() or 1)
        self._writer = ProgressiveWriter(models, self.tokenizer, settings, self._examples, labels)

    def stages(self, seed: int) -> Iterator[Picture]:
        """The picture as it forms. Positions not written yet show their most common code."""
        require_range("seed", seed, 0)
        common = most_common(self.own_examples)
        usage, self._unreported = self._unreported, Usage()
        for stage in self._writer.write(lambda written: self.offer(written, self.coherence), seed, self.label):
            codes = self.tokenizer.square_codes(np.concatenate([stage.codes[: stage.done], common[stage.done :]]))
            image, spent = self.tokenizer.decode(codes), usage + stage.usage
            yield Picture(image, stage.words, codes, stage.prompt, spent, self.label, self.tokenizer.name)

    def offer(self, written: np.ndarray, coherence: float) -> list[Candidates]:
        """The examples' codes, weighted so that the drawing is new and still of one piece.

        Left alone, an LLM copies one example to its end. So an example drops out once it has supplied
        its quota. With `coherence`, those that look most like the ones used so far are favoured to carry on.
        """
        supplied = self._examples[:, : len(written)] == written
        credit = (supplied / np.maximum(1, supplied.sum(0))).sum(1)  # a code's credit is split among those that have it
        shares = credit**2 / (1 + np.sum(credit**2))
        is_left = supplied.sum(1) < _QUOTA * self.tokenizer.tokens
        is_left |= not is_left.any()
        weights = -coherence * (self._distances @ shares)[is_left]
        options = []
        for column in self._examples[is_left].T:
            codes = np.unique(column)
            options.append(Candidates(codes, np.where(column == codes[:, None], weights, -np.inf).max(1)))
        return options


def _typical(encoded: EncodedExamples, examples: Sequence[Example], count: int) -> list[Media]:
    """The examples nearest to their class's mean. Pieces of these fit together best."""
    media = [example.media for example in examples[:: math.ceil(len(examples) / max(count, _MOST_READ))]]
    pixels = encoded.pixels(encoded.add(media)).flatten(1)
    return [media[i] for i in nearest_first(-(pixels - pixels.mean(0)).square().sum(1).numpy(), count)]
