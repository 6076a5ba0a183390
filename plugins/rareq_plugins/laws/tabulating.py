"""A continuous law as log-linear cells, checked against the law itself.

Cells are halved until the log density is within 1e-4 of a straight line in each, wherever the law
has mass that matters. Towards an end at which the density may be infinite they shrink
geometrically, and take their masses from the distribution function.
"""

import math
from typing import Any

import attrs
import numpy as np

from rareq import Array
from rareq_plugins.laws.cells import log_integrals, log_sum
from rareq_plugins.laws.sampler import Sampler

_TOLERANCE, _HALVINGS, _MOST_CELLS = 1e-4, 40, 20_000
_DEPTH = 25.0
"""The tolerance is relaxed where a cell's share of the mass and the mean is under exp(-25)."""
_REACH, _FURTHEST = 1e12, 1e290
"""Cells go out to 1e12 times the 90% quantile, and further if the mean or the far tail needs it."""
_MEAN_BEYOND = 1e-6
"""The share of the mean that may lie beyond them, where one exponential cell covers the rest."""
_NEAR_END = 1e-9
"""Within this share of the law's spread from its low end, each cell is half as wide as the next."""
_LEAST_RUNGS, _NEAREST, _LAST_MASS = 60, 1e-300, 1e-3
"""There are so many such cells, or as many more as leave no more than this mass in the last."""
_FEW_DOUBLES = 8
"""No cell is halved that holds so few doubles, and no tail is checked more closely than that."""
_FLATTENING = 0.99
_UNDERFLOW = -690.0, -750.0
"""A log density that ends between these is the log of a density with few digits left."""
_TAILS = np.append([0.99, 0.9, 0.7], np.geomspace(0.5, 1e-9, 30))
_ALLOWED = 0.005
"""The relative error in the mass, the mean or a tail at which the table is refused."""


class WrongTable(Exception):
    """The table is not the law. The message says in what."""


def tabulate(law: Any, low: float, scale: float) -> tuple[Sampler, float]:
    """The table of a frozen scipy law, stretched by `scale` to begin at `low`; and its mean."""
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


def _checked(law: Any) -> tuple[Sampler, float]:
    """The table, and its mean counted from the low end."""
    edges, has_mean = _first_edges(law)
    cells = _cells(law, edges, has_mean)
    if np.isnan(cells[:, -1]).any():
        raise WrongTable("scipy gives no density for a part of it")
    if not abs(total := log_sum(cells[:, -1])) < _ALLOWED:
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
    if not mean > 0 or abs(stated / mean - 1) > _ALLOWED:
        raise WrongTable(f"its density has the mean {low + mean:.4g}, but scipy {low + stated:.4g}")
    return table, mean


def _check_tails(law: Any, table: Sampler, edges: Array) -> None:
    """Between the edges too, where the table owes nothing to scipy's distribution function."""
    lows = table.cells[:, 0]
    at = np.searchsorted(-table.log_survival(lows), -np.log(_TAILS)).clip(1, len(lows)) - 1
    points = np.concatenate(
        [lows[at] + table.cells[at, 1].clip(max=edges[-1]) / 2, law.isf(_TAILS)]
    )
    points = points[np.isfinite(points)]
    stated, own = law.sf(points), np.exp(table.log_survival(points))
    least, most = law.sf(points + _blur(points)), law.sf(points - _blur(points))
    is_near = (own >= least * (1 - _ALLOWED)) & (own <= most * (1 + _ALLOWED))
    is_off = (np.fmax(stated, own) > _TAILS[-1] / 2) & ~is_near
    if is_off.any():
        worst = int(np.argmax(is_off))
        raise WrongTable(
            f"where scipy gives a tail of {stated[worst]:.4g}, it has {own[worst]:.4g}"
        )


def _first_edges(law: Any) -> tuple[Array, bool]:
    """Quantiles, and ladders towards both ends; and whether the law has a finite mean."""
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
    ladder = _spread(law, edges) * 2.0 ** -np.arange(1000)
    ladder = ladder[ladder > _NEAREST]
    if math.isfinite(high) and _is_steep(law, high, -ladder[:_LEAST_RUNGS]):
        edges = np.union1d(edges, (high - ladder[:_LEAST_RUNGS]).clip(low))
    if not _is_steep(law, low, ladder[:_LEAST_RUNGS]):
        return edges, has_mean
    innermost = np.fmin(law.ppf(_LAST_MASS) - low, ladder[:_LEAST_RUNGS][-1])
    ladder = ladder[ladder >= innermost / 2]
    edges = edges[(edges == low) | (edges - low >= ladder[-1])]
    return np.union1d(edges, (low + ladder).clip(max=high)), has_mean


