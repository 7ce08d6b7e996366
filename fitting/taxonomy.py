"""Writes the part of WordNet that links the embedded eye's words: `python -m fitting.taxonomy WORDNET_DICT_FOLDER`."""

import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from wordsight.bundled import package_file
from wordsight.eyes.meaning.taxonomy import TABLE
from wordsight.eyes.models.embedded import open_embedded
from wordsight.fitted import FOLDER
from wordsight.storage import write_file

# The things that are not the first sense of their name: a word, and the number of its sense.
SENSES = {
    "banana": ("banana", 2),
    "book": ("book", 2),
    "broccoli": ("broccoli", 2),
    "cake": ("cake", 3),
    "carrot": ("carrot", 3),
    "cell phone": ("cellphone", 1),
    "cow": ("cattle", 1),
    "hot dog": ("hot dog", 2),
    "kite": ("kite", 3),
    "microwave": ("microwave", 2),
    "mouse": ("mouse", 4),
    "potted plant": ("houseplant", 1),
    "skis": ("ski", 1),
    "sports ball": ("ball", 1),
    "stop sign": ("street sign", 1),
    "toaster": ("toaster", 2),
    "toilet": ("toilet", 2),
    "tv": ("tv", 2),
    "wine glass": ("wineglass", 1),
}
PEOPLE = ("people", "human", "anyone", "anybody")  # WordNet lacks these, or has them as a group or a species
_COMMON_SENSES = 3  # a word is listed for a sense only if that is among its first few


class WordNet:
    def __init__(self, folder: Path) -> None:
        def rows(name: str) -> Iterator[list[str]]:
            lines = (folder / name).read_text("utf-8").splitlines()
            return (line.split(" | ")[0].split() for line in lines if not line.startswith(" "))

        self.notice = [line.split(maxsplit=1)[1:] for line in (folder / "data.noun").read_text().splitlines()[:29]]
        self.senses = {_plain(row[0]): row[-int(row[2]) :] for row in rows("index.noun")}
        self.words, self.parents = dict[str, list[str]](), dict[str, list[str]]()
        for row in rows("data.noun"):
            self.words[row[0]] = [_plain(word) for word in row[4 : 4 + 2 * int(row[3], 16) : 2]]
            self.parents[row[0]] = [row[at + 1] for at, mark in enumerate(row) if mark == "@"]
        self.plurals = [(_plain(row[0]), _plain(row[1])) for row in rows("noun.exc")]
        self._other_uses = {_plain(row[0]) for name in ("index.verb", "index.adj") for row in rows(name)}
        self.uses, self._first_uses = Counter[str](), Counter[str]()
        for key, number, count in rows("cntlist.rev"):
            word, _, kind = _plain(key).partition("%")
            self.uses[word] += int(count)
            self._first_uses[word] += int(count) * (kind[0] == "1" and number == "1")

    def usual_sense(self, word: str) -> str | None:
        """The first sense as a noun, if that is what the word mostly means."""
        is_usual = 2 * self._first_uses[word] >= self.uses[word] if self.uses[word] else word not in self._other_uses
        return self.senses[word][0] if word in self.senses and is_usual else None

    def ancestors(self, sense: str) -> set[str]:
        return {sense}.union(*map(self.ancestors, self.parents[sense]))


def _plain(word: str) -> str:
    return word.lower().replace("_", " ").replace("-", " ")


def main(folder: Path) -> None:
    wordnet, eye = WordNet(folder), open_embedded()
    assert eye.finder
    scene_words, things = eye.lexicon[eye.object_words :], {}
    for thing in eye.finder.head.config.things:
        word, number = SENSES.get(thing, (thing, 1))
        things[thing] = wordnet.senses[word][number - 1]
    # Each name has one meaning. A thing's comes before an ImageNet class's, and that before a scene word's.
    meanings = {word: sense for word in scene_words if (sense := wordnet.usual_sense(word))}
    synsets = package_file("timm", "data/_info/imagenet_synsets.txt", "offline").read_text().split()
    meanings |= {_plain(name): synset[1:] for name, synset in zip(eye.lexicon, synsets, strict=False)}
    meanings |= things | dict.fromkeys(PEOPLE, things["person"])
    for word in wordnet.senses:
        if word.isalpha() and word not in meanings and (sense := wordnet.usual_sense(word)):
            above = wordnet.ancestors(sense) & set(things.values())
            if above and (things["person"] not in above or wordnet.uses[word] > 1):
                meanings[word] = sense
    lines = [f"# {''.join(line)}".rstrip() for line in wordnet.notice]
    for sense in sorted(set().union(*map(wordnet.ancestors, meanings.values()))):
        names = [name for name, meaning in meanings.items() if meaning == sense]
        words = [w for w in wordnet.words[sense] if sense in wordnet.senses[w][:_COMMON_SENSES]]
        words = [word for word in words if word not in names and word not in things]
        plurals = [f"{plural}>{word}" for plural, word in wordnet.plurals if word in names + words and plural != word]
        lines.append("\t".join([sense, *map("|".join, (wordnet.parents[sense], names, words, plurals))]))
    write_file(TABLE, "\n".join(lines) + "\n")
    print(f"{TABLE.relative_to(FOLDER)}: {len(meanings)} names")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
