"""The least that a user can bring."""

import numpy as np


class Says:
    """An LLM that always gives one reply."""

    def __init__(self, reply, **stated):
        self.reply, self.prompts = reply, []
        vars(self).update(stated)

    def generate(self, prompt):
        self.prompts.append(prompt)
        return self.reply


class MeanColour:
    lexicon = ("red", "green", "blue")

    def __init__(self, order=(0, 1, 2)):
        self.order = list(order)

    def embed(self, pictures):
        return np.array([np.asarray(picture).mean((0, 1))[self.order] + 1 for picture in pictures])

    def score(self, features):
        return features / features.sum(1, keepdims=True)


class Replies:
    """An LLM that gives its replies in turn, and then repeats the last. A function gets the prompt."""

    context = 32_000

    def __init__(self, *replies, **stated):
        self.replies, self.prompts = replies, []
        vars(self).update(stated)

    def generate(self, prompt):
        reply = self.replies[min(len(self.prompts), len(self.replies) - 1)]
        self.prompts.append(prompt)
        return reply(prompt) if callable(reply) else reply
