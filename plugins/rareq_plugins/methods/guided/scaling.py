"""Decides when the pilot should start again with other bin edges.

The grid is made coarser if it has too many bins, and finer where the chance of the goal changes too
much from one bin to the next.
"""

from typing import NamedTuple

import numpy as np

from rareq import Array
from rareq_plugins.methods.guided.grid import FINENESS, KNEE, MOST_BINS
from rareq_plugins.methods.guided.guide import Guide
from rareq_plugins.methods.guided.tables import BONUS, MASS, RUNS, VALUE

_CROWDED = 3000
"""With more bins that matter, the pilot's paths are spread too thin, and the grid is made
coarser."""
_ROOMY = 1500
"""A coarser grid aims at so many bins, which leaves room for them to double."""
_STEEP = 2.0
"""A change of log h between neighbours that is too large: a factor of 7, wider than a window."""
_GOOD_SLOPE = 0.9
"""The change that a finer grid aims at: a factor of about 2.5, near the best for splitting."""
_UNSEEN_SLOPE = 0.5
"""The change to assume along a number for which no neighbouring bins have earned: a moderate
one."""
_MOST_REFINEMENT = 8.0
"""The most by which a number is made finer at once, since a steep slope is poorly measured."""
_LEAST_REFINEMENT = 2
"""A smaller refinement does not repay starting the pilot again."""
_BY_A_JUMP = 0.9
"""Paths that need so many deep draws jump over most bins, so finer ones gain them little."""
_NOTABLE_SHARE = 0.02
"""Bins that hold this share of the way to the goal may be a way of their own."""
_STEEP_BEYOND_KNEE = 1.6
"""The mean change of log h there that is too large. The last bins are steeper than the mean."""
_KNEE_FACTOR = 3.0
"""Where such a way is too steep beyond a number's knee, that is moved so many times as far out."""
_FRONTIER = 4
"""The outermost bins over which the fall of mass is measured. One alone would be too noisy."""
_MAIN_BINS = 200
"""The first number leads to the goal, so it is the last to be coarsened while it has no more
bins."""


def better(guide: Guide, is_stuck: bool, deep_draws: float) -> Array | None:
    """Other scales, or None to keep these. A pilot `is_stuck` if it opens hardly any more bins.

    `deep_draws` are those that a path to the goal needs.
    """
    masses, coordinates = guide.bins[:, MASS] / guide.totals[RUNS].clip(1), guide.grid.coordinates
    alive = masses > (guide.floor if guide.is_reached else 0.0)
    scales = guide.grid.scales.copy()
    if len(coordinates) == MOST_BINS or alive.sum() > _CROWDED:
        slopes = _slopes(guide, masses)[0] if guide.is_reached else np.ones(len(scales))
        scales[:, FINENESS] *= _thinned(
            coordinates[masses > 0] if len(coordinates) == MOST_BINS else coordinates[alive], slopes
        )
        return scales
    if not (guide.is_reached or is_stuck):
        return None
    if guide.is_reached and (bent := _steep_beyond_the_knee(guide, masses)):
        scales[bent, KNEE] = np.minimum(_KNEE_FACTOR * scales[bent, KNEE], scales[0, KNEE])
        return scales
    slopes = _slopes(guide, masses)[1] if guide.is_reached else _falls(guide, masses)
    number = int(np.argmax(slopes > _STEEP))
    most_bins = _ROOMY if deep_draws > _BY_A_JUMP else _CROWDED
    factor = min(slopes[number] / _GOOD_SLOPE, _MOST_REFINEMENT, most_bins / max(alive.sum(), 1))
    if slopes[number] <= _STEEP or factor < _LEAST_REFINEMENT:
        return None
    scales[number, FINENESS] *= factor
    return scales


