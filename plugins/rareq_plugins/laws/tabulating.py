"""A continuous law as log-linear cells, checked against the law itself.

Cells are halved until the log density is within 1e-4 of a straight line in each, wherever the law
has mass that matters. Towards an end at which the density may be infinite they shrink
geometrically, and take their masses from the distribution function.
"""

import math
from typing import Protocol

import attrs
import numpy as np

from rareq import Array
from rareq_plugins.laws.cells import LOG_MASS, LOW, WIDTH, log_integrals, log_sum
from rareq_plugins.laws.sampler import Sampler

_TOLERANCE = 1e-4
"""The error allowed in the log density at a cell's middle, and so the density's relative error."""
_MAX_HALVINGS = 40
"""Rounds of refinement, which can shrink a cell to 1e-12 of its first width."""
_MAX_CELLS = 20_000
"""Refinement stops at this many cells, as each tilt of the law is a pass over them all."""
_NEGLIGIBLE_LOG_SHARE = 25.0
"""The tolerance is relaxed where a cell's share of the mass and the mean is under exp(-25)."""
_REACH = 1e12
"""Cells go out to this multiple of the 90% quantile, or further if the mean or the tail
needs it."""
_FURTHEST = 1e290
"""No cell starts beyond this, which leaves room to compute before a double overflows."""
_MEAN_BEYOND = 1e-6
"""The share of the mean that may lie past the last edge, where one exponential cell covers it."""
_NEAR_END = 1e-9
"""Within this share of the law's spread from its low end, each cell is half as wide as the next."""
_MIN_END_CELLS = 60
"""The halving cells at a steep end of the support. They span more than a double's 53 bits."""
_NEAREST = 1e-300
"""No such cell's edge is nearer to the end than this, which is close to underflow."""
_LAST_MASS = 1e-3
"""At the low end, more are added until the innermost holds no more than this mass."""
_FEW_DOUBLES = 8
"""No cell is halved that holds so few doubles, and no tail is checked more closely than that."""
_FLATTENING = 0.99
"""A tail is heavy if its log density's far slope is under this share of its nearer slope. An
exponential tail gives 1, and the margin allows for a slope that is still settling."""
_LOG_NEAR_UNDERFLOW = -690.0
"""The log of about 1e-300. Not far below that, a density starts to lose digits."""
_LOG_PAST_UNDERFLOW = -750.0
"""Below the log of any positive double. A log density that gets here was computed in logs."""
_CHECKED_TAILS = np.append([0.99, 0.9, 0.7], np.geomspace(0.5, 1e-9, 30))
"""The tail probabilities at which the table is checked, from the body down to 1e-9."""
_MAX_ERROR = 0.005
"""The relative error in the mass, the mean or a tail at which the table is refused."""


class ContinuousLaw(Protocol):
    """What tabulating needs of a distribution: these methods of a frozen law of scipy.stats."""

    def support(self) -> tuple[float, float]: ...

    def mean(self) -> float: ...

    def logpdf(self, values: Array, /) -> Array: ...

    def cdf(self, values: Array | float, /) -> Array: ...

    def sf(self, values: Array | float, /) -> Array: ...

    def ppf(self, shares: Array | float, /) -> Array: ...

    def isf(self, shares: Array | float, /) -> Array: ...


class WrongTable(Exception):
    """The table does not match the law. The message says where they differ."""


def tabulate(law: ContinuousLaw, low: float, scale: float) -> tuple[Sampler, float]:
    """Tabulate a law, scaled by `scale` and shifted to begin at `low`.

    Returns:
        The sampler, and the law's mean, which may be infinite.

    Raises:
        WrongTable: If scipy fails on the law, or the table's mass, mean or tails are off.
    """
    try:
        table, mean = _checked(law)
    except (ValueError, ArithmeticError, RuntimeError, MemoryError) as error:
        raise WrongTable(f"scipy fails on it ({error})") from None
    lows, widths, slopes, log_masses = table.cells.T
    lows, slopes = low + scale * (lows - law.support()[0]), slopes / scale
    slopes[np.isinf(slopes) & np.isfinite(widths)] = 0.0  # in cells too narrow for it to matter
    if not (np.isfinite(lows).all() and np.isfinite(slopes).all()):
        raise WrongTable("at this scale its times are beyond what a double holds")
    sampler = Sampler.of_cells(lows, scale * widths, slopes, log_masses)
    return attrs.evolve(sampler, heavy=table.heavy), low + scale * mean


