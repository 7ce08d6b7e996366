"""The public interface as plain data. Each release's `interface.json` is what this gave for it."""

import dataclasses
import inspect
import json

import typer

import wordsight
from wordsight.__main__ import app
from wordsight.app.cli import evaluating

SMALL = ("--tokenizer", "digits", "--examples", "classes")
JSON_COMMANDS = {
    "words": ["words", "photo.jpg"],
    "words --pyramid": ["words", "photo.jpg", "--pyramid"],
    "classify": ["classify", "photo.jpg", "--labels", "cheetah,tower"],
    "caption": ["caption", "photo.jpg", "--samples", "1"],
    "ask": ["ask", "photo.jpg", "Is there a cheetah?"],
    "complexity": ["complexity", "photo.jpg"],
    "draw": ["draw", "1", *SMALL],
    "restore": ["restore", "classes/1/0.png", *SMALL],
    "check": ["check", "--llm", "openai:modern"],
    "an unreadable file": ["words", "missing.jpg"],
}


def arguments(function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    return {
        "positional": [p.name for p in parameters if p.kind == p.POSITIONAL_OR_KEYWORD],
        "keyword": [p.name for p in parameters if p.kind == p.KEYWORD_ONLY],
        "required": [p.name for p in parameters if p.default is p.empty],
    }


def exported():
    return {name: getattr(wordsight, name) for name in wordsight.__all__}


def functions():
    found = {name: value for name, value in exported().items() if inspect.isfunction(value)}
    for name in ("Agent", "Classifier"):
        methods = inspect.getmembers(getattr(wordsight, name), inspect.isfunction)
        found |= {f"{name}.{method}": value for method, value in methods if method[0] != "_"}
    found |= {name: getattr(wordsight, name).__init__ for name in ("Agent", "DataSet", "Generation", "Usage")}
    tokenizer = type(wordsight.load_tokenizer("digits"))
    found |= {"Tokenizer.encode": tokenizer.encode, "Tokenizer.decode": tokenizer.decode}
    return {name: arguments(function) for name, function in found.items()}


def attributes():
    """Every exported name, with the fields and properties that it has."""

    def of(kind):
        fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
        properties = [name for name, value in vars(kind).items() if isinstance(value, property)]
        return [name for name in (*fields, *getattr(kind, "model_fields", ()), *properties) if name[0] != "_"]

    return {name: of(value) for name, value in exported().items()}


def flags(command):
    options = [p for p in command.params if p.param_type_name == "option"]
    return {
        "positional": [p.name for p in command.params if p.param_type_name == "argument"],
        "keyword": [name for p in options for name in (*p.opts, *p.secondary_opts)],
        "required": [p.name for p in command.params if p.required],
    }


def commands(monkeypatch):
    found = dict(typer.main.get_command(app).commands)
    built = []
    with monkeypatch.context() as patch:  # `eval` builds its commands when it runs
        patch.setattr(typer.Typer, "__call__", lambda tasks, *_, **__: built.append(tasks))
        evaluating.evaluate(typer.Context(found["eval"]))
    found |= {f"eval {name}": command for name, command in typer.main.get_command(built[0]).commands.items()}
    return {name: flags(command) for name, command in found.items()}


def json_fields(output):
    record = json.loads(output)
    return [*record, *(f"usage.{name}" for name in record.get("usage", ()))]