def _thinned(coordinates: Array, slopes: Array) -> Array:
    """A factor on each number's fineness. Those that tell least for their bins give way first."""
    factors, slopes = np.ones(len(slopes)), slopes + 0.05
    while len(np.unique(own := np.round(coordinates * factors), axis=0)) > _ROOMY:
        counts = np.array([len(np.unique(column)) for column in own.T])
        excess = np.log(counts / 2).clip(0) / (slopes / factors)
        excess[0] *= 1e-3 if counts[0] <= _MAIN_BINS else 1.0
        factors[np.argmax(excess + 1e-12 * counts)] /= 2
    return factors


def _can_be_finer(guide: Guide, number: int, coordinates: Array) -> Array:
    """Whether the bins at these coordinates each hold several values of the number."""
    knee, fineness = guide.grid.scales[number, [KNEE, FINENESS]]
    width = np.exp((abs(coordinates) / fineness / knee - 1).clip(0, 50)) / fineness
    return guide.grid.is_fraction[number] | (width >= 2)


class _Steps(NamedTuple):
    """The pairs of bins that are neighbours along one number, and that both lead to the goal.

    Attributes:
        rises: The change of log h from the lower to the upper.
        weights: Their share of the way to the goal.
        uppers: The coordinate of the upper.
    """

    rises: Array
    weights: Array
    uppers: Array


def _steps(guide: Guide, masses: Array) -> list[_Steps]:
    """For each number."""
    coordinates, values = guide.grid.coordinates, guide.bins[:, VALUE]
    shares = masses * values / guide.bins[:, BONUS] / guide.unit
    known = np.flatnonzero(shares > 1e-4 * shares.max())
    index = dict(zip(map(tuple, coordinates[known].tolist()), known, strict=True))
    found = []
    for number, step in enumerate(np.eye(coordinates.shape[1], dtype=int)):
        rows = map(tuple, (coordinates[known] + step).tolist())
        above = np.array([index.get(row, 0) for row in rows], int)
        low, high = known[above > 0], above[above > 0]
        weights = (shares[low] + shares[high]) / shares.sum()
        found.append(_Steps(np.log(values[high] / values[low]), weights, coordinates[high, number]))
    return found


def _slopes(guide: Guide, masses: Array) -> tuple[Array, Array]:
    """Each number's change of log h from bin to bin, and the part that finer bins would cut."""
    slopes = np.tile([[_UNSEEN_SLOPE], [0.0]], len(guide.grid.scales))
    for number, (rises, weights, uppers) in enumerate(_steps(guide, masses)):
        if len(rises):
            cut = _can_be_finer(guide, number, uppers) * weights
            slopes[0, number] = abs(rises @ weights) / weights.sum()
            slopes[1, number] = abs(rises @ cut) / max(weights.sum(), 0.5)
    return slopes[0], slopes[1]


def _steep_beyond_the_knee(guide: Guide, masses: Array) -> list[int]:
    """The numbers that lead to the goal by a way of their own, on which their bins are too wide."""
    found, scales = [], guide.grid.scales
    for number, (rises, weights, uppers) in enumerate(_steps(guide, masses)):
        knee, fineness = scales[number, [KNEE, FINENESS]]
        beyond = weights * (abs(uppers) > (knee + 1) * fineness)
        is_steep = abs(rises @ beyond) > _STEEP_BEYOND_KNEE * beyond.sum()
        if is_steep and beyond.sum() > _NOTABLE_SHARE and knee < scales[0, KNEE]:
            found.append(number)
    return found


def _falls(guide: Guide, masses: Array) -> Array:
    """How steeply the log of the mass falls from bin to bin, at the ends of each number's range."""
    falls = np.zeros(guide.grid.coordinates.shape[1])
    for number, own in enumerate(guide.grid.coordinates[masses > 0].T):
        coordinates, places = np.unique(own, return_inverse=True)
        logs = np.log(np.bincount(places, masses[masses > 0]))
        if (steps := min(_FRONTIER, len(coordinates) - 1)) > 0:
            for end, inner in ((0, steps), (-1, -1 - steps)):
                fall = (logs[inner] - logs[end]) / abs(coordinates[inner] - coordinates[end])
                if _can_be_finer(guide, number, coordinates[end]):
                    falls[number] = max(falls[number], fall)
    return falls
