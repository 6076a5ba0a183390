"""`compare`: several methods on one model, each with the same budget."""

from collections.abc import Iterable
from typing import Any

import attrs

from rareq.errors import Inapplicable, as_text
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
from rareq.results.result import Interrupted, Results


@attrs.frozen
class Comparison:
    """The `results` of the methods that ran, and why the `skipped` ones did not."""

    results: Results
    skipped: dict[str, str]

    def to_dict(self) -> dict[str, Any]:
        """The comparison as JSON data."""
        return {"format_version": 1, "results": self.results.to_dict(), "skipped": self.skipped}

    def __str__(self) -> str:
        reasons = [f"{name} does not apply: {reason}" for name, reason in self.skipped.items()]
        return as_text([*self.results._lines(), *reasons])

    def _repr_html_(self) -> str:
        return self.results._repr_html_(f"Not {n}: {why}" for n, why in self.skipped.items())


def compare(
    model: ModelLike,
    methods: Iterable[object] | None = None,
    *,
    level: int | None = None,
    max_seconds: float = 5.0,
    **settings: Any,
) -> Comparison:
    """Run `methods`, or all that apply, for up to `max_seconds` each.

    A method is anything that `estimate` takes, and `settings` are passed on to `estimate`.
    """
    loaded = load_model(model, level)
    skipped = {}
    if methods is None:
        fits = installed_methods(loaded)
        skipped = {name: fit for name, fit in fits.items() if isinstance(fit, str)}
        methods = [fit for fit in fits.values() if not (isinstance(fit, str) or only_chooses(fit))]
    results = Results()
    for method in [load_method(method) for method in methods]:
        own = settings | {"runs": None} if isinstance(method, Solver) else settings
        try:
            results.append(estimate(loaded, method=method, max_seconds=max_seconds, **own))
        except Inapplicable as refusal:
            skipped[name_of(method)] = str(refusal).split("does not apply: ", 1)[-1] or NO_REASON
        except Interrupted as interrupt:
            raise Interrupted(results + interrupt.results) from None
    return Comparison(results, skipped)
