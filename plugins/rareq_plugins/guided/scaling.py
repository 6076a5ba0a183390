"""When the pilot starts again on other rungs: coarser if there are too many bins, or finer where
the chance of the goal changes too much from one rung to the next.
"""

import numpy as np

from rareq import Array
from rareq_plugins.guided.grid import FINENESS, KNEE, MOST_BINS
from rareq_plugins.guided.guide import Guide
from rareq_plugins.guided.windows import MASS, RUNS, VALUE

_CROWDED, _ROOMY = 3000, 1500
_STEEP, _GOOD, _UNSEEN = 2.0, 0.9, 0.5
"""In nats from one rung to the next: too much, what to aim at, and what to assume."""
_FRONTIER, _MAIN_RUNGS = 4, 200


def better(guide: Guide, is_stuck: bool) -> Array | None:
    """Other scales, or None to keep these. A pilot `is_stuck` if it opens hardly any more bins."""
    masses, rungs = guide.bins[:, MASS] / guide.totals[RUNS].clip(1), guide.grid.rungs
    alive = masses > (guide.floor if guide.is_reached else 0.0)
    scales = guide.grid.scales.copy()
    if len(rungs) == MOST_BINS or alive.sum() > _CROWDED:
        slopes = _slopes(guide, masses)[0] if guide.is_reached else np.ones(len(scales))
        scales[:, FINENESS] *= _thinned(
            rungs[masses > 0] if len(rungs) == MOST_BINS else rungs[alive], slopes
        )
        return scales
    if not (guide.is_reached or is_stuck):
        return None
    slopes = _slopes(guide, masses)[1] if guide.is_reached else _falls(guide, masses)
    number = int(np.argmax(slopes > _STEEP))
    factor = min(slopes[number] / _GOOD, 8.0, _CROWDED / max(alive.sum(), 1))
    if slopes[number] <= _STEEP or factor < 2:
        return None
    scales[number, FINENESS] *= factor
    return scales


def _thinned(rungs: Array, slopes: Array) -> Array:
    """A factor on each number's fineness. Those that tell least for their rungs give way first."""
    factors, slopes = np.ones(len(slopes)), slopes + 0.05
    while len(np.unique(own := np.round(rungs * factors), axis=0)) > _ROOMY:
        counts = np.array([len(np.unique(column)) for column in own.T])
        excess = np.log(counts / 2).clip(0) / (slopes / factors)
        excess[0] *= 1e-3 if counts[0] <= _MAIN_RUNGS else 1.0
        factors[np.argmax(excess + 1e-12 * counts)] /= 2
    return factors


def _can_be_finer(guide: Guide, number: int, rungs: Array) -> Array:
    """Whether these rungs hold several values each."""
    knee, fineness = guide.grid.scales[number, [KNEE, FINENESS]]
    width = np.exp((abs(rungs) / fineness / knee - 1).clip(0, 50)) / fineness
    return guide.grid.is_fraction[number] | (width >= 2)


def _slopes(guide: Guide, masses: Array) -> tuple[Array, Array]:
    """The change of log h with each rung, where paths earn; and the part that finer rungs cut."""
    rungs, values = guide.grid.rungs, guide.bins[:, VALUE]
    shares = masses * values / guide.unit
    known = np.flatnonzero(shares > 1e-4 * shares.max())
    index = {row: at for at, row in zip(known, map(tuple, rungs[known].tolist()), strict=True)}
    slopes = np.tile([[_UNSEEN], [0.0]], rungs.shape[1])
    for number, step in enumerate(np.eye(rungs.shape[1], dtype=int)):
        above = np.array([index.get(row, 0) for row in map(tuple, (rungs[known] + step).tolist())])
        low, high = known[above > 0], above[above > 0]
        if len(low):
            rises, weights = np.log(values[high] / values[low]), shares[low] + shares[high]
            cut = _can_be_finer(guide, number, rungs[high, number]) * weights / shares.sum()
            slopes[:, number] = (
                abs(rises @ weights) / weights.sum(),
                abs(rises @ cut) / max(weights.sum() / shares.sum(), 0.5),
            )
    return slopes[0], slopes[1]


def _falls(guide: Guide, masses: Array) -> Array:
    """How steeply each number's mass falls from rung to rung, at its ends."""
    falls = np.zeros(guide.grid.rungs.shape[1])
    for number, own in enumerate(guide.grid.rungs[masses > 0].T):
        rungs, places = np.unique(own, return_inverse=True)
        logs = np.log(np.bincount(places, masses[masses > 0]))
        if (steps := min(_FRONTIER, len(rungs) - 1)) > 0:
            for end, inner in ((0, steps), (-1, -1 - steps)):
                fall = (logs[inner] - logs[end]) / abs(rungs[inner] - rungs[end])
                if _can_be_finer(guide, number, rungs[end]):
                    falls[number] = max(falls[number], fall)
    return falls
