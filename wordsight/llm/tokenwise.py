"""Holding a model to valid answers and words, token by token."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax

from wordsight.errors import DeclinedError, LLMError
from wordsight.llm import asking
from wordsight.llm.framing import Tokens
from wordsight.llm.prose import cue, last_line
from wordsight.llm.protocol import Choice, FillRequest, Generation, Pick, stacked
from wordsight.llm.replies import estimate_chances, which_answer, which_words
from wordsight.llm.tokens import Step
from wordsight.llm.trees import Fork, forks
from wordsight.llm.writing import TokenWriter

_LITTLE = 0.1  # where the valid answers hold less probability, a chat model is about to write something else
_ANSWER_OPENING = "The answer is"
_AFTER_QUOTE = ('"', '".', '",', '"\n', '".\n', '"\n\n', '".\n\n', '."')  # each may be one token


class TokenEngine(TokenWriter):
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

    def _ends_in_word(self, prompt: str) -> bool:
        return not self.chat and not prompt.endswith("\n")

    def _forks(self, answers: Sequence[str], follows_word: bool) -> list[Fork]:
        if self.chat:
            return forks([self._answer_tokens('a "', answer) for answer in answers], self._endings)
        return forks([self._answer_path(answer, follows_word) for answer in answers], self._endings)

    @cached_property
    def _endings(self) -> Tokens:
        endings = _AFTER_QUOTE if self.chat else ("\n", "\n\n")
        whole = [tokens[0] for ending in endings if len(tokens := self._answer_tokens("a", ending)) == 1]
        return list(dict.fromkeys([self._answer_tokens("a", endings[0])[0], *whole, *self.frame.endings]))
