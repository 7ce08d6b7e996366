"""Answers as a tree of tokens. An LLM only needs to be asked where that tree forks."""

from dataclasses import dataclass

from wordsight.llm.framing import Tokens


@dataclass(frozen=True)
class Fork:
    """A place where the answers' tokens part. Each branch has the tokens that take it, and its answers."""

    shared: Tokens
    branches: list[tuple[Tokens, list[int]]]

    @property
    def candidates(self) -> Tokens:
        return list(dict.fromkeys(token for tokens, _ in self.branches for token in tokens))


def forks(paths: list[Tokens], endings: Tokens) -> list[Fork]:
    """Depth first. Any of the `endings` says that an answer is over, which is what tells "cat" from "cat food"."""
    return [
        Fork(shared, [(endings if token is None else [token], group) for token, group in branches.items()])
        for shared, branches in _partings(paths, list(range(len(paths))), 0)
    ]


def _partings(paths: list[Tokens], members: list[int], depth: int) -> list[tuple[Tokens, dict[int | None, list[int]]]]:
    """Each place where paths part, depth first: the tokens before it, and who takes which token (None: ends)."""
    while True:
        branches: dict[int | None, list[int]] = {}
        for member in members:
            branches.setdefault(paths[member][depth] if depth < len(paths[member]) else None, []).append(member)
        if len(branches) > 1:
            break
        if None in branches or not branches:
            return []
        depth += 1
    found = [(paths[members[0]][:depth], branches)]
    for token, group in branches.items():
        if token is not None and len(group) > 1:
            found += _partings(paths, group, depth + 1)
    return found
