"""A model that is reached token by token: the steps that an engine supplies, and prompts and words as tokens."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, Self, TypeVar

from wordsight.batching import in_groups
from wordsight.errors import LLMError
from wordsight.llm.faults import Json
from wordsight.llm.framing import Frame, Messages, Tokens, chat_frame, document_frame
from wordsight.llm.meter import Meter
from wordsight.llm.options import LLMOptions
from wordsight.llm.parallel import PrefixWarmer, in_parallel

LOG_ZERO = -80.0  # stands for a probability too small for an engine to report
REPLY_FORM = 2  # of what is cached for a step or a completion
T = TypeVar("T")


@dataclass(frozen=True)
class Step:
    tokens: Tokens
    candidates: Tokens


@dataclass(frozen=True)
class Completion:
    tokens: Tokens
    max_tokens: int
    temperature: float
    seed: int
    stops: tuple[str, ...] = ()
    grammar: str = ""


class Written(NamedTuple):
    text: str
    is_cut: bool


class TokenModel(ABC):
    is_context_assumed = False
    chat: bool
    context: int
    parallel = 1
    parameters: int | None = None
    batch = 256  # prompts handed to the engine at once

    def __init__(self, model: str, options: LLMOptions, meter: Meter, identity: object) -> None:
        self.model, self.meter, self._options = model, meter, options
        self.identity = identity  # all that decides a reply, apart from the request
        self._word_tokens: dict[str, Tokens] = {}
        self._spare_words: list[str] = []
        self._prompt_tokens = lru_cache(self.batch + 16)(self._frame_prompt)
        self._warmer = PrefixWarmer()
        self._answer_tokens = lru_cache(4096)(self.tokenize_after)

    @abstractmethod
    def tokenize(self, text: str, special: bool = False, start: bool = False) -> Tokens:
        """With `special`, control tokens in the text are parsed. With `start`, the BOS is added."""

    @abstractmethod
    def detokenize(self, tokens: Tokens) -> str:
        """Empty if a token is beyond the vocabulary."""

    @abstractmethod
    def chat_tokens(self, messages: Messages) -> Tokens:
        """The model's chat template, up to where its reply starts."""

    @abstractmethod
    def next_logits(self, steps: Sequence[Step]) -> list[list[float]]:
        """Each step's log-probabilities for its candidates, of the whole vocabulary's probability."""

    @abstractmethod
    def complete(self, completions: Sequence[Completion]) -> list[Written]: ...

    def close(self) -> None:  # noqa: B027
        """Most engines hold nothing that needs releasing."""

    def begin(self, prompt: str) -> None:  # noqa: B027
        """Called before the first step that follows a prompt. An engine that needs it has a `batch` of 1."""

    @property
    def exact(self) -> bool:
        """A model that is asked to think writes its own reply."""
        return not (self.chat and self._options.thinks)

    @cached_property
    def thinking(self) -> Self:
        """A model can think if its chat template has a switch for it."""
        if not self.chat or self._options.reasoning:
            return self
        twin, question = copy(self), [{"role": "user", "content": "a"}]
        twin._options, twin._prompt_tokens = self._options.thinking, lru_cache(16)(twin._frame_prompt)
        vars(twin).pop("frame", None)
        return self if twin.chat_tokens(question) == self.chat_tokens(question) else twin

    @property
    def template_arguments(self) -> Json:
        """Chat templates name their switch for reasoning in different ways, and ignore names that they don't know."""
        if not self._options.thinks:
            return {"enable_thinking": False}
        return {"enable_thinking": True, "thinking": True, "reasoning_effort": self._options.reasoning}

    def count(self, prompt: str) -> int:
        return len(self._prompt_tokens(prompt))

    def intact(self, words: Sequence[str]) -> list[bool]:
        if unseen := [word for word in dict.fromkeys(words) if word not in self._word_tokens]:
            # One request for all: a full stop after each word shows where its tokens end.
            stop = self._answer_tokens("a", " .")
            tokens = self.tokenize_after("a", "".join(f" {word} ." for word in unseen))
            pieces = _split(tokens, stop)
            if len(pieces) != len(unseen):
                pieces = [self.tokenize_after("a", f" {word}") for word in unseen]
            self._word_tokens.update(zip(unseen, pieces, strict=True))
        return [len(self._word_tokens[word]) == 1 for word in words]

    def spare_words(self, count: int) -> list[str]:
        if len(self._spare_words) < count:
            words: dict[str, None] = {}
            for found in self._scan_vocabulary():
                words.update((word, None) for word, whole in zip(found, self.intact(found), strict=True) if whole)
                if len(words) >= 2 * count:  # with some in hand for the next picture
                    break
            self._spare_words = list(words)
        return self._spare_words[:count]

    def _scan_vocabulary(self) -> Iterator[list[str]]:
        """Long words first, since short ones are mostly fragments. Servers list no vocabulary, so ids are decoded."""
        gap, short = self._answer_tokens("a", "\n"), []
        for start in range(0, 2**19, 256):
            text = self.detokenize([token for id_ in range(start, start + 256) for token in (*gap, id_)] + gap)
            if not text.strip():
                break
            short += re.findall(r"^ ([A-Za-z]{3,6})$", text, re.MULTILINE)
            yield re.findall(r"^ ([A-Za-z]{7,})$", text, re.MULTILINE)
        yield short

    def _check_fits(self, needed: int) -> None:
        if needed > self.context:
            raise LLMError(
                f"The prompt needs {needed} tokens, but the LLM's context holds {self.context}. "
                "Use fewer examples or words, or a larger context."
            )

    def _batches(self, items: Sequence[T], prompts: Sequence[str]) -> Iterator[Sequence[T]]:
        for group in self._warmer.batches(items, prompts) if self.parallel > 1 else [items]:
            yield from in_groups(group, self.batch)

    def _read_prompts(self, prompts: Sequence[str]) -> list[Tokens]:
        distinct = list(dict.fromkeys(prompts))
        tokens = dict(zip(distinct, in_parallel(self._prompt_tokens, distinct, self.parallel), strict=True))
        self.begin(prompts[0])
        return [tokens[prompt] for prompt in prompts]

    def _begun(self, tokens: Tokens, opening: str, spare: int) -> Tokens:
        """With the start of the reply, or as much of its end as leaves `spare` tokens of the context."""
        begun = self._opening(opening)
        return tokens + begun[-max(1, self.context - len(tokens) - spare) :]

    def _opening(self, text: str) -> Tokens:
        return self._answer_path(text, follows_word=False) if text else []

    def _answer_path(self, answer: str, follows_word: bool) -> Tokens:
        if follows_word or self.frame.answer_gap:
            return self._answer_tokens("a:", f" {answer}")
        return self._answer_tokens("a\n", answer)

    def _frame_prompt(self, prompt: str) -> Tokens:
        return self.frame.before + self.tokenize(self.frame.prompt_gap + prompt) + self.frame.after

    @cached_property
    def frame(self) -> Frame:
        return chat_frame(self, not self.exact) if self.chat else document_frame(self)

    def tokenize_after(self, anchor: str, text: str, special: bool = False) -> Tokens:
        """`text` as it is tokenized in mid-document: some tokenizers add a space at the very start."""
        alone, joined = self.tokenize(anchor), self.tokenize(anchor + text, special)
        return joined[len(alone) :] if joined[: len(alone)] == alone else self.tokenize(text, special)


def by_prompt(steps: Sequence[Step]) -> list[list[int]]:
    """The steps' indices in runs. Each run is a step and then those that only add tokens to it."""
    runs: list[list[int]] = []
    root: Tokens = []
    for index, step in enumerate(steps):
        if runs and len(step.tokens) > len(root) and step.tokens[: len(root)] == root:
            runs[-1].append(index)
        else:
            runs.append([index])
            root = step.tokens
    return runs


def _split(tokens: Tokens, separator: Tokens) -> list[Tokens]:
    pieces: list[Tokens] = [[]]
    for token in tokens:
        pieces[-1].append(token)
        if pieces[-1][-len(separator) :] == separator:
            del pieces[-1][-len(separator) :]
            pieces.append([])
    return pieces[:-1]
