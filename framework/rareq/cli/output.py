"""What the commands print."""

import contextlib
import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import click

from rareq import Model, Notice, Tally
from rareq.errors import as_text, printable
from rareq.results import words

if TYPE_CHECKING:
    from rich.progress import Progress

_QUIET_SECONDS = 1.5
"""No progress bar appears for this long, so that a quick answer comes without a flicker."""
_LOG_SECONDS = 5.0
"""The time between lines of progress where there is no terminal, so that a log stays short."""


def show(as_json: bool, data: object, text: object, model: Model | None = None) -> None:
    """A result, for a program or for a person."""
    if as_json:
        click.echo(json.dumps(data, indent=2, allow_nan=False))
    else:
        lines = str(text).split("\n")
        click.echo(as_text([*model.describe(), "", *lines] if model else lines))


def warn(notices: Iterable[Notice]) -> None:
    """Each warning, once."""
    for message in dict.fromkeys(notice.message for notice in notices):
        click.echo(f"warning: {printable(message)}", err=True)


@contextlib.contextmanager
def progress(error: float | None, runs: int | None = None) -> Iterator[Callable[[Tally], None]]:
    """A bar for long runs on a terminal, and an occasional line elsewhere."""
    terminal = sys.stderr.isatty()
    due = time.perf_counter() + (_QUIET_SECONDS if terminal else _LOG_SECONDS)
    bar: Progress | None = None

    def report(tally: Tally) -> None:
        nonlocal due, bar
        if time.perf_counter() < due:
            return
        due = time.perf_counter() + (0.2 if terminal else _LOG_SECONDS)
        done = min(tally.runs / runs if runs else ((error or 0.01) / tally.relative_error) ** 2, 1)
        state = f"relative error {words.percent(tally.relative_error)}" if tally.hits else "no hit"
        text = f"{tally.runs:,} runs, {state}"
        if not terminal:
            click.echo(f"{done:4.0%}  {text}", err=True)
            return
        if bar is None:
            from rich.console import Console
            from rich.progress import Progress

            bar = Progress(console=Console(stderr=True), transient=True)
            bar.add_task("", total=1)
            bar.start()
        bar.update(bar.task_ids[0], completed=done, description=text)

    try:
        yield report
    finally:
        if bar is not None:
            bar.stop()


def listing(available: dict[str, list[dict[str, Any]]]) -> str:
    """The text of `rareq list`."""
    lines = []
    for kind in [kind for kind in available if kind not in ("plugins", "sources")]:
        lines.append(kind.capitalize())
        for item in available[kind]:
            lines.append(f"  {item['name']}: {item['summary']} [plugin {item['plugin']}]")
            if "applies" in item:
                verdict = f"does not apply: {item['reason']}" if item["reason"] else "applies"
                lines.append(f"      {verdict}")
                continue
            for option in item["options"]:
                default = "" if option["default"] is None else f" = {json.dumps(option['default'])}"
                explained = f": {option['help']}" if option["help"] else ""
                lines.append(f"      {option['name']}{default}{explained}")
            if item["citation"]:
                lines.append(f"      see {item['citation']}")
        lines.append("")
    lines.append("Plugins")
    for plugin in available["plugins"]:
        state = "switched off" if plugin["disabled"] else plugin["summary"]
        state = f"NOT LOADED: {plugin['error']}" if "error" in plugin else state
        lines.append(f"  {plugin['name']} ({plugin['distribution']} {plugin['version']}): {state}")
    if "sources" in available:
        lines += ["", "Sources of randomness, by the number that a tilt gets"]
    for source in available.get("sources", ()):
        law = f": {source['law']}" if source["law"] else ""
        law += f"; mean {source['mean']:.4g}" if isinstance(source["mean"], float) else ""
        lines.append(f"  {source['number']}  {source['name']}{law}")
    return as_text(lines)
