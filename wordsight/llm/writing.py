"""Free text from a model that is reached token by token."""

from collections.abc import Sequence
from dataclasses import replace

from wordsight.llm import asking
from wordsight.llm.framing import Tokens
from wordsight.llm.meter import Usage
from wordsight.llm.parallel import in_parallel
from wordsight.llm.prose import cue
from wordsight.llm.protocol import Generation
from wordsight.llm.reasoning import ROOM, out_of_room, reasoning_in, without_reasoning
from wordsight.llm.tokens import Completion, TokenModel, Written


class TokenWriter(TokenModel):
    def generate(self, prompt: str, max_tokens: int, temperature: float = 0, seed: int = 0) -> str:
        return self.generate_all([Generation(prompt, max_tokens, temperature, seed)])[0]

    def generate_all(self, generations: Sequence[Generation]) -> list[str]:
        replies = zip(generations, self._write_all(generations), strict=True)
        return [asking.read_free_text(generation, text, is_cut, self.chat) for generation, (text, is_cut) in replies]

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

    def _completion(self, tokens: Tokens, generation: Generation) -> Completion:
        self._check_fits(len(tokens) + generation.max_tokens)
        if self.chat and self.exact and not generation.multiline:  # this leaves no place for a preamble
            tokens = self._begun(tokens, cue(generation.prompt), generation.max_tokens)
        wanted, room = asking.answer_tokens(generation, self.chat), 0 if self.exact else ROOM
        limit = min(self._options.reply_limit(wanted, self.chat, room), self.context - len(tokens))
        # A chat model ends its own turn, and may reason over several lines first.
        stops = () if self.chat else ("\n\n" if generation.multiline else "\n",)
        return Completion(
            tokens, limit, generation.temperature, generation.seed, stops, generation.grammar * self.exact
        )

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
