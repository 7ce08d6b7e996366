"""The command that tells whether a setup works."""

import json
from dataclasses import asdict
from typing import Annotated

from typer import Exit, Option, Typer

from wordsight.app.cli.options import ModelFlags, with_model_flags
from wordsight.app.cli.printing import say

commands = Typer()


@commands.command()
@with_model_flags
def check(flags: ModelFlags, as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False) -> None:
    """Try the chosen LLM and eye on sample pictures, and say whether the LLM helps."""
    from wordsight.app.checkup import Checkup

    findings = []
    flags.pop("cache", None)  # kept replies would answer for a server that is down
    with Checkup(**flags) as checkup:
        for finding in checkup.findings():
            findings.append(finding)
            if not as_json:
                say(f"{finding.name:<14} {finding.text}")
    errors = [finding.text for finding in findings if finding.failed]
    if as_json:
        values = {finding.name.replace(" ", "_"): finding.value for finding in findings}
        say(json.dumps(values | {"errors": errors, "usage": asdict(checkup.usage)}))
    else:
        say(f"\n{checkup.usage}")
    if errors:
        raise Exit(1)
