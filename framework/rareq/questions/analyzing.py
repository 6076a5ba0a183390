"""`analyze`: what theory says of a model, and how far its measured data pin that down."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rareq import destinations
from rareq.abilities.theoretical import Analysis
from rareq.files import File, handed_on, names_in
from rareq.host.loading import ANY_LEVEL, ModelLike, lacks_level, load_model
from rareq.host.schema import plain
from rareq.recipes.model import Model


def bootstrap(
    model: Model, seed: int, *figures: Callable[[Model], float | None]
) -> list[tuple[float, float]]:
    """The middle 95% of each figure over bootstrap resamples; empty without measured data."""
    generator = np.random.default_rng(seed)
    rows: list[list[Any]] = []
    for _ in range(model.resamples()):
        if (resampled := model.resample(generator)) is None:
            return []
        rows.append([figure(resampled) for figure in figures])
        if None in rows[-1]:
            return []
    ends = np.quantile(rows, [0.025, 0.975], axis=0, method="nearest")
    return [(float(low), float(high)) for low, high in ends.T]


def analyze(
    model: ModelLike,
    *,
    level: int | None = None,
    seed: int = 1,
    plot: File | None = None,
    force: bool = False,
) -> Analysis:
    """Loads, bottlenecks, the decay rate and whatever else the model knows without simulation.

    `plot` names a PNG or SVG file for the model's own picture, if it has one. `force` lets it
    replace a file that rareq did not write.
    """
    if plot is not None:
        destinations.check(plot, destinations.PICTURE, force)
    loaded = load_model(model, level or (ANY_LEVEL if lacks_level(model) else None))
    analysis = loaded.analyze()
    figures, lines = dict(analysis.figures), list(analysis.lines)
    for spread in bootstrap(loaded, seed, lambda resampled: resampled.decay_rate()):
        figures["decay_rate_range"] = spread
        if spread[0] < spread[1]:
            between = f"between {spread[0]:.4g} and {spread[1]:.4g} (95% of bootstrap resamples)"
            lines.append(f"The measurements fix the decay rate only to {between}.")
    figures["warnings"] = [{"code": n.code, "message": n.message} for n in loaded.notices()]
    if plot is not None:
        from rareq.results import plots

        figure = plots.blank()
        loaded.draw(figure.subplots(), seed)
        plots.finish(figure, plot, force)
    data = handed_on(plain(figures), names_in(plain(loaded)))
    return Analysis(data | {"format_version": 1}, lines)
