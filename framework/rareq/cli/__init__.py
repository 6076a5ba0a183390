"""The command line. Results go to standard output, progress and warnings to standard error."""

import gc
import os
import signal
import sys
import threading
from typing import NoReturn

import click

from rareq.cli.commands import group
from rareq.errors import InputError

BAD_INPUT, INTERRUPTED = 2, 130
_RARELY = 100_000
"""New objects between searches for garbage. Imports make many, and leave none."""


def main() -> NoReturn:
    """Run one command, and exit with its status."""
    gc.set_threshold(_RARELY)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        status = group(prog_name="rareq", standalone_mode=False) or 0
    except (InputError, click.ClickException) as error:
        message = error.format_message() if isinstance(error, click.ClickException) else error
        helps = isinstance(error, click.exceptions.NoArgsIsHelpError)
        click.echo(message if helps else f"rareq: error: {message}", err=True)
        status = BAD_INPUT
    except (KeyboardInterrupt, click.Abort):
        status = INTERRUPTED
    if status == INTERRUPTED or threading.active_count() > 1:
        # Native work that was given up would hold up the interpreter's shutdown, or crash it.
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)
    gc.freeze()  # or the shutdown would search all modules for garbage
    sys.exit(status)
