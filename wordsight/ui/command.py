"""The `ui` command."""

import os
from typing import Annotated

from typer import Option, Typer

from wordsight.app.cli.options import ModelFlags, open_agent, with_model_flags
from wordsight.errors import UsageError, import_extra

commands = Typer()


@commands.command()
@with_model_flags
def ui(
    flags: ModelFlags,
    host: Annotated[
        str, Option(help="Any other host needs WORDSIGHT_LOGIN=user:password, or --no-login.")
    ] = "127.0.0.1",
    port: Annotated[int, Option(min=1, max=65535)] = 7860,
    no_login: Annotated[bool, Option("--no-login", help="Let anyone who reaches the host use your LLM.")] = False,
) -> None:
    """Try every task in the browser."""
    user, _, password = os.environ.get("WORDSIGHT_LOGIN", "").partition(":")
    if bool(user) != bool(password):
        raise UsageError("WORDSIGHT_LOGIN must be user:password.")
    if host not in ("127.0.0.1", "localhost", "::1") and not (user or no_login):
        raise UsageError(f"Other machines may reach {host}. Set WORDSIGHT_LOGIN=user:password, or pass --no-login.")
    import_extra("gradio", "ui")
    from wordsight.ui.page import serve
    from wordsight.ui.parts import Agents

    with open_agent(flags) as agent:
        is_own_model = flags["llm"].startswith("hf:") or flags["llm"].lower().endswith(".gguf")
        agents = Agents(agent, flags.get("ocr"), is_own_model, flags["llm"] == "embedded")
        serve(agents, host, port, (user, password) if user else None)
