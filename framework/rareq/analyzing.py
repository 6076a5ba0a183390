"""`analyze`: what theory says of a model, and how far its measured data pin that down."""

import os

import numpy as np

from rareq.loading import ModelLike, load_model
from rareq.model import Analysis, Model
from rareq.running.clock import Deadline
from rareq.schema import plain

RESAMPLES, _LEAST_RESAMPLES, _BOOTSTRAP_SECONDS = 400, 40, 5.0


def decay_rate_range(model: Model, seed: int) -> tuple[float, float] | None:
    """The middle 95% of the decay rate over bootstrap resamples; None without measured data.

    A large sample gets fewer resamples, as each takes long and the range is narrow.
    """
    generator, deadline = np.random.default_rng(seed), Deadline(_BOOTSTRAP_SECONDS)
    rates: list[float] = []
    while len(rates) < (RESAMPLES if deadline.left() else _LEAST_RESAMPLES):
        resampled = model.resample(generator)
        if resampled is None or (rate := resampled.decay_rate()) is None:
            return None
        rates.append(rate)
    low, high = np.quantile(rates, [0.025, 0.975], method="nearest")
    return float(low), float(high)


def analyze(
    model: ModelLike,
    *,
    level: int | None = None,
    seed: int = 1,
    plot: str | os.PathLike[str] | None = None,
) -> Analysis:
    """Loads, bottlenecks, the decay rate and whatever else the model knows without simulation.

    `plot` names a PNG or SVG file for the model's own picture, if it has one.
    """
    loaded = load_model(model, level)
    analysis = loaded.analyze()
    figures, lines = dict(analysis.figures), list(analysis.lines)
    if (spread := decay_rate_range(loaded, seed)) is not None:
        figures["decay_rate_range"] = spread
        lines.append(
            f"The measurements fix the decay rate only to between {spread[0]:.4g} and "
            f"{spread[1]:.4g} (95% of bootstrap resamples)."
        )
    figures["warnings"] = [{"code": n.code, "message": n.message} for n in loaded.notices()]
    if plot is not None:
        from rareq import plots

        plots.finish(plots.of_model(loaded, seed), plot)
    return Analysis(plain(figures) | {"format_version": 1}, lines)
