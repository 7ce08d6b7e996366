"""The LLM copies fields out of an input's text, as worked examples do."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from pydantic_core import to_jsonable_python

from wordsight.errors import DeclinedError, WordsightError, require_range
from wordsight.eyes.meaning.text_embedding import embed_texts
from wordsight.eyes.scene import Scene
from wordsight.llm.protocol import Generation
from wordsight.media.datasets.options import listed
from wordsight.media.datasets.table import is_blank, python_value
from wordsight.media.examples import Record, reading_examples
from wordsight.media.text import note
from wordsight.prompting.choice import nearest_first
from wordsight.prompting.text import Block
from wordsight.tasks.excerpts import fitting_text
from wordsight.tasks.extract.fields import Fields
from wordsight.tasks.extract.finding import is_found
from wordsight.tasks.models import Models
from wordsight.tasks.results import Extraction

EXAMPLES = 3
_TOKENS_A_FIELD, _TOKENS_FOR_A_LIST = 100, 2000
_EXAMPLE_TEXT = 6000  # characters
_NOTHING = re.compile(r"|null|none|n/a|unknown|not (found|available|present|stated|specified)", re.IGNORECASE)


@dataclass(frozen=True)
class Worked:
    scene: Scene
    values: dict[str, Any]


class Extractor:
    def __init__(self, models: Models, fields: Fields, examples: Sequence[Record], max_examples: int) -> None:
        require_range("max_examples", max_examples, 1)
        self.models, self.fields, self._count, self._schema = models, fields, max_examples, fields.schema()
        values = [{name: _plain(value) for name, value in fields.among(own).items()} for _, own in examples]
        if examples and not any(values):
            raise WordsightError(f"The examples have none of the fields. They have {listed(list(examples[0][1]))}.")
        if examples and (lacking := [name for name in fields.names if not any(name in own for own in values)]):
            note(f"The examples don't show {listed(lacking)}.")
        with models.sight.reading(True):
            self._examples = list(map(Worked, models.example_scenes([media for media, _ in examples]), values))
        self._meanings = embed_texts([" ".join(own.scene.features.text) for own in self._examples])

    def answer(self, scene: Scene) -> Extraction:
        if not any(page.text for page in scene.pages):
            return Extraction(dict.fromkeys(self.fields.names), reason="no text was found")
        found = self.find(scene, self._nearest(scene))
        text = "\n".join(line for page in scene.pages.known for line in page.text)
        typed, instance, refused = self.fields.typed(found.fields)
        flagged = tuple(name for name, value in found.fields.items() if name in refused or not is_found(value, text))
        return replace(found, fields=typed, flagged=flagged, model=instance)

    def find(self, scene: Scene, examples: Sequence[Worked]) -> Extraction:
        """The values as JSON has them. The examples come nearest first."""
        models, has_lists = self.models, '"array"' in json.dumps(self._schema)
        wanted = _TOKENS_A_FIELD * len(self.fields.names) + _TOKENS_FOR_A_LIST * has_lists
        budget = models.token_budget(reply_tokens := min(wanted, models.llm.context // 4))
        listing = [{"name": _json(name), "description": text} for name, text in self.fields.descriptions.items()]
        values = {"fields": listing, "schema": _json(self._schema) if self._schema else ""}

        def render(shown: Sequence[dict[str, Any]], lines: Sequence[str]) -> str:
            return models.render("extract", examples=shown[::-1], text=Block(lines), **values)

        text = fitting_text(scene.pages, budget, lambda lines: render([], lines))
        shown = budget.fit(lambda shown: render(shown, text.with_note), list(map(_shown, examples[: self._count])))
        prompt = render(shown, text.with_note)
        for temperature in (0, 0.5):
            (reply,) = models.llm.generate_all([Generation(prompt, reply_tokens, temperature, multiline=True)])
            if (written := self._read(reply)) is not None:
                return Extraction(written, prompt=prompt, left_out=text.left_out)
        raise DeclinedError(f"The LLM's reply has no JSON with the fields: {reply[:80]!r}. Try a larger model.")

    def _nearest(self, scene: Scene) -> list[Worked]:
        """An example that is the input itself would give the answer away."""
        if not self._examples:
            return []
        order = nearest_first(self._meanings @ embed_texts([" ".join(scene.features.text)])[0])
        return [self._examples[at] for at in order if self._examples[at].scene.features.text != scene.features.text]

    def _read(self, reply: str) -> dict[str, Any] | None:
        """The reply's last object that has any of the fields. With no model, a number keeps its spelling: 12.00."""
        numbers: dict[str, Any] = {} if self._schema else {"parse_float": str, "parse_int": str}
        decoder, found, end = json.JSONDecoder(strict=False, parse_constant=lambda _: None, **numbers), None, 0
        for brace in re.finditer(r"\{", reply):
            with suppress(ValueError, RecursionError):
                values, stop = decoder.raw_decode(reply, brace.start())
                if brace.start() >= end and (self.fields.among(values) or not (values or found)):
                    found, end = self.fields.among(values), stop
        return None if found is None else {name: _or_none(found.get(name)) for name in self.fields.names}


def _shown(example: Worked) -> dict[str, Any]:
    with reading_examples():
        text = example.scene.pages.written(lambda lines: sum(map(len, lines)) <= _EXAMPLE_TEXT)
    return {"text": Block(text.with_note), "values": _json(example.values)}


def _plain(cell: Any) -> Any:
    value = None if is_blank(cell) else to_jsonable_python(python_value(cell), fallback=str)
    return value.strip() if isinstance(value, str) else value


def _or_none(value: Any) -> Any:
    return (None if _NOTHING.fullmatch(value.strip()) else value.strip()) if isinstance(value, str) else value


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
