"""What moves in a clip, from a SweetTokenizer's motion words."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from wordsight.eyes.models.base import centred, pooled, unit

PLACES = ("top left", "top", "top right", "left", "middle", "right", "bottom left", "bottom", "bottom right")
EMBEDDING_SIDE = 8
_USUAL = np.outer([1, 2.5, 1], [1, 2.5, 1]).ravel()  # most clips move most in the middle, so that counts less
_NOTABLE = 0.5  # a place is named if it moves this share as much as the busiest one
_UNKNOWN = 0.01  # stands in for the score of a word that the eye lacks


@dataclass(frozen=True)
class Move:
    word: str
    place: str
    score: float  # how well the word fits the clip, to the eye
    time: float


@dataclass(frozen=True)
class Motion:
    """Both arrays are (windows, rows, columns)."""

    words: np.ndarray
    movement: np.ndarray  # how far each word lies from stillness

    def embedding(self) -> np.ndarray:
        """A unit vector of where things move; zero if nothing does."""
        return unit(centred(np.sqrt(pooled(self.movement, EMBEDDING_SIDE).mean(0)).ravel()))

    def moves(self, fits: Mapping[str, float]) -> list[Move]:
        """A word for each place that moves, most notable first. The eye's `fits` choose among a place's words."""
        thirds = ((np.arange(self.words.shape[1]) + 0.5) * 3 / self.words.shape[1]).astype(int)
        places, moves = 3 * thirds[:, None] + thirds, list[Move]()
        amounts = np.array([self.movement[:, places == place].mean() for place in range(len(PLACES))]) / _USUAL
        for place in np.argsort(-amounts, kind="stable")[: np.sum(amounts > _NOTABLE * amounts.max())]:
            words, movement = self.words[:, places == place], self.movement[:, places == place]
            weights: dict[str, float] = defaultdict(float)
            for word, amount in zip(words[movement > 0], movement[movement > 0], strict=True):
                weights[word] += amount * (fits.get(word, 0) + _UNKNOWN)
            best = max(weights, key=lambda word: (all(word != move.word for move in moves), weights[word]))
            time = (words == best).any(1).argmax() / max(1, len(words) - 1)
            moves.append(Move(best, PLACES[place], fits.get(best, 0), time))
        return moves
