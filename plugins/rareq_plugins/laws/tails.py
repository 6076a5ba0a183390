"""The tail of a sample, as a generalised Pareto law above a threshold (Pickands 1975)."""

import math
import warnings

import numpy as np

from rareq import Array, InputError
from rareq_plugins.laws.from_scipy import Scipy
from rareq_plugins.laws.sampler import Sampler

_FEWEST_VALUES, _FEWEST_IN_TAIL, _FEWEST_DISTINCT = 100, 25, 10
_LEAST_SHAPE, _LARGEST_SHAPE, _HEAVY_SHAPE, _ERRORS = -0.5, 0.95, 0.1, 1.7


def _excesses(values: Array) -> tuple[float, Array]:
    """The threshold, and by how much values pass it: a tenth of them, or 5·√n if that is fewer."""
    count = max(int(min(len(values) / 10, 5 * math.sqrt(len(values)))), _FEWEST_IN_TAIL)
    threshold = float(np.partition(values, -count - 1)[-count - 1])
    return threshold, np.sort(values[values > threshold]) - threshold


def _quick_fit(excesses: Array) -> tuple[float, float]:
    """The shape and the scale, by probability-weighted moments (Hosking and Wallis 1987)."""
    mean = float(excesses.mean())
    weighted = float(excesses @ (1 - (np.arange(len(excesses)) + 0.65) / len(excesses)))
    ratio = mean / (mean - 2 * weighted / len(excesses))
    return 2 - ratio, mean * (ratio - 1)


def looks_heavy(values: Array) -> bool:
    """Whether the largest values, or the larger half, clearly fall off more slowly than an
    exponential law's."""
    if len(values) < 2 * _FEWEST_IN_TAIL:
        return False
    middle = np.median(values)
    for excesses in (_excesses(values)[1], np.sort(values[values > middle]) - middle):
        least = max(_HEAVY_SHAPE, _ERRORS * math.sqrt(4 / 3 / max(len(excesses), 1)))
        if len(np.unique(excesses)) >= _FEWEST_DISTINCT and _quick_fit(excesses)[0] > least:
            return True
    return False


def with_pareto_tail(values: Array, is_resample: bool = False) -> tuple[Sampler, str]:
    """The sample up to the threshold and the fitted law above it; and that fit in words.

    A resample is never refused: its shape is held under 1, where the mean would become infinite.
    """
    from scipy import stats

    if len(values) < _FEWEST_VALUES:
        raise InputError(f"a tail needs {_FEWEST_VALUES} values, and there are {len(values)}")
    threshold, excesses = _excesses(values)
    if len(np.unique(excesses)) < (2 if is_resample else _FEWEST_DISTINCT):
        if is_resample:
            return Sampler.of_sample(values), ""
        raise InputError("the largest values are nearly all alike, so no tail can be fitted")
    unit = float(np.median(excesses))
    shape, scale = _quick_fit(excesses / unit)
    with warnings.catch_warnings(action="ignore"):
        shape, _, scale = stats.genpareto.fit(excesses / unit, max(shape, 0), floc=0, scale=scale)
    if shape >= 1 and not is_resample:
        raise InputError(
            f"the fitted tail has the shape {shape:.2f}, and from 1 up its mean is infinite. Look "
            "for outliers among the largest values, or leave out `tail`"
        )
    if shape < _LEAST_SHAPE:  # the likelihood has no proper peak there
        shape, scale = _LEAST_SHAPE, -_LEAST_SHAPE * 1.1 * excesses[-1] / unit
    shape = min(shape, _LARGEST_SHAPE) if is_resample else shape
    tail = Scipy("genpareto", c=float(shape), loc=threshold, scale=float(scale * unit))
    body = values[values <= threshold]
    parts = [Sampler.of_sample(body), tail.tilted(0.0)]
    words = f"a Pareto tail of shape {shape:.2f} above {threshold:.4g}"
    return Sampler.of_parts(np.log([len(body), len(excesses)]).tolist(), parts), words
