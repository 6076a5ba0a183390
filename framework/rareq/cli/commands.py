"""The commands. Each is a thin shell around the Python function of the same name."""

from typing import Any

import click

from rareq import words
from rareq.analyzing import analyze
from rareq.cli import options, output
from rareq.comparing import compare
from rareq.errors import InputError
from rareq.estimating import estimate
from rareq.listing import list_available
from rareq.loading import load_model
from rareq.model import MAX_LEVEL, Model
from rareq.result import SUFFIXES, Interrupted, Results
from rareq.scaffold import KINDS, new_plugin
from rareq.sizing import size
from rareq.testing import check_plugin


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="rareq")
@options.switches
def rareq() -> None:
    """Estimate how likely a network of queues is to overflow, however small that chance is."""


def _given(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if value is not None}


def _show_results(results: Results, several: bool, as_json: bool, model: Model) -> None:
    shown = results if several else results[0]
    output.show(as_json, shown.to_dict(), shown, model)
    output.warn(notice for result in results for notice in result.warnings)


@rareq.command("estimate")
@click.argument("file", metavar="MODEL")
@click.option("--level", metavar="N[,N...]", callback=options.levels, help="Replace the level.")
@options.method
@options.runs
@options.sampling
@click.option("--checkpoint", metavar="FILE", help="Save progress here, and resume from it.")
@options.plot
@click.option("--target", metavar="P", help="A probability to mark on the plot.")
@options.destination("--output", SUFFIXES, "Save the result, as JSON or CSV.")
@options.common
def _estimate(file: str, level: list[int] | None, as_json: bool, **settings: Any) -> int:
    """The probability of overflow, with its error bar."""
    plot, target, saved = (settings.pop(key) for key in ("plot", "target", "output"))
    if target is not None and words.log10_of(target) and plot is None:
        raise InputError("--target marks a plot, so it needs --plot; or use `rareq size`")
    model = load_model(file, level[0] if level else None)
    levels, status = level or [model.level], 0
    try:
        with output.progress(settings["relative_error"], settings["runs"]) as report:
            results = estimate(model, level=levels, progress=report, **settings)
    except Interrupted as interrupt:
        results, status = interrupt.results, 130
    _show_results(results, len(levels) > 1, as_json, model)
    if saved is not None:
        (results if len(levels) > 1 else results[0]).save(saved)
    if plot is not None and not status:
        results.plot(plot, target)
    return status


@rareq.command("size")
@click.argument("file", metavar="MODEL")
@click.option("--target", metavar="P", required=True, help="The probability to stay under.")
@options.method
@options.sampling
@options.plot
@options.common
def _size(file: str, target: str, plot: str | None, as_json: bool, **settings: Any) -> int:
    """The smallest level whose probability is at most a target."""
    model = load_model(file, MAX_LEVEL)
    try:
        with output.progress(settings["relative_error"]) as report:
            sizing = size(model, target, progress=report, **_given(settings))
    except Interrupted as interrupt:
        _show_results(interrupt.results, True, as_json, model)
        return 130
    output.show(as_json, sizing.to_dict(), sizing, model.at_level(sizing.level))
    output.warn(sizing.warnings)
    if plot is not None:
        sizing.plot(plot)
    return 0


@rareq.command("analyze")
@click.argument("file", metavar="MODEL")
@options.level
@options.seed
@options.plot
@options.common
def _analyze(file: str, level: int | None, as_json: bool, **settings: Any) -> None:
    """Loads, bottlenecks and the decay rate, by theory alone."""
    model = load_model(file, level)
    analysis = analyze(model, **settings)
    output.show(as_json, analysis.figures, analysis, model)
    output.warn(model.notices())


@rareq.command("compare")
@click.argument("file", metavar="MODEL")
@options.level
@click.option("--method", "methods", metavar="NAME", multiple=True, help="Only these methods.")
@options.runs
@options.sampling
@options.common
def _compare(
    file: str, level: int | None, methods: tuple[str, ...], as_json: bool, **settings: Any
) -> int:
    """Every method that applies, for up to 5 s each, side by side."""
    model = load_model(file, level)
    try:
        with output.progress(settings["relative_error"], settings["runs"]) as report:
            comparison = compare(model, methods or None, progress=report, **_given(settings))
    except Interrupted as interrupt:
        _show_results(interrupt.results, True, as_json, model)
        return 130
    output.show(as_json, comparison.to_dict(), comparison, model)
    output.warn(model.notices())
    return 0


@rareq.command("list")
@click.argument("file", metavar="[MODEL]", required=False)
@options.common
def _list(file: str | None, as_json: bool) -> None:
    """The installed models, methods, laws and plugins; with a model, which methods apply."""
    available = list_available(file)
    output.show(as_json, available, output.listing(available))


@rareq.command("new-plugin")
@click.argument("name")
@click.option("--kind", type=click.Choice(KINDS), default="method", help="What it provides.")
@options.common
def _new_plugin(name: str, kind: str, as_json: bool) -> None:
    """Write a folder NAME with a small working plugin."""
    folder = new_plugin(name, kind)
    steps = [f"pip install ./{name}", f"rareq check-plugin {name}"]
    text = "\n  ".join([f"Wrote the {kind} plugin {name}. Next:", *steps])
    output.show(as_json, {"name": name, "kind": kind, "folder": str(folder)}, text)


@rareq.command("check-plugin")
@click.argument("name")
@options.common
def _check_plugin(name: str, as_json: bool) -> int:
    """Test an installed plugin's laws, models and methods. Exits with 1 if a check fails."""
    report = check_plugin(name)
    output.show(as_json, report.to_dict(), report)
    return 0 if report.passed else 1
