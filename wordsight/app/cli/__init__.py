"""The command line. Commands import what they need when they run, which keeps `--help` quick."""

import typer

from wordsight.app.cli import evaluating, picturing, priors, seeing, tokenizing

app = typer.Typer(
    help="Let a frozen, text-only LLM see and draw.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # they can show local variables, and so keys
)
for module in (seeing, picturing, tokenizing, priors, evaluating):
    app.add_typer(module.commands)
