"""Runs the checks on all that a plugin registers, with the examples that it gives."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import attrs

from rareq.errors import InputError, suggestion
from rareq.host import hooks, loading, schema
from rareq.host.registry import registry
from rareq.testing.checks import method_checks, model_checks
from rareq.testing.laws import Check, law_checks


@attrs.frozen
class Outcome:
    """One check on one `subject`, with its `problem` if it failed."""

    subject: str
    check: str
    problem: str | None = None

    def __str__(self) -> str:
        return ": ".join(filter(None, attrs.astuple(self)))


@attrs.frozen
class Report:
    """What `check_plugin` found."""

    plugin: str
    outcomes: tuple[Outcome, ...]

    @property
    def passed(self) -> bool:
        """Whether every check passed."""
        return all(outcome.problem is None for outcome in self.outcomes)

    def to_dict(self) -> dict[str, Any]:
        """The report as JSON data."""
        return {"format_version": 1, "passed": self.passed, **attrs.asdict(self)}

    def __str__(self) -> str:
        lines = [f"{'FAIL' if o.problem else 'ok  '} {o}" for o in self.outcomes]
        return "\n".join([*lines, f"Plugin {self.plugin} {'passed' if self.passed else 'FAILED'}."])


def check_plugin(name: str) -> Report:
    """Check everything that an installed plugin registers."""
    plugins = {plugin.name: plugin for plugin in registry().plugins}
    if name not in plugins:
        raise InputError(f"no plugin '{name}' is installed; {suggestion(name, plugins)}")
    if (plugin := plugins[name]).disabled:
        raise InputError(f"plugin '{name}' is switched off")
    outcomes = [Outcome(f"plugin {name}", "loads", plugin.error)]
    for kind, entries in plugin.entries.items():
        outcomes += [outcome for entry in entries for outcome in _outcomes(kind, entry)]
    return Report(name, tuple(outcomes))


def assert_conforms(name: str) -> None:
    """For a pytest test: fail, with the report, unless the plugin passes every check."""
    if not (report := check_plugin(name)).passed:
        raise AssertionError(str(report))


def _outcomes(kind: str, entry: hooks.Entry) -> Iterator[Outcome]:
    examples = entry.examples or (_fitting_examples(entry) if kind == "method" else [{}])
    if not examples:
        yield Outcome(f"{kind} {entry.name}", "has an example", "give its Entry some examples")
    for number, example in enumerate(examples, 1):
        subject = f"{kind} {entry.name}" + (f", example {number}" if len(examples) > 1 else "")
        checks: list[Check] = []
        if problem := _problem(lambda: checks.extend(_checks(kind, entry, example))):  # noqa: B023
            yield Outcome(subject, "builds from its Entry's example", problem)
        for name, check in checks:
            yield Outcome(subject, name, _problem(check))


def _checks(kind: str, entry: hooks.Entry, example: Any) -> list[Check]:
    if kind == "method":
        return method_checks(loading.load_method(entry.name), loading.load_model(example))
    if (trial := registry().kinds[kind].trial) is not None:
        return model_checks(loading.load_model(trial({kind: entry.name} | example)))
    if kind == hooks.SHORTHAND.name:
        return []
    thing = schema.build(entry.factory, {k: v for k, v in example.items() if k != kind}, Path.cwd())
    if kind in ("law", "model"):
        return law_checks(thing) if kind == "law" else model_checks(thing)
    return thing.checks() if hasattr(thing, "checks") else []


def _fitting_examples(entry: hooks.Entry) -> list[Any]:
    """For a method that names none: the installed models' own examples to which it applies."""
    models = registry().entries["model"]
    examples = [{**e, "model": name} for name, (found, _) in models.items() for e in found.examples]

    def require_fit(example: Any) -> None:
        if refusal := loading.load_method(entry.name).refusal(loading.load_model(example)):
            raise InputError(refusal)

    return [example for example in examples if not _problem(require_fit, example)]


def _problem(check: Callable[..., None], *arguments: Any) -> str | None:
    try:
        check(*arguments)
    except (AssertionError, InputError) as failure:
        return str(failure) or "an assertion failed"
    except Exception as error:  # whatever a plugin raises is a finding, and not a crash
        return f"it raised {error!r}"
    return None
