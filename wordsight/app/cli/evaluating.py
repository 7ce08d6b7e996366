"""Commands that measure."""

import inspect
import json
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, get_type_hints

from typer import Argument, Context, Option, Typer

from wordsight.app.cli.help import Commands
from wordsight.app.cli.options import AsJson, ModelFlags, with_model_flags, with_parameters
from wordsight.app.cli.printing import say
from wordsight.errors import UsageError, WordsightError
from wordsight.media import DATA_HELP
from wordsight.storage import refuse_overwrite, write_json

commands = Typer()


@commands.command(
    "eval", add_help_option=False, context_settings={"allow_extra_args": True, "ignore_unknown_options": True}
)
def evaluate(context: Context) -> None:
    """Measure a task beside its baselines."""
    from wordsight.evaluation.base import EVALUATIONS

    # Each task's flags come from its settings, which are too slow to import for every `--help`.
    tasks = Typer(
        cls=Commands, help=evaluate.__doc__, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    for task in EVALUATIONS:
        tasks.command(task, epilog=DATA_HELP)(with_model_flags(_command_for(task)))
    tasks(context.args, prog_name="wordsight eval")


def _command_for(task: str) -> Callable[..., None]:
    from wordsight.evaluation.base import evaluation_type

    kind = evaluation_type(task)

    def command(flags: ModelFlags, out: Path | None, as_json: bool, **values: Any) -> None:
        _measure(task, flags, values, out or Path(f"{task}.json"), as_json)

    def parameter(name: str, annotation: Any, default: Any = inspect.Parameter.empty) -> inspect.Parameter:
        return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation, default=default)

    parameters = [parameter("data", Annotated[str, Argument(help="The test set: a folder or a table.")])]
    types = get_type_hints(kind.settings_type)  # without pydantic's limits, which older Typers can't read
    for name, field in kind.settings_type.model_fields.items():
        if name != "data":
            annotation: Any = Annotated[types[name], Option(help=field.description)]
            parameters.append(parameter(name, annotation, *([] if field.is_required() else [field.default])))
    where = Option(help=f"The JSON file, {task}.json by default. A sheet goes beside it, as .png.")
    command.__doc__ = kind.__doc__
    return with_parameters(
        command,
        [*parameters, parameter("out", Annotated[Path | None, where], None), parameter("as_json", AsJson, False)],
    )


def _measure(task: str, flags: ModelFlags, values: dict[str, Any], out: Path, as_json: bool) -> None:
    from rich.console import Console

    from wordsight.app.experiments import LOG_VERSION, Cell
    from wordsight.app.settings import ModelSettings
    from wordsight.evaluation.base import evaluation_type, open_evaluation
    from wordsight.evaluation.reports import measurement_table, versions
    from wordsight.media.output import save_media
    from wordsight.settings import parse_settings

    kind = evaluation_type(task)
    try:
        cell = Cell(task, task, ModelSettings(**flags), parse_settings(kind.settings_type, values, f"eval {task}"))
    except WordsightError as error:
        raise UsageError(str(error)) from None
    out = out if out.suffix.lower() == ".json" else out / f"{task}.json"
    refuse_overwrite(out, *(Path(values[name]) for name in ("data", "examples") if values.get(name)))
    with closing(cell.models.open()) as models:
        evaluation = open_evaluation(task, models, cell.settings)
        records = list(evaluation.records(range(evaluation.items), task))
        report = evaluation.report_on(records)
    summary = {
        "version": LOG_VERSION,
        "settings": cell.description,
        "versions": versions(),
        "figures": list(map(asdict, report.figures)),
    }
    if as_json:
        say(json.dumps(summary))
    else:
        Console().print(measurement_table(report.figures))
    write_json(out, summary | {"items": records})
    if report.sheet:
        save_media(report.sheet, out.with_suffix(".png"))
    say(f"Wrote {out}" + (f" and {out.with_suffix('.png')}" if report.sheet else ""), error=True)


@commands.command()
def run(
    experiment: Annotated[Path, Argument(help="A TOML file; see docs/experiments.md.")],
    out: Annotated[Path | None, Option(help="The results folder; runs/NAME by default.")] = None,
) -> None:
    """Run a grid of evaluations. Run it again to resume."""
    from rich.console import Console

    from wordsight.app.experiments import read_experiment, run_experiment
    from wordsight.evaluation.reports import measurement_table

    out = out or Path("runs") / experiment.stem
    for cell, report in run_experiment(read_experiment(experiment), out):
        say(f"\n{cell.name}" + (f" (sheet-{cell.key}.png)" if report.sheet else ""))
        Console().print(measurement_table(report.figures))
    say(f"\nThe log, the table and the plot are in {out}.", error=True)
