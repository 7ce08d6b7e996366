"""The protocol, built on one step that an engine supplies: the next token, among some candidates."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax

from wordsight.errors import DeclinedError, LLMError
from wordsight.llm import asking
from wordsight.llm.faults import Json
from wordsight.llm.framing import Frame, Messages, Tokens, chat_frame, document_frame
from wordsight.llm.meter import Meter, Usage
from wordsight.llm.options import LLMOptions
from wordsight.llm.parallel import PrefixWarmer, in_parallel
from wordsight.llm.prose import chat_line, cue, first_line, last_line, whole_lines
from wordsight.llm.protocol import Choice, FillRequest, Generation, Pick, stacked
from wordsight.llm.reasoning import ROOM, out_of_room, reasoning_in, without_reasoning
from wordsight.llm.replies import estimate_chances, which_answer, which_words
from wordsight.llm.trees import Fork, forks

LOG_ZERO = -80.0  # stands for a probability too small for an engine to report
REPLY_FORM = 2  # of what is cached for a step or a completion
_LITTLE = 0.1  # where the valid answers hold less probability, a chat model is about to write something else
_ANSWER_OPENING = "The answer is"
_AFTER_QUOTE = ('"', '".', '",', '"\n', '".\n', '"\n\n', '".\n\n', '."')  # each may be one token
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


class Written(NamedTuple):
    text: str
    is_cut: bool


class TokenEngine(ABC):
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

    @property
    def template_arguments(self) -> Json:
        """Chat templates name their switch for reasoning in different ways, and ignore names that they don't know."""
        if not self._options.thinks:
            return {"enable_thinking": False}
        return {"enable_thinking": True, "thinking": True, "reasoning_effort": self._options.reasoning}

    def count(self, prompt: str) -> int:
        return len(self._prompt_tokens(prompt))

    def choose(self, prompts: Sequence[str], answers: Sequence[str]) -> list[Choice]:
        choices = self._held_to(answers, sorted(set(prompts))) if self.exact else {}  # like prefixes side by side
        unheld = [prompt for prompt in dict.fromkeys(prompts) if prompt not in choices or not choices[prompt].exact]
        tokens = max(len(answer.encode()) for answer in answers) + asking.SPARE_TOKENS
        for prompt, reply in zip(unheld, self._free_replies(unheld, asking.one_of(answers), tokens), strict=True):
            if (chosen := which_answer(reply, answers)) is not None:
                choices[prompt] = Choice(log_softmax(np.log(estimate_chances(answers, chosen, []))), False)
            elif prompt not in choices:
                raise self._no_valid(reply)
        return [choices[prompt] for prompt in prompts]

    def score(self, prompts: Sequence[str], answers: Sequence[str]) -> np.ndarray:
        return stacked(self.choose(prompts, answers), answers)

    def expect(self, prompts: Sequence[str], opening: str, words: Sequence[str]) -> np.ndarray | None:
        if not self.exact:
            return None
        self.intact(words)
        firsts = [self._word_tokens[word][0] for word in words]
        candidates, rows = sorted(set(firsts)), []
        begun = self._opening(opening) if self.chat else self._answer_tokens("a", f"\n{opening}")
        for batch in self._batches(prompts, prompts):
            steps = [Step(tokens + begun, candidates) for tokens in self._read_prompts(batch)]
            rows += self._checked_logits(steps)
        return np.array(rows)[:, np.searchsorted(candidates, firsts)]

    def fill(self, requests: Sequence[FillRequest], temperature: float) -> list[list[Pick]]:
        if len(requests) > 1 and self.parallel == 1:  # one at a time keeps the single cached prefix
            return [self.fill([request], temperature)[0] for request in requests]
        held = self._fill_held(requests, temperature) if self.exact else [([], 0.0) for _ in requests]
        return [
            self._fill_freely(request, temperature, picks) if self.chat and share < _LITTLE else picks
            for request, (picks, share) in zip(requests, held, strict=True)
        ]

    def generate(self, prompt: str, max_tokens: int, temperature: float = 0, seed: int = 0) -> str:
        return self.generate_all([Generation(prompt, max_tokens, temperature, seed)])[0]

    def generate_all(self, generations: Sequence[Generation]) -> list[str]:
        texts = []
        for generation, (text, is_cut) in zip(generations, self._write_all(generations), strict=True):
            if generation.multiline:
                texts.append(whole_lines(text, is_cut))
            else:
                texts.append(chat_line(text, generation.prompt) if self.chat else first_line(text))
        return texts

    def _held_to(self, answers: Sequence[str], prompts: Sequence[str]) -> dict[str, Choice]:
        """A chat model's reply is begun for it, up to a quotation mark, after which an answer is the natural thing."""
        trees = {kind: self._forks(answers, kind) for kind in set(map(self._ends_in_word, prompts))}
        # For each answer: with the model held to the answers at every fork, and as it would write if left alone.
        scores = {prompt: np.zeros((2, len(answers))) for prompt in prompts}
        for batch in self._batches(prompts, prompts):
            steps, places = [], []
            for prompt, tokens in zip(batch, self._read_prompts(batch), strict=True):
                if self.chat:
                    tokens = self._begun(tokens, f'{cue(prompt) or _ANSWER_OPENING} "', asking.SPARE_TOKENS)
                for fork in trees[self._ends_in_word(prompt)]:
                    steps.append(Step(tokens + fork.shared, fork.candidates))
                    places.append((scores[prompt], fork))
            for step, logits, (rows, fork) in zip(steps, self._next(steps), places, strict=True):
                by_token = dict(zip(step.candidates, logits, strict=True))
                for tokens, members in fork.branches:
                    branch = np.logaddexp.reduce([by_token[token] for token in tokens])
                    rows[:, members] += [[branch - logsumexp(logits)], [branch]]
        return {
            prompt: Choice(log_softmax(held), bool(not self.chat or np.exp(free).sum() >= _LITTLE))
            for prompt, (held, free) in scores.items()
        }

    def _fill_held(self, requests: Sequence[FillRequest], temperature: float) -> list[tuple[list[Pick], float]]:
        """Each request's picks, and the mean probability that its slots' words held."""
        self.intact([word for request in requests for slot in request.slots for word in slot.words])
        written = [self._prompt_tokens(request.prompt) for request in requests]
        for i, request in enumerate(requests):
            self.begin(request.prompt)
            if self.chat:  # the reply repeats the line that is to be continued
                written[i] = self._begun(written[i], last_line(request.prompt), len(request.slots))
        randoms = [np.random.default_rng(request.seed) for request in requests]
        picks: list[list[Pick]] = [[] for _ in requests]
        shares: list[list[float]] = [[] for _ in requests]
        for position in range(max((len(request.slots) for request in requests), default=0)):
            slots = {i: request.slots[position] for i, request in enumerate(requests) if position < len(request.slots)}
            steps = [Step(written[i], [self._word_tokens[w][0] for w in slot.words]) for i, slot in slots.items()]
            for (i, slot), step, prior in zip(slots.items(), steps, self._next(steps), strict=True):
                logits = log_softmax(prior) + slot.evidence
                noise = temperature * randoms[i].gumbel(size=len(logits))
                picks[i].append(Pick(int(np.argmax(logits + noise)), softmax(logits)))
                written[i] = [*written[i], step.candidates[picks[i][-1].index]]
                shares[i] += [np.exp(prior).sum()] if len(prior) > 1 else []
        return [(own, float(np.mean(share or [1]))) for own, share in zip(picks, shares, strict=True)]

    def _fill_freely(self, request: FillRequest, temperature: float, held: list[Pick]) -> list[Pick]:
        """`held` stands if the free reply is no better."""
        if not (menu := asking.Menu(request.slots)).has_choice:
            return held or menu.picks([0] * len(menu.lists))
        (reply,) = self._free_replies([request.prompt], menu.wanted, menu.tokens(False), temperature, request.seed)
        if (chosen := which_words(reply, menu.lists)) is not None:
            return menu.picks(chosen)
        if not held:
            raise self._no_valid(reply)
        return held

    def _free_replies(
        self, prompts: Sequence[str], wanted: str, tokens: int, temperature: float = 0, seed: int = 0
    ) -> list[str]:
        """Empty where the context has no room for one."""
        asked = [Generation(f"{prompt}\n\n{wanted}", tokens // 4, temperature, seed, True) for prompt in prompts]
        fitting = [one for one in asked if self.count(one.prompt) + one.max_tokens <= self.context]
        replies = dict(zip(fitting, self._write_all(fitting), strict=True))
        return [replies[one].text if one in replies else "" for one in asked]

    def _no_valid(self, reply: str) -> DeclinedError:
        return DeclinedError(f"{self.model} gave no valid reply, but {reply[:80]!r}. Try it with no reasoning.")

    def _write_all(self, generations: Sequence[Generation]) -> list[Written]:
        """Without any reasoning."""
        replies: list[Written] = []
        for batch in self._batches(generations, [generation.prompt for generation in generations]):
            completions = list(map(self._completion, self._read_prompts([one.prompt for one in batch]), batch))
            written = self.complete(completions)
            if self.chat:
                pairs = list(zip(completions, written, strict=True))
                written = in_parallel(lambda pair: self._past_reasoning(*pair), pairs, self.parallel)
            replies += [Written(text.rstrip(), is_cut) for text, is_cut in written]
        return replies

    def _past_reasoning(self, completion: Completion, written: Written) -> Written:
        """A model that began to think unasked gets room for it, and goes on from where it was cut."""
        (text, is_cut), used = written, completion.max_tokens
        if is_cut and reasoning_in(text):
            limit = min(self._options.reply_limit(used, True, ROOM), self.context - len(completion.tokens))
            so_far = self._answer_tokens("a\n", text, True)
            if limit > max(used, len(so_far)):
                rest = replace(completion, tokens=completion.tokens + so_far, max_tokens=limit - len(so_far))
                ((more, is_cut),) = self.complete([rest])
                text, used = text + more, limit
        thought, answer = reasoning_in(text), without_reasoning(text)
        if is_cut and not thought and not self.exact:  # the template opened the block, and it was never closed
            thought, answer = text, ""
        if thought:
            self.meter.add(Usage(reasoning_tokens=len(self.tokenize(thought, special=True))))
        if thought and is_cut and not answer:
            raise out_of_room(self.model, used)
        return Written(answer, is_cut)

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

    def _next(self, steps: Sequence[Step]) -> list[np.ndarray]:
        """A step with one candidate needs no call."""
        replies = iter(self._checked_logits([step for step in steps if len(step.candidates) > 1]))
        return [next(replies) if len(step.candidates) > 1 else np.zeros(1) for step in steps]

    def _checked_logits(self, steps: Sequence[Step]) -> list[np.ndarray]:
        for step in steps:
            self._check_fits(len(step.tokens) + 1)
        logits = list(map(np.array, self.next_logits(steps)))
        if not all(np.isfinite(row).all() for row in logits):
            raise LLMError("The LLM gave probabilities that are not numbers. Try it at a higher precision.")
        return logits

    def _check_fits(self, needed: int) -> None:
        if needed > self.context:
            raise LLMError(
                f"The prompt needs {needed} tokens, but the LLM's context holds {self.context}. "
                "Use fewer examples or words, or a larger context."
            )

    def _batches(self, items: Sequence[T], prompts: Sequence[str]) -> Iterator[Sequence[T]]:
        for group in self._warmer.batches(items, prompts) if self.parallel > 1 else [items]:
            yield from (group[start : start + self.batch] for start in range(0, len(group), self.batch))

    def _read_prompts(self, prompts: Sequence[str]) -> list[Tokens]:
        distinct = list(dict.fromkeys(prompts))
        tokens = dict(zip(distinct, in_parallel(self._prompt_tokens, distinct, self.parallel), strict=True))
        self.begin(prompts[0])
        return [tokens[prompt] for prompt in prompts]

    def _completion(self, tokens: Tokens, generation: Generation) -> Completion:
        self._check_fits(len(tokens) + generation.max_tokens)
        if self.chat and self.exact and not generation.multiline:  # this leaves no place for a preamble
            tokens = self._begun(tokens, cue(generation.prompt), generation.max_tokens)
        wanted, room = asking.answer_tokens(generation, self.chat), 0 if self.exact else ROOM
        limit = min(self._options.reply_limit(wanted, self.chat, room), self.context - len(tokens))
        # A chat model ends its own turn, and may reason over several lines first.
        stops = () if self.chat else ("\n\n" if generation.multiline else "\n",)
        return Completion(tokens, limit, generation.temperature, generation.seed, stops)

    def _begun(self, tokens: Tokens, opening: str, spare: int) -> Tokens:
        """With the start of the reply, or as much of its end as leaves `spare` tokens of the context."""
        begun = self._opening(opening)
        return tokens + begun[-max(1, self.context - len(tokens) - spare) :]

    def _opening(self, text: str) -> Tokens:
        return self._answer_path(text, follows_word=False) if text else []

    def _ends_in_word(self, prompt: str) -> bool:
        return not self.chat and not prompt.endswith("\n")

    def _answer_path(self, answer: str, follows_word: bool) -> Tokens:
        if follows_word or self.frame.answer_gap:
            return self._answer_tokens("a:", f" {answer}")
        return self._answer_tokens("a\n", answer)

    def _forks(self, answers: Sequence[str], follows_word: bool) -> list[Fork]:
        if self.chat:
            return forks([self._answer_tokens('a "', answer) for answer in answers], self._endings)
        return forks([self._answer_path(answer, follows_word) for answer in answers], self._endings)

    def _frame_prompt(self, prompt: str) -> Tokens:
        return self.frame.before + self.tokenize(self.frame.prompt_gap + prompt) + self.frame.after

    @cached_property
    def frame(self) -> Frame:
        return chat_frame(self, not self.exact) if self.chat else document_frame(self)

    @cached_property
    def _endings(self) -> Tokens:
        endings = _AFTER_QUOTE if self.chat else ("\n", "\n\n")
        whole = [tokens[0] for ending in endings if len(tokens := self._answer_tokens("a", ending)) == 1]
        return list(dict.fromkeys([self._answer_tokens("a", endings[0])[0], *whole, *self.frame.endings]))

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
