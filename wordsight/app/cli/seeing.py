"""Commands that turn pictures into text."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from wordsight.app.cli.options import (
    AsJson,
    Budget,
    Inputs,
    LlmWeight,
    ModelFlags,
    Seed,
    ShowPrompt,
    comma_list,
    count_or_auto,
    given,
    open_agent,
    with_model_flags,
)
from wordsight.app.cli.printing import answer_each, details, input_files, json_fields, listing, say
from wordsight.errors import UsageError
from wordsight.media import DATA_HELP

commands = Typer()


@commands.command()
@with_model_flags
def words(
    flags: ModelFlags,
    inputs: Inputs,
    budget: Budget = None,
    pyramid: Annotated[
        bool, Option("--pyramid", help="A word for the whole, each quarter and each sixteenth.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Describe pictures and clips in words."""
    count = count_or_auto("--budget", budget)
    with open_agent(flags) as agent:
        answer_each(
            input_files(inputs, as_json), lambda batch: agent.words(batch, count, pyramid=pyramid), as_json, _described
        )


@commands.command()
@with_model_flags
def describe(flags: ModelFlags, inputs: Inputs, as_json: AsJson = False) -> None:
    """Print all that your LLM would be told of each input, with its text."""
    with open_agent(flags) as agent:
        answer_each(input_files(inputs, as_json), agent.describe, as_json, str)


@commands.command(epilog=DATA_HELP)
@with_model_flags
def caption(
    flags: ModelFlags,
    inputs: Inputs,
    examples: Annotated[Path | None, Option(help="A table with image and caption.")] = None,
    samples: Annotated[int | None, Option(help="Write this many captions, and keep the best.")] = None,
    budget: Budget = None,
    seed: Seed = 0,
    show_prompt: ShowPrompt = False,
    as_json: AsJson = False,
) -> None:
    """Write a sentence about each picture or clip."""
    from wordsight.media.examples import CAPTIONED, load_examples

    shown = examples and load_examples(examples, CAPTIONED)
    options = given(samples=samples, budget=count_or_auto("--budget", budget), seed=seed)
    with open_agent(flags) as agent:
        answer_each(
            input_files(inputs, as_json),
            lambda batch: agent.caption(batch, shown, **options),
            as_json,
            lambda r: r.text + details(r, show_prompt),
        )


@commands.command(epilog=DATA_HELP)
@with_model_flags
def ask(
    flags: ModelFlags,
    inputs: Annotated[
        list[str], Argument(metavar="FILE_OR_FOLDER... QUESTION", help="Pictures and clips, then the question.")
    ],
    question: Annotated[str | None, Option(help="The question, if it is not the last argument.")] = None,
    examples: Annotated[Path | None, Option(help="A table with image, question and answer.")] = None,
    choices: Annotated[str | None, Option(help="The allowed answers, separated by commas.")] = None,
    llm_weight: LlmWeight = None,
    budget: Budget = None,
    show_prompt: ShowPrompt = False,
    as_json: AsJson = False,
) -> None:
    """Answer a question about each picture or clip."""
    *files, asked = inputs if question is None else [*inputs, question]
    if not files:
        raise UsageError('Give a picture and a question: wordsight ask photo.jpg "What is this?"')
    from wordsight.media.examples import ANSWERED, load_examples

    shown = examples and load_examples(examples, ANSWERED)
    options = given(choices=comma_list(choices), budget=count_or_auto("--budget", budget), llm_weight=llm_weight)
    with open_agent(flags) as agent:
        answer_each(
            input_files(list(map(Path, files)), as_json),
            lambda batch: agent.ask(batch, asked, shown, **options),
            as_json,
            lambda r: r.text + (f" ({r.reason})" if r.reason else "") + details(r, show_prompt),
        )


@commands.command()
@with_model_flags
def complexity(
    flags: ModelFlags,
    inputs: Annotated[list[Path] | None, Argument(metavar="[FILE_OR_FOLDER]...", readable=False)] = None,
    text: Annotated[str | None, Option(help="A caption to score, alone or in place of the LLM's own.")] = None,
    as_json: AsJson = False,
) -> None:
    """Score how much detail pictures hold, from 1 to 9."""
    if not inputs and text is None:
        raise UsageError("Give pictures, --text or both.")

    def worded(result: Any) -> str:
        return f"{result.score:.2f} ({result.caption}{'; faces' * result.faces}{'; text' * result.text})"

    with open_agent(flags) as agent:
        if inputs:
            answer_each(input_files(inputs, as_json), lambda batch: agent.complexity(batch, text=text), as_json, worded)
        else:
            result = agent.complexity(text=text)
            say(json.dumps({"input": text, **json_fields(result)}) if as_json else worded(result))


def _described(words: Any) -> str:
    return listing(words) + (f"\n  {words.description}" if words.description else "")
