"""A PDF's letters as pieces."""

import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from wordsight.eyes.reading.pieces import Piece
from wordsight.media.pdf import Letter

_APART, _SPACE = 0.8, 0.15  # gaps that end a piece and a word, as shares of the letters' size
_LIGATURES = {code: unicodedata.normalize("NFKC", chr(code)) for code in range(0xFB00, 0xFB07)}


def pieces_of(letters: Sequence[Letter]) -> list[Piece]:
    """With the page turned so that most of its text is upright."""
    if not (angles := Counter(round(own.angle, 1) for own in letters if not own.character.isspace())):
        return []
    ((usual, _),) = angles.most_common(1)
    upright = np.median([own.angle for own in letters if round(own.angle, 1) == usual])
    by_text: dict[str, list[Piece]] = {}
    for piece in (_piece(run, float(upright)) for run in _runs(letters)):
        alike = by_text.setdefault(piece.text, [])
        if all(abs(piece.left - own.left) + abs(piece.y - own.y) > _SPACE * own.height for own in alike):
            alike.append(piece)  # bold may be faked by printing twice
    return [piece for alike in by_text.values() for piece in alike]


def _runs(letters: Sequence[Letter]) -> Iterator[list[Letter]]:
    """Letters that follow each other on a line, with a space between words."""
    run: list[Letter] = []
    is_spaced = False
    for letter in letters:
        if letter.character.isspace() or letter.size <= 0:
            is_spaced = True
            continue
        if run:
            last = run[-1]
            step = complex(letter.x - last.x, letter.y - last.y) * np.exp(-1j * last.angle) / last.size
            gap = step.real - last.width / last.size
            # Right-to-left text steps backwards, a letter at a time.
            if abs(step.imag) > 0.5 or gap > _APART or step.real < -1.5 or abs(letter.angle - last.angle) > 0.1:
                yield run
                run = []
            elif is_spaced or gap > _SPACE:
                run.append(last._replace(character=" "))
        run.append(letter)
        is_spaced = False
    yield run


def _piece(run: Sequence[Letter], upright: float) -> Piece:
    texts = [own.character.translate(_LIGATURES) for own in run]
    starts = np.array([complex(own.x, own.y) for own in run]) * np.exp(-1j * upright)
    ends = starts + np.array([own.width * np.exp(1j * (own.angle - upright)) for own in run])
    size, across = float(np.median([own.size for own in run])), np.concatenate([starts.real, ends.real])
    is_level = abs(np.exp(1j * (run[0].angle - upright)) - 1) < 0.1
    centres = np.repeat((starts + ends).real / 2, list(map(len, texts))) if is_level else np.zeros(0)
    # PDFium gives a character beyond 16 bits in two halves.
    text = "".join(texts).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    centres = centres if len(centres) == len(text) else np.zeros(0)
    return Piece(text, across.min(), across.max(), float(np.median(starts.imag)) - 0.3 * size, size, centres)
