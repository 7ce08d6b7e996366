"""Grammars that hold a reply to valid words. They are in llama.cpp's GBNF, and use only what a regex can say too."""

import re
from collections.abc import Iterable


def any_of(words: Iterable[str]) -> str:
    """The words hold only letters and digits."""
    return " | ".join(f'"{word}"' for word in words)


def as_regex(grammar: str) -> str:
    rules = dict(line.split(" ::= ") for line in grammar.splitlines())

    def part(found: re.Match[str]) -> str:
        literal, characters, rule = found.groups()
        if literal is not None:
            return "(?:" + literal.replace(".", r"\.") + ")"
        return characters or (expanded(rule) if rule else "")

    def expanded(rule: str) -> str:
        return "(?:" + re.sub(r'"([^"]*)"|(\[[^]]*\])|([a-z]+)| ', part, rules[rule]) + ")"

    return expanded("root")
