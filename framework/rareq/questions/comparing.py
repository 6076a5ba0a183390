"""`compare`: several methods on one model, at one level or several, each with the same budget."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import attrs

from rareq.errors import Inapplicable, InputError, as_text
from rareq.files import File
from rareq.host.loading import (
    NO_REASON,
    ModelLike,
    installed_methods,
    load_method,
    load_model,
    name_of,
)
from rareq.questions.estimating import estimate
from rareq.recipes.method import Solver, only_chooses
from rareq.recipes.model import Model
from rareq.results import tables
from rareq.results.result import Interrupted, Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@attrs.frozen
class Comparison:
    """The `results` of the methods that ran, and why the `skipped` ones did not."""

    results: Results
    skipped: dict[str, str]

    def to_dict(self) -> dict[str, Any]:
        """The comparison as JSON data."""
        return {"format_version": 1, "results": self.results.to_dict(), "skipped": self.skipped}

    def table(self, format: str = "markdown") -> str:
        """The results as a table for a paper: "markdown", "latex" or "csv"."""
        return tables.text_of(self.results, format)

    def save(self, file: File, *, force: bool = False) -> None:
        """Write that table, as the file's suffix says: .md, .tex or .csv."""
        tables.save(self.results, file, force)

    def plot(self, file: File | None = None, *, force: bool = False) -> "Figure":
        """A matplotlib figure of relative variance against level, saved as PNG or SVG if named."""
        from rareq.results import plots

        labelled = zip(tables.labels(self.results), self.results, strict=True)
        points = [(label, result.level or 0, result) for label, result in labelled]
        return plots.finish(plots.variances(list(points)), file, force)

    def __str__(self) -> str:
        reasons = [f"{name} does not apply: {reason}" for name, reason in self.skipped.items()]
        return as_text([*self.results._lines(), *reasons])

    def _repr_html_(self) -> str:
        return self.results._repr_html_(f"Not {n}: {why}" for n, why in self.skipped.items())


def compare(
    model: ModelLike,
    methods: Iterable[object] | None = None,
    *,
    level: int | Iterable[int] | None = None,
    max_seconds: float = 5.0,
    **settings: Any,
) -> Comparison:
    """Run `methods`, or all that apply, for up to `max_seconds` each, at each level.

    A method is anything that `estimate` takes, and `settings` are passed on to `estimate`.
    """
    levels: list[Any] = list(level) if isinstance(level, Iterable) else [level]
    if not levels:
        raise InputError("level: give at least one")
    first, chosen = load_model(model, levels[0]), methods and list(map(load_method, methods))
    results, refusals = Results(), dict[str, dict[int, str]]()
    for own in [first, *(first.at_level(other) for other in levels[1:])]:
        found, skipped = _at_one_level(own, chosen, results, max_seconds=max_seconds, **settings)
        results += found
        for name, reason in skipped.items():
            refusals.setdefault(name, {})[own.level] = reason
    return Comparison(results, {name: _reason(own, levels) for name, own in refusals.items()})


def _at_one_level(
    model: Model, methods: Any, earlier: Results, **settings: Any
) -> tuple[Results, dict[str, str]]:
    """The results, and why each other method does not apply. Ctrl-C hands on the `earlier` too."""
    results, skipped = Results(), {}
    if methods is None:
        fits = installed_methods(model)
        skipped = {name: fit for name, fit in fits.items() if isinstance(fit, str)}
        methods = [fit for fit in fits.values() if not (isinstance(fit, str) or only_chooses(fit))]
    for method in methods:
        own = settings | {"runs": None} if isinstance(method, Solver) else settings
        try:
            results.append(estimate(model, method=method, **own))
        except Inapplicable as refusal:
            skipped[name_of(method)] = str(refusal).split("does not apply: ", 1)[-1] or NO_REASON
        except Interrupted as interrupt:
            raise Interrupted(earlier + results + interrupt.results) from None
    return results, skipped


def _reason(by_level: dict[int, str], levels: list[Any]) -> str:
    """The first refusal, with the levels if it does not hold at all of them."""
    reason = next(iter(by_level.values()))
    is_everywhere = len(by_level) == len(set(levels))
    return reason if is_everywhere else f"at level {', '.join(map(str, by_level))}, {reason}"
