"""Modules that have moved, under their old names, so that pickled classifiers and results still open."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "wordsight.estimators": "wordsight.tasks",
    "wordsight.estimators.labelled": "wordsight.tasks.classify.labelled",
    "wordsight.tokenizers.lexical": "wordsight.eyes",
    **{f"wordsight.tokenizers.lexical.{name}": f"wordsight.eyes.{name}" for name in ("features", "motion", "words")},
}


class _OldNames:
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = importlib.import_module(_MOVED[module.__name__]).__getattribute__


def keep_old_names() -> None:
    sys.meta_path.append(_OldNames())
