"""The options that several commands share."""

import contextlib
import decimal
import functools
import os
import tomllib
from collections.abc import Callable, Iterable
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


def levels(_: click.Context, __: click.Parameter, text: str | None) -> list[int] | None:
    """One level, or several with commas between."""
    return None if text is None else [whole_number(part) for part in text.split(",")]


def _settings(_: click.Context, __: click.Parameter, pairs: tuple[str, ...]) -> dict[str, object]:
    found: dict[str, object] = {}
    for pair in pairs:
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not equals or key in found:
            raise click.BadParameter(f"'{pair}' must be KEY=VALUE, and each key may be set once")
        found[key] = _value(text)
    return found


def _value(text: str) -> object:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        if "," in text:
            return [_value(part) for part in text.strip("[]").split(",")]
    try:
        return float(text)
    except ValueError:
        return text


def switch_off(names: Iterable[str]) -> None:
    """Leave these plugins out, in this process and in those that it starts."""
    before = os.environ.get(DISABLE, "").split(",")
    os.environ[DISABLE] = ",".join(filter(None, dict.fromkeys([*before, *names])))


def _disable(_: click.Context, __: click.Parameter, names: tuple[str, ...]) -> None:
    if names:
        switch_off(names)
        known = [plugin.name for plugin in registry().plugins]
        for name in ",".join(names).split(","):
            if name not in known:
                raise InputError(f"--disable-plugin: no plugin '{name}'; {suggestion(name, known)}")


def _interpret(_: click.Context, __: click.Parameter, chosen: bool) -> None:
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
several_levels = click.option(
    "--level", metavar="N[,N...]", callback=levels, help="Replace the level."
)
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
model = _together(
    click.argument("file", metavar="[MODEL]", required=False),
    destination("--save", "Write the model of the flags as a file."),
    click.option(
        "--force", is_flag=True, help="Let outputs replace files that rareq did not write."
    ),
)
