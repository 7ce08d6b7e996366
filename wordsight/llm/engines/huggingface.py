"""A transformers model inside this process."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any, TypeVar

import torch

from wordsight.batching import in_groups
from wordsight.errors import LLMError, import_extra
from wordsight.hardware import best_device
from wordsight.llm.engines.forward import CachedModel
from wordsight.llm.framing import Messages, Tokens
from wordsight.llm.grammar import as_regex
from wordsight.llm.meter import Meter
from wordsight.llm.options import LLMOptions
from wordsight.llm.tokens import LOG_ZERO, REPLY_FORM, Completion, Step, Written, by_prompt
from wordsight.llm.tokenwise import TokenEngine
from wordsight.storage import file_stamp

_MAX_BATCH = 32
_BATCH_TOKENS = 16_384  # about 2 GB of keys and values in a model of 8B parameters
T = TypeVar("T", Step, Completion)


def connect(options: LLMOptions, meter: Meter) -> "TransformersEngine":
    transformers = import_extra("transformers", "hf")
    name, device = options.llm.removeprefix("hf:"), best_device()
    folder = Path(name).expanduser()
    if name.startswith((".", "/", "~")) and not folder.is_dir():
        raise LLMError(f"{name}: no such model folder.")
    name = str(folder) if folder.is_dir() else name
    try:
        tokenizer = transformers.AutoTokenizer.from_pretrained(name, trust_remote_code=False)
        dtype = torch.float32 if device.type == "cpu" else "auto"
        model = transformers.AutoModelForCausalLM.from_pretrained(name, dtype=dtype, trust_remote_code=False)
    except Exception as error:  # the hub, the config and each weight format fail in their own way
        raise LLMError(f"transformers can't load {name}: {error!s:.300}") from error
    files = (
        sorted(map(file_stamp, folder.iterdir())) if folder.is_dir() else getattr(model.config, "_commit_hash", None)
    )
    engine = TransformersEngine(model.to(device).eval(), tokenizer, options, meter, (name, files, model.dtype))
    stated = getattr(model.config.get_text_config(), "max_position_embeddings", None)
    engine.context = min(filter(None, (stated, options.context)), default=2048)
    engine.chat = bool(tokenizer.chat_template) if options.chat is None else options.chat
    if engine.chat and not tokenizer.chat_template:
        raise LLMError(f"{name} has no chat template, so it can only be used as a base model.")
    return engine


class TransformersEngine(TokenEngine):
    def __init__(self, model: Any, tokenizer: Any, options: LLMOptions, meter: Meter, identity: object) -> None:
        super().__init__(options.llm, options, meter, identity)
        self.parameters = model.num_parameters()
        self._model, self._tokenizer = CachedModel(model), tokenizer
        ends = model.generation_config.eos_token_id
        self._ends = {tokenizer.eos_token_id, *(ends if isinstance(ends, list) else [ends])}

    def tokenize(self, text: str, special: bool = False, start: bool = False) -> Tokens:
        return list(
            self._tokenizer(text, add_special_tokens=start, split_special_tokens=not special, verbose=False).input_ids
        )

    def detokenize(self, tokens: Tokens) -> str:
        known = [token for token in tokens if token < len(self._tokenizer)]
        return str(self._tokenizer.decode(known, clean_up_tokenization_spaces=False))

    def chat_tokens(self, messages: Messages) -> Tokens:
        return list(
            self._tokenizer.apply_chat_template(
                messages, tokenize=True, return_dict=False, add_generation_prompt=True, **self.template_arguments
            )
        )

    def next_logits(self, steps: Sequence[Step]) -> list[list[float]]:
        runs = by_prompt(steps)
        # Steps that fork from one prompt share more with each other than with other prompts.
        groups = runs if self._model.can_rewind and len(runs) < len(steps) else [list(range(len(steps)))]
        batches = (batch for group in groups for batch in _within_memory([steps[index] for index in group]))
        return [logits for batch in batches for logits in self._remembered(batch, self._logits)]

    def complete(self, completions: Sequence[Completion]) -> list[Written]:
        samples = (list(group) for _, group in groupby(completions, lambda completion: completion.tokens))
        batches = (batch for group in samples for batch in _within_memory(group))
        return [Written(*written) for batch in batches for written in self._remembered(batch, self._write)]

    def _remembered(self, batch: list[T], compute: Callable[[list[T]], list[Any]]) -> list[Any]:
        requests = [(self.identity, REPLY_FORM, {k: v for k, v in vars(item).items() if v != ""}) for item in batch]
        return self.meter.remembered_all(requests, lambda new: compute([batch[index] for index in new]))

    def _logits(self, steps: list[Step]) -> list[list[float]]:
        rows = self._read([step.tokens for step in steps], len(steps)).log_softmax(-1).clamp(min=LOG_ZERO)
        return [row[step.candidates].tolist() for row, step in zip(rows, steps, strict=True)]

    def _write(self, samples: list[Completion]) -> list[tuple[str, bool]]:
        """Several continuations of one prompt, a token of each at every pass."""
        logits = self._read([samples[0].tokens], len(samples)).expand(len(samples), -1)
        cache = self._model.copies(len(samples))
        randoms = [torch.Generator().manual_seed(sample.seed) for sample in samples]
        written: list[Tokens] = [[] for _ in samples]
        ends, unfinished = self._ends.union(self.frame.endings[-1:]), set(range(len(samples)))
        while True:
            latest = [
                self._next_token(_perturbed(logits[row], sample.temperature, randoms[row]), sample, written[row], ends)
                for row, sample in enumerate(samples)
            ]
            for row in sorted(unfinished):
                if latest[row] not in ends:
                    written[row].append(latest[row])
                is_stopped = any(stop in self.detokenize(written[row]) for stop in samples[row].stops)
                if latest[row] in ends or is_stopped or len(written[row]) >= samples[row].max_tokens:
                    unfinished.remove(row)
            if not unfinished:
                pairs = zip(written, samples, strict=True)
                return [(self.detokenize(tokens), len(tokens) >= sample.max_tokens) for tokens, sample in pairs]
            logits = self._model.step(cache, [[token] for token in latest], slice(None))
            self.meter.add_tokens(0, 0, len(unfinished))

    def _next_token(self, logits: torch.Tensor, sample: Completion, written: Tokens, ends: set[int]) -> int:
        """The likeliest that keeps to the grammar."""
        if not sample.grammar:
            return int(logits.argmax())
        pattern, text = _compiled(sample.grammar), self.detokenize(written)
        for token in logits.argsort(descending=True).tolist():
            longer = text if token in ends else self.detokenize([*written, token])
            if pattern.fullmatch(text) if token in ends else longer != text and pattern.fullmatch(longer, partial=True):
                return int(token)
        raise LLMError(f"{self.model} has no token that can continue {text[-40:]!r}.")

    def _read(self, sequences: list[Tokens], calls: int) -> torch.Tensor:
        """Each step or sample counts as a call, as it does on a server."""
        for _ in range(calls):
            self.meter.start_call()
        logits, fresh = self._model.read(sequences)
        total = sum(map(len, sequences)) * calls // len(sequences)
        self.meter.add_tokens(total, max(0, total - fresh), calls)
        return logits


@lru_cache(8)
def _compiled(grammar: str) -> Any:
    """Unlike `re`, this package can tell whether a text is the start of a match."""
    return import_extra("regex", "hf").compile(as_regex(grammar))


def _perturbed(logits: torch.Tensor, temperature: float, random: torch.Generator) -> torch.Tensor:
    """The largest of these is a sample."""
    noise = -torch.empty(len(logits)).exponential_(generator=random).log() if temperature else 0
    return logits + temperature * noise


def _within_memory(requests: list[T]) -> list[list[T]]:
    """Each sequence of a batch holds its own copy of the cache."""
    longest = max((len(request.tokens) for request in requests), default=1)
    size = min(_MAX_BATCH, max(1, _BATCH_TOKENS // longest))
    return list(in_groups(requests, size))
