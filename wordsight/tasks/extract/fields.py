"""What is to be extracted, from names, descriptions or a pydantic model."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

from pydantic import BaseModel, PydanticUserError, TypeAdapter, ValidationError

from wordsight.errors import UsageError
from wordsight.media.datasets.table import column_key
from wordsight.media.text import checked_text

FieldsChoice: TypeAlias = str | Iterable[str] | Mapping[str, str] | type[BaseModel]
_MOST = 100


@dataclass(frozen=True)
class Fields:
    descriptions: Mapping[str, str]  # by name, in order; most are empty
    model: type[BaseModel] | None = None

    @property
    def names(self) -> list[str]:
        return list(self.descriptions)

    def schema(self) -> dict[str, Any] | None:
        try:
            return self.model.model_json_schema(by_alias=False) if self.model else None
        except PydanticUserError as error:
            raise UsageError(f"The model can't be described to an LLM: {error.message}") from None

    def among(self, values: Mapping[Any, Any]) -> dict[str, Any]:
        """Those that the mapping has, however it spells their names."""
        spelled = {key_of(str(name)): value for name, value in values.items()}
        return {name: spelled[key_of(name)] for name in self.names if key_of(name) in spelled}

    def typed(self, values: dict[str, Any]) -> tuple[dict[str, Any], BaseModel | None, set[str]]:
        """The values in the model's types, its instance if they make one, and the fields that it refused."""
        if not self.model:
            return values, None, set()
        given = {name: value for name, value in values.items() if value is not None}
        required = {name: None for name, field in self.model.model_fields.items() if field.is_required()}
        try:
            made = self.model.model_validate(required | given, by_name=True, by_alias=False)
            return values | {name: getattr(made, name) for name in given}, made, set()
        except ValidationError as error:
            refused = {str(name) for fault in error.errors() for name in fault["loc"][:1] or given} & set(given)
        typed = dict(values)
        for name in set(given) - refused:
            with suppress(ValidationError, PydanticUserError):  # the model's own validator may be what converts it
                kind: Any = self.model.model_fields[name].annotation
                typed[name] = TypeAdapter(kind).validate_python(given[name])
        return typed, None, refused


def key_of(name: str) -> str:
    return column_key(name) or name


def as_fields(choice: FieldsChoice) -> Fields:
    """One string holds names with commas between."""
    if isinstance(choice, type) and issubclass(choice, BaseModel):
        pairs, model = [(name, field.description or "") for name, field in choice.model_fields.items()], choice
    elif isinstance(choice, Mapping):
        pairs, model = [(name, text and checked_text("description", text)) for name, text in choice.items()], None
    elif isinstance(choice, Iterable) and not isinstance(choice, bytes | BaseModel):
        names = filter(str.strip, choice.split(",")) if isinstance(choice, str) else choice
        pairs, model = [(name, "") for name in (sorted(names) if isinstance(names, set) else names)], None
    else:
        raise UsageError(f"fields is a list of names, a dict of descriptions or a pydantic class, not {choice!r:.40}.")
    descriptions = {checked_text("field's name", name).strip(): text or "" for name, text in pairs}
    if not 1 <= len(pairs) <= _MOST:
        raise UsageError(f"Name between 1 and {_MOST} fields.")
    if len(set(map(key_of, descriptions))) < len(pairs):
        raise UsageError(f"Two fields have the same name, apart from case and spacing: {', '.join(descriptions)}.")
    return Fields(descriptions, model)
