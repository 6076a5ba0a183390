"""The tail of a sample, as a generalised Pareto law above a threshold (Pickands 1975)."""

import math
import warnings

import numpy as np

from rareq import Array, InputError
from rareq_plugins.laws.from_scipy import Scipy
from rareq_plugins.laws.sampler import Sampler

_MIN_VALUES = 100
"""The smallest sample that gets a fitted tail. The tail is then already a quarter of it."""
_MIN_EXCESSES = 25
"""The fewest values that are taken as the tail, from which two parameters must be fitted."""
_MIN_DISTINCT = 10
"""With fewer distinct excesses, the tail is too coarsely rounded for a continuous law."""
_MIN_SHAPE = -0.5
"""The lowest fitted shape. Below it, maximum likelihood is no longer regular."""
_MAX_RESAMPLED_SHAPE = 0.95
"""The cap on a resample's shape, a little under 1, where the mean becomes infinite."""
_HEAVY_SHAPE = 0.1
"""A tail looks heavy only above this shape. An exponential tail has the shape 0."""
_STANDARD_ERRORS = 1.7
"""Its shape must also be this many standard errors above 0: a one-sided test at about 5%."""
_END_MARGIN = 1.1
"""A tail that is held at `_MIN_SHAPE` ends at this multiple of the largest excess, just past it."""


def _excesses(values: Array) -> tuple[float, Array]:
    """The threshold and the sorted excesses over it: a tenth of the values, or 5·√n if fewer."""
    count = max(int(min(len(values) / 10, 5 * math.sqrt(len(values)))), _MIN_EXCESSES)
    threshold = float(np.partition(values, -count - 1)[-count - 1])
    return threshold, np.sort(values[values > threshold]) - threshold


def _moment_fit(excesses: Array) -> tuple[float, float]:
    """The shape and the scale, by probability-weighted moments (Hosking and Wallis 1987)."""
    mean = float(excesses.mean())
    weighted = float(excesses @ (1 - (np.arange(len(excesses)) + 0.65) / len(excesses)))
    ratio = mean / (mean - 2 * weighted / len(excesses))
    return 2 - ratio, mean * (ratio - 1)


def looks_heavy(values: Array) -> bool:
    """Whether a sample's tail clearly falls off more slowly than an exponential law's.

    The shape is tested both for the largest values and for the larger half.
    """
    if len(values) < 2 * _MIN_EXCESSES:
        return False
    middle = np.median(values)
    for excesses in (_excesses(values)[1], np.sort(values[values > middle]) - middle):
        least = max(_HEAVY_SHAPE, _STANDARD_ERRORS * math.sqrt(4 / 3 / max(len(excesses), 1)))
        if len(np.unique(excesses)) >= _MIN_DISTINCT and _moment_fit(excesses)[0] > least:
            return True
    return False


def with_pareto_tail(values: Array, is_resample: bool = False) -> tuple[Sampler, str]:
    """The sample up to the threshold with the fitted law above it, and that fit in words.

    The fit is by maximum likelihood (peaks over threshold). A bootstrap resample is never refused:
    its shape is held under 1, where the mean would become infinite.
    """
    from scipy import stats

    if len(values) < _MIN_VALUES:
        raise InputError(f"a tail needs {_MIN_VALUES} values, and there are {len(values)}")
    threshold, excesses = _excesses(values)
    if len(np.unique(excesses)) < (2 if is_resample else _MIN_DISTINCT):
        if is_resample:
            return Sampler.of_sample(values), ""
        raise InputError("the largest values are nearly all alike, so no tail can be fitted")
    unit = float(np.median(excesses))
    shape, scale = _moment_fit(excesses / unit)
    with warnings.catch_warnings(action="ignore"):
        shape, _, scale = stats.genpareto.fit(excesses / unit, max(shape, 0), floc=0, scale=scale)
    if shape >= 1 and not is_resample:
        raise InputError(
            f"the fitted tail has the shape {shape:.2f}, and from 1 up its mean is infinite. Look "
            "for outliers among the largest values, or leave out `tail`"
        )
    if shape < _MIN_SHAPE:  # the likelihood has no proper peak there
        shape, scale = _MIN_SHAPE, -_MIN_SHAPE * _END_MARGIN * excesses[-1] / unit
    shape = min(shape, _MAX_RESAMPLED_SHAPE) if is_resample else shape
    tail = Scipy("genpareto", c=float(shape), loc=threshold, scale=float(scale * unit))
    body = values[values <= threshold]
    parts = [Sampler.of_sample(body), tail.tilted(0.0)]
    words = f"a Pareto tail of shape {shape:.2f} above {threshold:.4g}"
    return Sampler.of_parts(np.log([len(body), len(excesses)]).tolist(), parts), words
