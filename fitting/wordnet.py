"""WordNet's names and definitions for ImageNet's classes, as timm lists them: `python -m fitting.wordnet`."""

import gzip

from wordsight.bundled import package_file
from wordsight.eyes.meaning.wordnet import TABLE, key_of


def column(name: str) -> dict[str, str]:
    lines = package_file("timm", f"data/_info/imagenet_{name}.txt", "dev").read_text("utf-8").splitlines()
    return {line.partition("\t")[0]: line.partition("\t")[2] for line in lines}


def table() -> bytes:
    classes, names, definitions = column("synsets"), column("synset_to_lemma"), column("synset_to_definition")
    assert [synset for synset in names if synset in classes] == list(classes)
    rows = [
        ("1" * (synset in classes), listed, definitions[synset], " ".join(map(key_of, listed.split(","))))
        for synset, listed in names.items()
    ]
    return "".join("\t".join(row) + "\n" for row in rows).encode()


if __name__ == "__main__":
    TABLE.write_bytes(gzip.compress(table(), mtime=0))
