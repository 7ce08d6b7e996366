"""The command that pulls fields into a table."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option, Typer

from wordsight.app.cli.options import AsJson, Inputs, ModelFlags, comma_list, given, open_agent, with_model_flags
from wordsight.app.cli.printing import input_files, say, say_outcome
from wordsight.app.sorting.batches import outcomes
from wordsight.errors import InputError

commands = Typer()


@commands.command()
@with_model_flags
def extract(
    flags: ModelFlags,
    inputs: Inputs,
    fields: Annotated[str, Option(help="Their names, separated by commas.")],
    examples: Annotated[Path | None, Option(help="A table with image and a column for each field.")] = None,
    max_examples: Annotated[
        int | None, Option(help="How many of the most similar ones are shown; 3 by default.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="A .csv or .jsonl of results. A rerun carries on.")] = None,
    show_prompt: Annotated[bool, Option("--show-prompt", help="Also print the prompt and the cost.")] = False,
    as_json: AsJson = False,
) -> None:
    """Pull named fields out of receipts, forms, screenshots and PDFs."""
    from wordsight.app.sorting.job import job_name
    from wordsight.app.sorting.locks import reserved
    from wordsight.app.sorting.rows import FieldRows
    from wordsight.app.sorting.table import ResultTable, file_key, table_format
    from wordsight.media.examples import Example, load_records
    from wordsight.tasks.extract.fields import as_fields

    wanted = as_fields(comma_list(fields) or [])
    names, options = wanted.names, given(max_examples=max_examples)
    rows = FieldRows(names)
    if out:
        table_format(out, rows)
    records, files = examples and load_records(examples), input_files(inputs, as_json)
    done = failed = flagged = resumed = 0

    def worded(result: Any) -> str:
        lines = str(result).splitlines() + [f"{result.usage}\nPrompt:\n{result.prompt}"] * show_prompt
        return "".join(f"\n  {line}" for line in lines)

    with ExitStack() as stack:
        agent, table = stack.enter_context(open_agent(flags)), None
        todo = list({file_key(file): file for file in files}.values())
        if out:
            stack.enter_context(reserved(out))
            shown = [Example(media, repr(wanted.among(values))) for media, values in records or ()]
            table = ResultTable(out, job_name(shown, None, flags | options | {"fields": names}, rows.mark), rows)
            left = [file for file in todo if not table.earlier(files.name(file))]
            todo, resumed = left, len(todo) - len(left)
        for file, outcome in outcomes(todo, lambda batch: agent.extract(batch, names, records, **options)):
            if table:
                table.append(rows.record(*files.named(file, outcome)))
            say_outcome(files, file, outcome, as_json, worded)
            done, failed = done + 1, failed + isinstance(outcome, InputError)
            flagged += bool(getattr(outcome, "flagged", ()))
    if out:
        earlier = f" It already had {resumed}, from an earlier run." * bool(resumed)
        say(f"{out}: {done} new rows; {flagged} with a flagged value, {failed} with no result.{earlier}", error=True)
    if failed:
        raise Exit(1)
