"""Fits two tails to the largest values of a sample: the likeliest one, and a cautious one.

The method is peaks over threshold (Davison and Smith 1990). A tail is exponential unless a score
test shows that it is heavier. Only then does the cautious tail differ: it has the upper 95% limit
of the shape. Both keep the sample's mean, and so the load.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np

from rareq import Array, InputError
from rareq_plugins.laws.tails.tail import LEAST_HEAVY_SHAPE, Tail

_FEWEST_EXCESSES = 10
"""A shape is fitted to at least so many values, or to half of a sample that has fewer."""
_FEWEST_DISTINCT = 5
"""With fewer distinct values among the largest, durations are a few fixed times, with no tail."""
_TIES_OF_A_CAP = 5
"""A largest value that occurs so often, and more often than the next, is a limit: a timeout."""
_SCORE_LIMIT = 2.0
"""The score test finds a tail heavy at so many standard errors, which is a level of about 2%."""
_UPPER_LIMIT = 1.64
"""The standard errors from a shape to its upper 95% limit."""
_HEAVIEST_SHAPE = 0.9
"""The cap on a shape, a little under 1, where the mean would become infinite."""
_FEWEST_TO_TEST = 100
"""In a smaller sample the score test would miss most heavy tails, so it cannot clear one."""
_MISFIT = 1.36
"""The limit of Kolmogorov's statistic. A right law with fitted parameters passes 199 in 200."""
_LEAST_CHANCE_OF_LARGEST = 0.002
"""A tail that makes the sample's largest values less likely than this does not account for them."""
_LARGEST_TESTED = 40
"""So many are tested one by one. Kolmogorov's test would overlook a group of that size."""
_STRAY_FACTOR = 3.0
"""Values that lie so many times as far above the threshold as the next are strays: rare stalls."""
_STRAY_SHAPE = 0.5
"""The cautious shape above strays, which are too few to show one: the variance is infinite."""
_RATIOS = np.geomspace(1e-3, 1e4, 200)
"""The ratios of shape to scale that are tried, in units of the mean excess."""

_FEWEST_FOR_PARETO = 100
"""The smallest sample for `tail = "pareto"`. The tail is then already a quarter of it."""
_FEWEST_PARETO_EXCESSES = 25
"""That fit takes at least so many values."""
_LIGHTEST_SHAPE = -0.5
"""Its lowest shape. Below it, maximum likelihood is no longer regular."""
_END_MARGIN = 1.1
"""A tail that is held at that shape ends at this multiple of the largest excess, just past it."""


class Tails(NamedTuple):
    """The two tails of a sample, above one threshold."""

    fitted: Tail
    cautious: Tail


def _usual_count(size: int) -> int:
    """How many of the largest values make the tail: a tenth, or 5·√n if that is fewer."""
    return int(min(size / 10, 5 * math.sqrt(size)))


def _above(ordered: Array, count: int) -> tuple[float, Array]:
    """The threshold under the `count` largest values, and the excesses over it, in rising order."""
    threshold = float(ordered[-count - 1])
    return threshold, ordered[np.searchsorted(ordered, threshold, "right") :] - threshold


