"""Results that are read off the curve of another, with no further runs."""

import math

import attrs
import numpy as np

from rareq.host.schema import plain
from rareq.recipes.model import Model
from rareq.results.finding import LN10
from rareq.results.result import Result
from rareq.statistics.diagnostics import LEAST_EFFECTIVE
from rareq.statistics.judging import at_most_one, interval_of

_LEAST_EFFECTIVE_AS_GUIDE = 5
"""The effective sample size for a point that only guides a search, or is distrusted anyway."""
_SLOPE_DECADES = 1.0
"""The last decades of a curve whose slope extends it. Over less, noise would decide the slope."""


def _position(result: Result, value: float) -> int | None:
    """Where the value stands on the curve, if enough runs carry the estimate there.

    An estimate from a result that is not trusted is not trusted either, so it needs few.
    """
    least = LEAST_EFFECTIVE if result.trusted else _LEAST_EFFECTIVE_AS_GUIDE
    if (curve := result.curve) is None:
        return None
    at = int(np.argmin(abs(curve.values - value)))
    is_there = math.isclose(curve.values[at], value, rel_tol=1e-9, abs_tol=1e-300)
    return at if is_there and curve.effective_runs[at] >= least else None


def log10_at(result: Result, value: float) -> float | None:
    """The log of the estimate at another value, if the result's runs give one."""
    at = _position(result, value)
    return None if at is None or result.curve is None else math.log10(result.curve.means[at])


def read_off(result: Result, value: float, model: Model) -> Result | None:
    """The result for `model`, which has this value. It keeps the warnings of the runs."""
    if (at := _position(result, value)) is None or (curve := result.curve) is None:
        return None
    log_mean, error = math.log(curve.means[at]), float(curve.errors[at])
    return attrs.evolve(
        result,
        log10_probability=at_most_one(log_mean, error) / LN10,
        relative_error=error,
        interval=interval_of(log_mean, error, result.runs),
        hits=int(curve.hits[at]),
        relative_variance=error**2 * result.runs,
        asymptotic_efficiency=None,
        diagnostics=result.diagnostics | {"effective_runs": float(curve.effective_runs[at])},
        question=model.question(),
        level=model.level and int(model.level),
        figures=result.figures | plain(model.data_figures()),
    )


def crossing(result: Result, log10_target: float) -> float | None:
    """About the least value that meets the target. Beyond its end, the curve goes on straight."""
    if (curve := result.curve) is None:
        return None
    known = int(np.argmin(np.append(curve.effective_runs >= _LEAST_EFFECTIVE_AS_GUIDE, False)))
    values, logs = curve.values[:known], np.log10(curve.means[:known])
    if (logs <= log10_target).any():
        return float(values[np.argmax(logs <= log10_target)])
    if known < 2 or logs[0] == logs[-1]:
        return None
    back = max(int(np.argmax(logs < logs[-1] + _SLOPE_DECADES)) - 1, 0)
    slope = (logs[back] - logs[-1]) / (values[-1] - values[back])
    return float(values[-1] + min((logs[-1] - log10_target) / slope, values[-1]))