def _checked(law: ContinuousLaw) -> tuple[Sampler, float]:
    """The table at scale 1, checked against the law, and its mean counted from the low end."""
    edges, has_mean = _first_edges(law)
    cells = _cells(law, edges, has_mean)
    if np.isnan(cells[:, LOG_MASS]).any():
        raise WrongTable("scipy gives no density for a part of it")
    if not abs(total := log_sum(cells[:, LOG_MASS])) < _MAX_ERROR:
        raise WrongTable(f"its density adds up to {math.exp(min(total, 700)):.4g}, and not to 1")
    table = Sampler.of_cells(*cells.T)
    if math.isinf(law.support()[1]):
        near, far = _far_slopes(law, edges)
        table = attrs.evolve(table, heavy=bool(far / near < _FLATTENING) or not has_mean)
    _check_tails(law, table, edges)
    if not has_mean:
        return table, math.inf
    low = law.support()[0]
    mean, stated = table.expectation() - low, float(law.mean()) - low
    if not mean > 0 or abs(stated / mean - 1) > _MAX_ERROR:
        raise WrongTable(f"its density has the mean {low + mean:.4g}, but scipy {low + stated:.4g}")
    return table, mean


def _check_tails(law: ContinuousLaw, table: Sampler, edges: Array) -> None:
    """Raise WrongTable if the table's survival function differs from scipy's.

    The middles of cells are checked too, as there the table owes nothing to scipy's own values.
    """
    lows = table.cells[:, LOW]
    at = np.searchsorted(-table.log_survival(lows), -np.log(_CHECKED_TAILS)).clip(1, len(lows)) - 1
    points = np.concatenate(
        [lows[at] + table.cells[at, WIDTH].clip(max=edges[-1]) / 2, law.isf(_CHECKED_TAILS)]
    )
    points = points[np.isfinite(points)]
    stated, own = law.sf(points), np.exp(table.log_survival(points))
    least, most = (
        law.sf(points + _rounding_margin(points)),
        law.sf(points - _rounding_margin(points)),
    )
    is_near = (own >= least * (1 - _MAX_ERROR)) & (own <= most * (1 + _MAX_ERROR))
    is_off = (np.fmax(stated, own) > _CHECKED_TAILS[-1] / 2) & ~is_near
    if is_off.any():
        worst = int(np.argmax(is_off))
        raise WrongTable(
            f"where scipy gives a tail of {stated[worst]:.4g}, it has {own[worst]:.4g}"
        )


def _first_edges(law: ContinuousLaw) -> tuple[Array, bool]:
    """The cells' edges before refinement, and whether the law has a finite mean.

    They are quantiles, with a geometric grid in the far tail and towards each steep end.
    """
    low, high = law.support()
    shares = np.concatenate([np.logspace(-13, -2, 23), np.linspace(0.02, 0.5, 25)])
    edges = np.concatenate([[low, high], law.ppf(shares), law.isf(shares)])
    edges = np.unique(edges[np.isfinite(edges) & (edges >= low) & (edges <= high)])
    if len(edges) < 2:
        raise WrongTable("scipy puts all its quantiles at one point")
    has_mean = True
    if math.isinf(high):
        edges, has_mean = _with_far_tail(law, edges)
    elif 0 < (last := edges[-2] - low) < (high - low) / 2:  # a bound far beyond all the mass
        edges = np.union1d(edges, low + np.geomspace(last, high - low, 300)[:-1])
    offsets = _spread(law, edges) * 2.0 ** -np.arange(1000)
    offsets = offsets[offsets > _NEAREST]
    if math.isfinite(high) and _is_steep(law, high, -offsets[:_MIN_END_CELLS]):
        edges = np.union1d(edges, (high - offsets[:_MIN_END_CELLS]).clip(low))
    if not _is_steep(law, low, offsets[:_MIN_END_CELLS]):
        return edges, has_mean
    innermost = np.fmin(law.ppf(_LAST_MASS) - low, offsets[:_MIN_END_CELLS][-1])
    offsets = offsets[offsets >= innermost / 2]
    edges = edges[(edges == low) | (edges - low >= offsets[-1])]
    return np.union1d(edges, (low + offsets).clip(max=high)), has_mean


def _is_steep(law: ContinuousLaw, end: float, steps: Array) -> bool:
    """Whether the density is 0 or infinite at this end, or changes on the smallest scales."""
    return not np.ptp(law.logpdf(end + np.append(0.0, steps[-30::8]))) < 1


def _spread(law: ContinuousLaw, edges: Array) -> float:
    """The law's scale: about its mean from the low end, without the farthest thousandth."""
    low = law.support()[0]
    quantiles = np.nan_to_num(law.isf(shares := np.array([0.5, 0.1, 1e-2, 1e-3])) - low, posinf=0)
    usual, whole = float((quantiles * shares).max()), edges[-2] - low
    return usual if usual > _NEAR_END * whole / _REACH**2 else min(edges[-1] - low, 1.0)