def by_default(ordered: Array) -> Tails | None:
    """The tails of a sorted sample; None if its largest values are fixed times or a limit.

    Where the largest values are of several kinds, no one law fits them. Then the threshold rises.
    """
    count = min(max(_usual_count(len(ordered)), _FEWEST_EXCESSES), len(ordered) // 2)
    if count < 2 or _is_capped(ordered):
        return None
    if 1 < (strays := _stray_count(ordered, count)) <= count / 4:  # a fit would smooth them away
        return _above_strays(ordered, strays)
    is_half_heavy = _is_heavy(_above(ordered, len(ordered) // 2)[1])
    while True:
        threshold, excesses = _above(ordered, count)
        if len(np.unique(excesses)) < min(_FEWEST_DISTINCT, count):
            return _of_few_values(ordered, count)
        is_heavy = is_half_heavy or _is_heavy(excesses)
        tails = _with_mean_kept(threshold, excesses, len(ordered), is_heavy)
        if _fits(tails.fitted, excesses):
            return tails
        if count < 2 * _FEWEST_EXCESSES:
            strays = _stray_count(ordered, min(2 * count, len(ordered) - 1))
            return _above_strays(ordered, strays) if strays else tails
        count //= 2


def _is_capped(ordered: Array) -> bool:
    first = int(np.searchsorted(ordered, ordered[-1]))
    ties, next_ties = len(ordered) - first, first - np.searchsorted(ordered, ordered[first - 1])
    return bool(ties >= _TIES_OF_A_CAP and ties > next_ties)


def _is_heavy(excesses: Array) -> bool:
    """The score test of the shape 0 against a larger one."""
    if not len(excesses):
        return False
    relative = excesses / excesses.mean()
    return bool(math.sqrt(len(excesses)) * (np.mean(relative**2) / 2 - 1) > _SCORE_LIMIT)


def _with_mean_kept(threshold: float, excesses: Array, size: int, is_heavy: bool) -> Tails:
    shape = _likeliest_shape(excesses) if is_heavy else 0.0
    is_in_doubt = is_heavy or size < _FEWEST_TO_TEST
    upper = _upper_limit(shape, len(excesses)) if is_in_doubt else shape
    share, mean = len(excesses) / size, float(excesses.mean())
    return Tails(*(Tail.with_mean(threshold, share, _usable(own), mean) for own in (shape, upper)))


def _upper_limit(shape: float, count: int) -> float:
    """The shape's standard error is (1 + shape)/√count (Smith 1987)."""
    return shape + _UPPER_LIMIT * (1 + shape) / math.sqrt(count)


def _usable(shape: float) -> float:
    return 0.0 if shape < LEAST_HEAVY_SHAPE else min(shape, _HEAVIEST_SHAPE)


def _likeliest_shape(excesses: Array) -> float:
    """Of the positive shapes, by the profile likelihood of shape over scale (Grimshaw 1993)."""
    relative = excesses / excesses.mean()
    shapes = np.array([np.log1p(ratio * relative).mean() for ratio in _RATIOS])
    return float(shapes[np.argmax(np.log(_RATIOS / shapes) - shapes)])


def _fits(tail: Tail, excesses: Array) -> bool:
    """Kolmogorov's test, in which equal values may lie in any order, and one of the largest."""
    distinct, counts = np.unique(excesses, return_counts=True)
    hazards = tail.hazard(tail.threshold + distinct)
    expected, after = -np.expm1(-hazards), np.cumsum(counts) / len(excesses)
    before = after - counts / len(excesses)
    distance = np.maximum(before - expected, expected - after).max() + 1 / len(excesses)
    is_close = math.sqrt(len(excesses)) * distance < _MISFIT
    return bool(is_close) and _accounts_for_largest(tail, excesses)


def _accounts_for_largest(tail: Tail, excesses: Array) -> bool:
    """Whether, for each of the largest values, so many as reach it could come from this tail."""
    from scipy.special import gammainc

    largest = excesses[::-1][:_LARGEST_TESTED]
    expected = len(excesses) * np.exp(-tail.hazard(tail.threshold + largest))
    chances = gammainc(np.arange(1, len(largest) + 1), expected)  # a Poisson law's upper tail
    return bool(chances.min() > _LEAST_CHANCE_OF_LARGEST)


def _of_few_values(ordered: Array, count: int) -> Tails | None:
    """Few distinct values among the largest are fixed times, unless the very largest is rare.

    Then it is a stray, or the clock is coarse.
    """
    if np.count_nonzero(ordered == ordered[-1]) >= _TIES_OF_A_CAP:
        return None
    if strays := _stray_count(ordered, count):
        return _above_strays(ordered, strays)
    if len(ordered) < _FEWEST_TO_TEST:
        return None
    threshold, excesses = _above(ordered, max(count, _TIES_OF_A_CAP))
    return _with_mean_kept(threshold, excesses, len(ordered), is_heavy=False)


def _stray_count(ordered: Array, count: int) -> int:
    """How many of these largest values stand far above all others."""
    excesses = ordered[-count:] - ordered[-count - 1]
    leaps = np.flatnonzero((excesses[1:] > _STRAY_FACTOR * excesses[:-1]) & (excesses[:-1] > 0))
    return count - 1 - int(leaps[-1]) if len(leaps) else 0


def _above_strays(ordered: Array, strays: int) -> Tails | None:
    """Tails above the least of several strays, so that none gets shorter. Equal ones get none."""
    threshold, excesses = _above(ordered, max(strays - 1, 1))
    if not len(excesses):
        return None
    share, mean = len(excesses) / len(ordered), float(excesses.mean())
    return Tails(*(Tail.with_mean(threshold, share, own, mean) for own in (0.0, _STRAY_SHAPE)))


def pareto(ordered: Array, is_resample: bool) -> Tails | None:
    """The tails for `tail = "pareto"`: shape and scale are both by maximum likelihood.

    A bootstrap resample is never refused: its shape is capped, or it has no tail.
    """
    from scipy import stats

    if len(ordered) < _FEWEST_FOR_PARETO:
        raise InputError(f"a tail needs {_FEWEST_FOR_PARETO} values, and there are {len(ordered)}")
    threshold, excesses = _above(ordered, max(_usual_count(len(ordered)), _FEWEST_PARETO_EXCESSES))
    if len(np.unique(excesses)) < (2 if is_resample else _FEWEST_EXCESSES):
        if is_resample:
            return None
        raise InputError("the largest values are nearly all alike, so no tail can be fitted")
    unit, start = float(excesses.mean()), min(_likeliest_shape(excesses), _HEAVIEST_SHAPE)
    with warnings.catch_warnings(action="ignore"):
        shape, _, scale = stats.genpareto.fit(excesses / unit, start, floc=0, scale=1 - start)
    if shape >= 1 and not is_resample:
        raise InputError(
            f"the fitted tail has the shape {shape:.2f}, and from 1 up its mean is infinite. Look "
            "for outliers among the largest values, or leave out `tail`"
        )
    if shape < _LIGHTEST_SHAPE:  # the likelihood has no proper peak there
        shape, scale = _LIGHTEST_SHAPE, -_LIGHTEST_SHAPE * _END_MARGIN * excesses[-1] / unit
    shape = float(min(shape, _HEAVIEST_SHAPE) if is_resample else shape)
    fitted = Tail(threshold, len(excesses) / len(ordered), shape, float(scale * unit))
    upper = max(min(_upper_limit(shape, len(excesses)), _HEAVIEST_SHAPE), shape)
    return Tails(fitted, Tail.with_mean(threshold, fitted.share, upper, fitted.mean_excess))
