"""The `wordsight` command."""

import atexit
import gc
import io
import logging
import sys
import warnings

from wordsight.app.cli import app
from wordsight.app.cli.printing import say
from wordsight.errors import UsageError, WordsightError, missing_extra
from wordsight.ui.command import commands

app.add_typer(commands)


def main() -> None:
    # PyTorch's imports make a million objects that never die, and scanning them again and again takes seconds.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # Windows gives a file or a pipe a code page, which lacks most letters
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.getLogger("wordsight").addHandler(logging.StreamHandler())
    logging.getLogger("wordsight").propagate = False
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(prog_name="wordsight")
    except WordsightError as error:
        say(f"Error: {error}", error=True)
        sys.exit(2 if isinstance(error, UsageError) else 1)
    except ModuleNotFoundError as error:  # in wordsight-slim, most commands meet one
        say(f"Error: {missing_extra(str(error.name).partition('.')[0], 'full')}", error=True)
        sys.exit(1)
    except OSError as error:
        say(f"Error: {error.filename or 'output'}: {error.strerror or error}.", error=True)
        sys.exit(1)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    say(f"Warning: {message}", error=True)


if __name__ == "__main__":
    main()