def _with_far_tail(law: ContinuousLaw, edges: Array) -> tuple[Array, bool]:
    """Extend the edges until neither mass nor mean is left; also tell if the mean is finite."""
    low, last = edges[0], edges[-1] - edges[0]
    start = max(float(np.nan_to_num(law.isf(0.1) - low)), last / _REACH**2)
    reach = min(max(start * _REACH, 1e3 * last), _FURTHEST)
    far = np.geomspace(start, reach, 300)
    far = np.union1d(far, (last + (last - start) * np.geomspace(0.1, 30, 12)).clip(start, reach))
    if reach < _FURTHEST:
        far = np.append(far, np.geomspace(reach, _FURTHEST, 1200)[1:])
    heights = law.logpdf(low + far)
    known = int(np.argmin(np.append(np.isfinite(heights), False)))
    # Some densities turn to noise far out, where they would have underflowed.
    rises = (np.diff(heights[:known]) >= 0) & (far[1:known] > last)
    known = 1 + int(np.argmax(rises)) if rises.any() else known
    if known and heights[known - 1] > _LOG_PAST_UNDERFLOW:
        known = int(np.argmin(np.append(heights[:known] > _LOG_NEAR_UNDERFLOW, False))) or known
    far, moments = far[:known], heights[:known] + 2 * np.log(far[:known])  # log of x²·density
    has_mean, kept = True, far <= reach
    if known > 1:
        # Beyond a power tail's last point lies its moment over the rate at which that falls.
        rate = -np.gradient(moments, np.log(far))
        left = moments - np.log(rate.clip(1e-300))
        is_negligible = left < np.maximum.accumulate(moments) + math.log(_MEAN_BEYOND)
        has_mean = bool(rate[-1] > _MAX_ERROR or is_negligible[np.argmax(moments) :].any())
        mean = log_sum(moments + np.log(np.gradient(np.log(far))))
        if has_mean and left[np.argmax(moments) :].min() > mean + math.log(_MAX_ERROR / 5):
            raise WrongTable("a part of its mean lies beyond the largest number")
        # The first point with a negligible share of the mean beyond it is the last edge needed.
        has_passed = np.maximum.accumulate(is_negligible & (np.arange(known) > np.argmax(moments)))
        kept |= has_mean & ~np.append(False, has_passed[:-1])
    edges = np.union1d(edges, low + far[kept])
    return edges[(edges < low + start) | np.isfinite(law.logpdf(edges))], has_mean


def _cells(law: ContinuousLaw, edges: Array, has_mean: bool) -> Array:
    """A row for each cell: its low end, its width, its slope and the log of its mass."""
    (low, high), spread = law.support(), _spread(law, edges)
    for remaining in range(_MAX_HALVINGS, -1, -1):
        width, heights = np.diff(edges), law.logpdf(edges)
        middles = edges[:-1] + width / 2
        bulge = law.logpdf(middles) - (heights[:-1] + heights[1:]) / 2
        slope = np.diff(heights) / width
        log_mass = heights[:-1] + np.log(width) + log_integrals(width, slope)
        log_share = log_mass
        if has_mean:
            moments = np.nan_to_num(
                log_mass + np.log(middles - low), nan=-math.inf, posinf=-math.inf
            )
            log_share = np.fmax(log_mass, moments - moments.max() - _NEGLIGIBLE_LOG_SHARE / 2)
        coarse = abs(bulge) > _TOLERANCE * np.maximum(-log_share / _NEGLIGIBLE_LOG_SHARE, 1) ** 4
        is_at_end = (middles - low < _NEAR_END * spread) | (width <= _rounding_margin(middles))
        # A cell in which the density vanishes is halved too, lest its mass be spread over it all.
        coarse |= np.isfinite(heights[:-1]) & (heights[1:] == -math.inf)
        needs_cdf = ~np.isfinite(bulge) | (coarse & is_at_end)
        coarse &= ~is_at_end & np.isfinite(heights[:-1]) & (heights[1:] < math.inf)
        if not (coarse.any() and remaining and len(edges) < _MAX_CELLS):
            break
        edges = np.union1d(edges, middles[coarse])
    log_mass += np.clip(2 / 3 * bulge, -1, 1)  # Simpson's rule
    cdf_masses = mass_between(law, edges[:-1][needs_cdf], edges[1:][needs_cdf])
    log_mass[needs_cdf] = np.log(cdf_masses.clip(0))
    slope[~np.isfinite(bulge)] = 0.0
    cells = np.column_stack([edges[:-1], width, slope, log_mass])
    if math.isfinite(high):
        return cells
    far = np.fmin(_far_slopes(law, edges)[1], slope[-1])
    return np.vstack([cells, (edges[-1], math.inf, far, heights[-1] - np.log(-far))])


def mass_between(law: ContinuousLaw, low: Array | float, high: Array | float) -> Array:
    """The law's mass from `low` to `high`, taken from the nearer tail so as to lose no digits."""
    below = law.cdf(low)
    return np.where(below > 0.5, law.sf(low) - law.sf(high), law.cdf(high) - below)


def _rounding_margin(points: Array) -> Array:
    """The distance from each point within which rounding cannot be told from error."""
    return _FEW_DOUBLES * np.spacing(abs(points))


def _far_slopes(law: ContinuousLaw, edges: Array) -> tuple[float, float]:
    """The log density's slopes from an eighth of the way along the tail, and at its end.

    In a heavy tail the second is flatter than the first.
    """
    start = np.fmin(law.isf(0.1), edges[-2])
    marks = start + (edges[-1] - start) * np.array([0.125, 0.25, 0.5, 1])
    near, _, far = np.diff(law.logpdf(marks)) / np.diff(marks)
    return near, far
