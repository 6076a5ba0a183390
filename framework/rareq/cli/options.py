"""The options that several commands share."""

import contextlib
import decimal
import functools
import os
import tomllib
from collections.abc import Callable
from typing import Any

import click

from rareq.errors import InputError, suggestion
from rareq.host.registry import DISABLE, registry

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def whole_number(text: str) -> int:
    """An integer that may be written as 1e6 or 1_000_000."""
    with contextlib.suppress(ValueError):
        if float(text).is_integer():
            return int(decimal.Decimal(text))
    raise click.BadParameter(f"'{text}' is not a whole number")


def levels(_: Any, __: Any, text: str | None) -> list[int] | None:
    """One level, or several with commas between."""
    return None if text is None else [whole_number(part) for part in text.split(",")]


def _settings(_: Any, __: Any, pairs: tuple[str, ...]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for pair in pairs:
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not equals or key in found:
            raise click.BadParameter(f"'{pair}' must be KEY=VALUE, and each key may be set once")
        found[key] = _value(text)
    return found


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        if "," in text:
            return [_value(part) for part in text.strip("[]").split(",")]
    try:
        return float(text)
    except ValueError:
        return text


def _disable(_: Any, __: Any, names: tuple[str, ...]) -> None:
    if names:
        os.environ[DISABLE] = ",".join([os.environ.get(DISABLE, ""), *names])
        known = [plugin.name for plugin in registry().plugins]
        for name in ",".join(names).split(","):
            if name not in known:
                raise InputError(f"--disable-plugin: no plugin '{name}'; {suggestion(name, known)}")


def _interpret(_: Any, __: Any, chosen: bool) -> None:
    if chosen:
        os.environ["RAREQ_INTERPRET"] = "1"


def destination(name: str, help: str) -> Decorator:
    """An option for a file to write."""
    return click.option(name, metavar="FILE", help=help)


def _together(*decorators: Decorator) -> Decorator:
    return lambda command: functools.reduce(lambda f, wrap: wrap(f), decorators[::-1], command)


_DISABLED = "Do not load this plugin."
_switch = functools.partial(click.option, expose_value=False)
switches = _together(
    _switch("--disable-plugin", metavar="NAME", multiple=True, callback=_disable, help=_DISABLED),
    _switch("--interpret", is_flag=True, callback=_interpret, help="Compile nothing, to debug."),
)
common = _together(click.option("--json", "as_json", is_flag=True, help="Print JSON."), switches)
level = click.option("--level", type=whole_number, metavar="N", help="Replace the file's level.")
seed = click.option("--seed", type=click.IntRange(0), default=1, help="The random seed.  [1]")
runs = click.option("--runs", type=whole_number, metavar="R", help="Make exactly this many runs.")
plot = destination("--plot", "Draw a picture, as PNG or SVG.")
_set = functools.partial(click.option, multiple=True, callback=_settings)
method = _together(
    click.option("--method", metavar="NAME", default="auto", help="See `rareq list`.  [auto]"),
    _set("--set", "options", metavar="KEY=VALUE", help="An option of the method."),
)
sampling = _together(
    click.option("--relative-error", type=float, help="Standard error over estimate.  [0.01]"),
    click.option("--max-seconds", type=float, help="A time limit, apart from compiling."),
    seed,
    click.option("--workers", type=int, help="Threads.  [one for each core]"),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
)
report = destination("--report", "Write one page to hand on, as HTML.")
_LOG = "A log, FILE[:COLUMN], or a rate such as 20/s."
_TIMES = "Times, FILE[:COLUMN], or a mean such as 50ms. The log's own stay with their rows."
model = _together(
    click.argument("file", metavar="[MODEL]", required=False),
    click.option("--arrivals", metavar="TEXT", help=f"In place of a MODEL. {_LOG}"),
    click.option("--service", metavar="TEXT", help=f"With --arrivals. {_TIMES}"),
    click.option("--servers", type=whole_number, metavar="N", help="With --arrivals.  [1]"),
    click.option("--resolution", type=float, metavar="S", help="The tick of the log's clock."),
    click.option("--measure", metavar="NAME", help="With --arrivals.  [arrival, or wait]"),
    click.option("--deadline", metavar="TIME", help="With --arrivals, such as 250ms."),
    click.option("--patience", metavar="TIME", help="With --arrivals: its mean, such as 2min."),
    click.option("--independent", is_flag=True, default=None, help="Part durations from rows."),
    destination("--save", "Write the model of these flags as a file."),
    click.option(
        "--force", is_flag=True, help="Let outputs replace files that rareq did not write."
    ),
)