def _is_steep(law: Any, end: float, steps: Array) -> bool:
    """Whether the density is 0 or infinite at this end, or changes on the smallest scales."""
    return not np.ptp(law.logpdf(end + np.append(0.0, steps[-30::8]))) < 1


def _spread(law: Any, edges: Array) -> float:
    """About the mean from the low end, without what the farthest thousandth adds."""
    low = law.support()[0]
    quantiles = np.nan_to_num(law.isf(shares := np.array([0.5, 0.1, 1e-2, 1e-3])) - low, posinf=0)
    usual, whole = float((quantiles * shares).max()), edges[-2] - low
    return usual if usual > _NEAR_END * whole / _REACH**2 else min(edges[-1] - low, 1.0)


def _with_far_tail(law: Any, edges: Array) -> tuple[Array, bool]:
    """The edges out to where neither mass nor mean is left; and whether the mean is finite."""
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
    if known and heights[known - 1] > _UNDERFLOW[1]:
        known = int(np.argmin(np.append(heights[:known] > _UNDERFLOW[0], False))) or known
    far, moments = far[:known], heights[:known] + 2 * np.log(far[:known])  # log of x²·density
    has_mean, kept = True, far <= reach
    if known > 1:
        # Beyond a power tail's last point lies its moment over the rate at which that falls.
        rate = -np.gradient(moments, np.log(far))
        left = moments - np.log(rate.clip(1e-300))
        is_spent = left < np.maximum.accumulate(moments) + math.log(_MEAN_BEYOND)
        has_mean = bool(rate[-1] > _ALLOWED or is_spent[np.argmax(moments) :].any())
        mean = log_sum(moments + np.log(np.gradient(np.log(far))))
        if has_mean and left[np.argmax(moments) :].min() > mean + math.log(_ALLOWED / 5):
            raise WrongTable("a part of its mean lies beyond the largest number")
        # The first point that is spent is the last that is needed.
        has_passed = np.maximum.accumulate(is_spent & (np.arange(known) > np.argmax(moments)))
        kept |= has_mean & ~np.append(False, has_passed[:-1])
    edges = np.union1d(edges, low + far[kept])
    return edges[(edges < low + start) | np.isfinite(law.logpdf(edges))], has_mean


def _cells(law: Any, edges: Array, has_mean: bool) -> Array:
    """A row for each cell: its low end, its width, its slope and the log of its mass."""
    (low, high), spread = law.support(), _spread(law, edges)
    for remaining in range(_HALVINGS, -1, -1):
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
            log_share = np.fmax(log_mass, moments - moments.max() - _DEPTH / 2)
        coarse = abs(bulge) > _TOLERANCE * np.maximum(-log_share / _DEPTH, 1) ** 4
        is_at_end = (middles - low < _NEAR_END * spread) | (width <= _blur(middles))
        # A cell in which the density vanishes is halved too, lest its mass be spread over it all.
        coarse |= np.isfinite(heights[:-1]) & (heights[1:] == -math.inf)
        is_rough = ~np.isfinite(bulge) | (coarse & is_at_end)
        coarse &= ~is_at_end & np.isfinite(heights[:-1]) & (heights[1:] < math.inf)
        if not (coarse.any() and remaining and len(edges) < _MOST_CELLS):
            break
        edges = np.union1d(edges, middles[coarse])
    log_mass += np.clip(2 / 3 * bulge, -1, 1)  # Simpson's rule
    rough_masses = mass_between(law, edges[:-1][is_rough], edges[1:][is_rough])
    log_mass[is_rough] = np.log(rough_masses.clip(0))
    slope[~np.isfinite(bulge)] = 0.0
    cells = np.column_stack([edges[:-1], width, slope, log_mass])
    if math.isfinite(high):
        return cells
    far = np.fmin(_far_slopes(law, edges)[1], slope[-1])
    return np.vstack([cells, (edges[-1], math.inf, far, heights[-1] - np.log(-far))])


def mass_between(law: Any, low: Array | float, high: Array | float) -> Array:
    """The law's mass from `low` to `high`, taken from the nearer tail so as to lose no digits."""
    below = law.cdf(low)
    return np.where(below > 0.5, law.sf(low) - law.sf(high), law.cdf(high) - below)


def _blur(points: Array) -> Array:
    return _FEW_DOUBLES * np.spacing(abs(points))


def _far_slopes(law: Any, edges: Array) -> tuple[float, float]:
    """Those of the log density at an eighth of the reach and at its end. A heavy tail flattens."""
    start = np.fmin(law.isf(0.1), edges[-2])
    marks = start + (edges[-1] - start) * np.array([0.125, 0.25, 0.5, 1])
    near, _, far = np.diff(law.logpdf(marks)) / np.diff(marks)
    return near, far
