"""Decides when the pilot should start again with other bin edges.

The grid is made coarser if it has too many bins, and finer where the chance of the goal changes too
much from one bin to the next.
"""

import numpy as np

from rareq import Array
from rareq_plugins.methods.guided.grid import FINENESS, KNEE, MOST_BINS
from rareq_plugins.methods.guided.guide import Guide
from rareq_plugins.methods.guided.windows import MASS, RUNS, VALUE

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
_FRONTIER = 4
"""The outermost bins over which the fall of mass is measured. One alone would be too noisy."""
_MAIN_BINS = 200
"""The first number leads to the goal, so it is the last to be coarsened while it has no more
bins."""


def better(guide: Guide, is_stuck: bool) -> Array | None:
    """Other scales, or None to keep these. A pilot `is_stuck` if it opens hardly any more bins."""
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
    slopes = _slopes(guide, masses)[1] if guide.is_reached else _falls(guide, masses)
    number = int(np.argmax(slopes > _STEEP))
    factor = min(slopes[number] / _GOOD_SLOPE, _MOST_REFINEMENT, _CROWDED / max(alive.sum(), 1))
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


def _slopes(guide: Guide, masses: Array) -> tuple[Array, Array]:
    """Each number's change of log h from bin to bin, and the part that finer bins would cut."""
    coordinates, values = guide.grid.coordinates, guide.bins[:, VALUE]
    shares = masses * values / guide.unit
    known = np.flatnonzero(shares > 1e-4 * shares.max())
    index = {
        row: at for at, row in zip(known, map(tuple, coordinates[known].tolist()), strict=True)
    }
    slopes = np.tile([[_UNSEEN_SLOPE], [0.0]], coordinates.shape[1])
    for number, step in enumerate(np.eye(coordinates.shape[1], dtype=int)):
        above = np.array(
            [index.get(row, 0) for row in map(tuple, (coordinates[known] + step).tolist())]
        )
        low, high = known[above > 0], above[above > 0]
        if len(low):
            rises, weights = np.log(values[high] / values[low]), shares[low] + shares[high]
            cut = _can_be_finer(guide, number, coordinates[high, number]) * weights / shares.sum()
            slopes[:, number] = (
                abs(rises @ weights) / weights.sum(),
                abs(rises @ cut) / max(weights.sum() / shares.sum(), 0.5),
            )
    return slopes[0], slopes[1]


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
