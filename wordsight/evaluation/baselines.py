"""Codes for a picture with no LLM, to set beside those that an LLM writes."""

from itertools import chain

import numpy as np

from wordsight.decoding.progressive import DecodingOptions
from wordsight.tasks.draw.drawer import Drawer
from wordsight.tasks.small_llm.draw import SmallDrawer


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
