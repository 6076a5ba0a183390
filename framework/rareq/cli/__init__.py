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

BAD_INPUT = 2
"""The exit status for input that cannot be used, as is usual for a usage error."""
INTERRUPTED = 130
"""The exit status after Ctrl-C: 128 + SIGINT, as shells report it."""
_GC_THRESHOLD = 100_000
"""New objects between garbage collections. It is high, as imports make many and leave none."""


def main() -> NoReturn:
    """Run one command, and exit with its status."""
    gc.set_threshold(_GC_THRESHOLD)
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
