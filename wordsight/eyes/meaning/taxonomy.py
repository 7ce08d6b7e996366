"""What is a kind of what, from the part of WordNet that covers the embedded eye's words."""

from functools import cache, lru_cache

from wordsight.fitted import EYE, FOLDER

TABLE = FOLDER / EYE / "taxonomy.tsv"
_PLURAL_ENDINGS = (("s", ""), ("es", ""), ("ies", "y"), ("men", "man"))


class Taxonomy:
    """A `name` is one of the eye's, and has one meaning. A `word` is the user's, and may have several."""

    def __init__(self) -> None:
        self._parents: dict[str, list[str]] = {}
        self._meanings: dict[str, str] = {}
        self._senses: dict[str, set[str]] = {}
        self._singulars: dict[str, str] = {}
        for line in TABLE.read_text("utf-8").splitlines():
            if not line.startswith("#"):
                self._add(*(cell.split("|") if cell else [] for cell in line.split("\t")))
        self._ancestors = lru_cache(None)(self._find_ancestors)
        self._above = lru_cache(16_384)(self._find_above)

    def __contains__(self, word: str) -> bool:
        return word in self._senses

    def is_a(self, name: str, word: str) -> bool:
        """Whether the word is true of whatever has this name: a dog is a dog, a canine and an animal."""
        return name.lower() == word or not self._above(name).isdisjoint(self._senses.get(word, ()))

    def may_be_a(self, word: str, name: str) -> bool:
        """Whether some sense of the word is a kind of what has this name, as a motorbike is a motorcycle."""
        return any(self._meanings.get(name.lower()) in self._ancestors(sense) for sense in self._senses.get(word, ()))

    def is_akin(self, name: str, other: str) -> bool:
        """Whether the name lies under the other's parent, as a schooner does under a boat's."""
        parents = self._parents[self._meanings[other]] if other in self._meanings else ()
        return not self._above(name).isdisjoint(parents)

    def singular(self, word: str) -> str:
        if word in self._singulars:
            return self._singulars[word]
        stems = (word.removesuffix(ending) + stem for ending, stem in _PLURAL_ENDINGS if word.endswith(ending))
        return next((stem for stem in stems if stem in self and not word.endswith("ss")), word)

    def _add(self, sense: list[str], parents: list[str], names: list[str], words: list[str], forms: list[str]) -> None:
        self._parents[sense[0]] = parents
        self._meanings |= dict.fromkeys(names, sense[0])
        self._singulars |= dict(form.split(">") for form in forms)
        for word in names + words:
            self._senses.setdefault(word, set()).add(sense[0])

    def _find_above(self, name: str) -> frozenset[str]:
        meaning = self._meanings.get(name.lower().replace("-", " "))
        return self._ancestors(meaning) if meaning else frozenset()

    def _find_ancestors(self, sense: str) -> frozenset[str]:
        return frozenset([sense]).union(*map(self._ancestors, self._parents[sense]))


@cache
def taxonomy() -> Taxonomy:
    return Taxonomy()
