"""Frozen codebooks of real words."""

import re
from collections import Counter
from collections.abc import Sequence

import torch
import torch.nn.functional as F

from wordsight.bundled import package_file
from wordsight.errors import WordsightError
from wordsight.eyes.meaning.lexicon import FUNCTION_WORDS
from wordsight.eyes.meaning.text_embedding import embed_texts
from wordsight.eyes.meaning.vocabulary import whole_words, word_embeddings


def choose_words(source: str, count: int, preferred: Sequence[str]) -> list[str]:
    """Words that are one token for the LLM: the preferred ones first, then the most common."""
    known = whole_words("embedded" if source.partition(":")[0] == "clip" else source)
    # Many tokens are only the start of a word, such as "equilib". Those in a dictionary go first.
    dictionary = _dictionary()
    common = sorted((w for w in known if len(w) > 4 and w not in FUNCTION_WORDS), key=lambda w: w not in dictionary)
    words = list(dict.fromkeys([*(word for word in preferred if word in known), *common]))[:count]
    if len(words) < count:
        raise WordsightError(f"{source} has {len(words)} usable words, and the codebook needs {count}.")
    return words


def embed_codebook(source: str, words: Sequence[str], components: int) -> torch.Tensor:
    """(words, components): the embeddings' principal components, each scaled to unit variance."""
    if source.partition(":")[0] == "clip":
        from wordsight.eyes.models.clip import ClipEye

        rows = ClipEye(source.partition(":")[2], ()).embed_words(words)
    elif source == "wordllama":  # has a vector for any text, such as a name of several words
        rows = embed_texts(words)
    else:
        rows = word_embeddings(source, words)
    embeddings = F.normalize(torch.from_numpy(rows))
    whitened = torch.linalg.svd(embeddings - embeddings.mean(0), full_matrices=False).U[:, :components]
    # Rounded as a checkpoint stores them.
    return F.pad(whitened * len(words) ** 0.5, (0, components - whitened.shape[1])).half().float()


def _dictionary() -> set[str]:
    """The words that occur more than once in the WordNet definitions that timm ships."""
    glosses = package_file("timm", "data/_info/imagenet_synset_to_definition.txt", "offline").read_text("utf-8")
    return {word for word, count in Counter(re.findall(r"(?<= )[a-z]+(?=[ ;,\n])", glosses)).items() if count > 1}
