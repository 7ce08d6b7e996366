"""An eye and LLMs whose skill is known. A picture's red value is its class, and its green value its noise."""

import re
import zlib

import numpy as np
from PIL import Image

CLASSES = ("apple", "bicycle", "castle", "dolphin", "guitar")


def picture(label, number):
    return Image.new("RGB", (8, 8), (CLASSES.index(label), number, 255))


def examples(shots, labels=CLASSES):
    return {label: [picture(label, number) for number in range(shots)] for label in labels}


def queries(each=10):
    truth = [label for label in CLASSES for _ in range(each)]
    return [picture(label, 100 + number) for number, label in enumerate(truth)], truth


class NoisyEye:
    """Its best word is always right. `noise` blurs the likeness, and `common` is shared by all pictures, as in CLIP."""

    lexicon, side = CLASSES, 8

    def __init__(self, noise=1.0, common=0.0):
        self.noise, self.common = noise, common

    def embed(self, pictures):
        return np.array([self._features(np.asarray(item)) for item in pictures])

    def _features(self, pixels):
        label = pixels[0, 0, 0] if (pixels[..., 2] == 255).all() and pixels[0, 0, 0] < len(CLASSES) else 5
        own = np.random.default_rng(zlib.crc32(pixels.tobytes())).normal(size=128)
        centre = np.random.default_rng(label).normal(size=128) * (label < 5)
        return np.concatenate([np.eye(6)[label] / 100, self.common + centre + self.noise * own])

    def score(self, features):
        return (features[:, :5] > 0) * 0.96 + 0.01


class Reader:
    """Always right, since it reads the query's best word. `names` maps that word to the label."""

    def __init__(self, names=None, **stated):
        self.names, self.prompts = names or {}, []
        vars(self).update(stated)

    def generate(self, prompt):
        self.prompts.append(prompt)
        word = re.findall(r"^New picture: (\w+) 0.97,", prompt, re.MULTILINE)[-1]
        offered = re.findall(r"^- (.*)$", prompt, re.MULTILINE)
        return self.names.get(word, word) if self.names.get(word, word) in offered else offered[0]


class Guesser:
    def generate(self, prompt):
        return CLASSES[zlib.crc32(prompt.encode()) % len(CLASSES)]


def accuracy(results, truth):
    return np.mean([result.label == label for result, label in zip(results, truth, strict=True)])
