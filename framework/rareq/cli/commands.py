"""The commands. Each is a thin shell around the Python function of the same name."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

import rareq
from rareq.cli import options, output
from rareq.cli.describing import Given
from rareq.cli.flags import ModelCommand
from rareq.cli.gate import Gate
from rareq.cli.outputs import may_replace
from rareq.host.loading import ANY_LEVEL, lacks_level, load_to_vary
from rareq.questions.scheduled import PLAN, PlanSizing
from rareq.results import tables, words
from rareq.scaffold import KINDS

T = TypeVar("T")


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="rareq")
@options.switches
def group() -> None:
    """Estimate how likely a network of queues is to overflow, however small that chance is."""


def _show_results(
    results: rareq.Results, several: bool, as_json: bool, model: rareq.Model | None
) -> None:
    shown = results if several else results[0]
    output.show(as_json, shown.to_dict(), shown, model)
    output.warn(notice for each in results for notice in each.warnings)


def _ask(
    question: Callable[..., T],
    model: rareq.Model,
    about: object,
    as_json: bool,
    settings: dict[str, Any],
) -> T:
    """The answer, with progress on the way. Ctrl-C prints the results so far, and exits."""
    given = {key: value for key, value in settings.items() if value is not None}
    try:
        with output.progress(given.get("relative_error"), given.get("runs")) as report:
            return question(model, about, progress=report, **given)
    except rareq.Interrupted as interrupt:
        is_open = question is rareq.size  # what it varies has a stand-in
        _show_results(interrupt.results, True, as_json, None if is_open else model)
        raise click.exceptions.Exit(130) from None


@group.command("estimate", cls=ModelCommand)
@options.model
@options.several_levels
@options.method
@options.runs
@options.sampling
@click.option("--checkpoint", metavar="FILE", help="Save progress here, and resume from it.")
@options.plot
@click.option("--target", metavar="P", help="A probability to mark on the plot.")
@click.option("--require", metavar="P", help="Exit with 0 only if the chance is surely at most P.")
@options.destination("--output", "Save the result, as JSON or CSV.")
@options.report
@options.common
def _estimate(level: list[int] | None, as_json: bool, **settings: Any) -> int:
    """The probability of overflow, with its error bar."""
    target = settings.pop("target")
    if target is not None and words.log10_of(target) and settings["plot"] is None:
        raise rareq.InputError("--target marks a plot, so it needs --plot; or use `rareq size`")
    required = settings.pop("require")
    gate = None if required is None else Gate.of(required)
    given = Given.taken_from(settings)
    model = given.load(level[0] if level else None)
    levels: Any = level or [None]
    files, status = given.outputs.sharing_time(settings), 0
    try:
        with output.progress(settings["relative_error"], settings["runs"]) as report:
            results = rareq.estimate(model, level=levels, progress=report, **settings)
    except rareq.Interrupted as interrupt:
        results, status = interrupt.results, 130
    _show_results(results, len(levels) > 1, as_json, model)
    files.write_results(results, len(levels) > 1, is_interrupted=bool(status))
    if not status:
        if files.plot is not None:
            results.plot(files.plot, target, force=files.force)
        model = model.at_level(max(level)) if level else model
        files.write_model(model)
        files.write_report(model, results, settings)
    return status or (gate.status(results) if gate else 0)


@group.command("size", cls=ModelCommand)
@options.model
@click.option("--target", metavar="P", required=True, help="The probability to stay under.")
@click.option("--vary", metavar="NAME", help="Such as level, servers, schedule or traffic.")
@click.option(
    "--level", type=options.whole_number, metavar="N", help="If something else is varied."
)
@options.method
@options.sampling
@options.plot
@options.destination("--output", "With --vary schedule, write the plan as CSV.")
@options.report
@options.common
def _size(target: str, level: int | None, as_json: bool, **settings: Any) -> None:
    """The least level, or other value, whose probability is at most a target."""
    given, is_level_kept = Given.taken_from(settings, PLAN), settings["vary"] not in (None, "level")
    if given.outputs.output is not None and settings["vary"] != "schedule":
        raise rareq.InputError(
            "--output writes a plan, so it goes with --vary schedule; or use --json"
        )
    if level is not None and not is_level_kept:
        raise rareq.InputError("size finds the level; --level goes with another --vary")
    if is_level_kept:
        given.check_level(level)
    model = given.checked(load_to_vary(given.source, settings["vary"], level))
    files = given.outputs.sharing_time(settings)
    sizing = _ask(rareq.size, model, target, as_json, settings)
    output.show(as_json, sizing.to_dict(), sizing, sizing.model)
    output.warn(sizing.warnings)
    if files.plot is not None:
        sizing.plot(files.plot, force=files.force)
    if isinstance(sizing, PlanSizing) and files.output is not None and sizing.value is not None:
        sizing.save(files.output, force=files.force)
    elif files.output is not None:
        click.echo(f"No plan is known to be safe, so {files.output} was not written.", err=True)
    if sizing.value is not None:
        files.write_model(sizing.model)
    elif files.save is not None:
        click.echo(f"No value is known to be safe, so {files.save} was not written.", err=True)
    files.write_report(sizing.model, sizing, settings)


@group.command("analyze", cls=ModelCommand)
@options.model
@options.level
@options.seed
@options.plot
@options.common
def _analyze(level: int | None, as_json: bool, **settings: Any) -> None:
    """Loads, bottlenecks and the decay rate, by theory alone."""
    given = Given.taken_from(settings)
    model = given.load(level or (ANY_LEVEL if lacks_level(given.source) else None))
    analysis = rareq.analyze(model, plot=given.outputs.plot, force=given.outputs.force, **settings)
    output.show(as_json, analysis.figures, analysis, model)
    output.warn(model.notices())
    given.outputs.write_model(model if level else given.source)


@group.command("compare", cls=ModelCommand)
@options.model
@options.several_levels
@click.option("--method", "methods", metavar="NAME", multiple=True, help="Only these methods.")
@options.runs
@options.sampling
@options.destination("--output", "Write the table, as .csv, .md or .tex.")
@options.destination("--plot", "Draw relative variance against level, as PNG or SVG.")
@options.report
@options.common
def _compare(
    level: list[int] | None, methods: tuple[str, ...], as_json: bool, **settings: Any
) -> None:
    """Every method that applies, for up to 5 s each, side by side."""
    given = Given.taken_from(settings, tables.TABLE)
    model, files = given.load(max(level) if level else None), given.outputs
    comparison = _ask(rareq.compare, model, methods or None, as_json, settings | {"level": level})
    output.show(as_json, comparison.to_dict(), comparison, model)
    output.warn(model.notices())
    if files.output is not None and may_replace(files.output, comparison.results):
        comparison.save(files.output, force=files.force)
    if files.plot is not None and may_replace(files.plot, comparison.results):
        comparison.plot(files.plot, force=files.force)
    files.write_model(model)
    files.write_report(model, comparison, settings)


@group.command("list")
@click.argument("file", metavar="[MODEL]", required=False)
@options.common
def _list(file: str | None, as_json: bool) -> None:
    """What the installed plugins provide; with a model, which methods apply, and its sources."""
    available = rareq.list_available(file)
    output.show(as_json, available, output.listing(available))


@group.command("new-plugin")
@click.argument("name")
@click.option("--kind", type=click.Choice(KINDS), default="method", help="What it provides.")
@options.common
def _new_plugin(name: str, kind: str, as_json: bool) -> None:
    """Write a folder NAME with a small working plugin."""
    folder = rareq.new_plugin(name, kind)
    steps = [f"pip install ./{name}", f"rareq check-plugin {name}"]
    text = "\n  ".join([f"Wrote the {kind} plugin {name}. Next:", *steps])
    output.show(as_json, {"name": name, "kind": kind, "folder": str(folder)}, text)


@group.command("check-plugin")
@click.argument("name")
@options.common
def _check_plugin(name: str, as_json: bool) -> int:
    """Test all that an installed plugin provides. Exits with 1 if a check fails."""
    report = rareq.check_plugin(name)
    output.show(as_json, report.to_dict(), report)
    return 0 if report.passed else 1
