"""Where paths are split while the line grows.

A timetable does not see the count, which so spreads like a random walk. Only the paths that end
near the goal matter. At each mark, a path's importance is the normal density of ending there.
"""

import math

import numpy as np

from rareq import Array, constant
from rareq_plugins.methods.tilts.crowd import timetable
from rareq_plugins.models.network import Network

WHEN = 0
"""The column of a mark that holds its time in the window."""
COUNT = 1
"""The column that holds the count that is then on course for the goal."""
SPREAD = 2
"""The column that holds the standard deviation of the count that is still to come."""
BOOST = 3
"""The column such that a path off course by x becomes BOOST·exp(-x² / 2·SPREAD²) paths in all."""
_MARKS = 6
"""The marks in a window. The remaining variance falls by the same factor from each to the next."""
_FIRST_BOOST = 8.0
"""The paths that one on course becomes at the first mark. Later boosts grow as the variance falls.
"""
_SPREAD_MARGIN = 1.3
"""The normal density is widened by this factor, as one too narrow would give rare, large weights.
"""


def marks_of(model: Network, plan: timetable.Timetable) -> Array:
    """A row for each mark, and a last one that is never met."""
    deadline, goal, rows = model.deadline or 0.0, timetable.target(model), []
    busy, gradient = timetable.saturation(model)
    if not model.queues[0].patience and (filling := busy - deadline) > 0 and gradient > 0:
        rise = (goal - model.queues[0].servers) / filling
        pace = timetable.pace_of(model.arrivals, gradient)
        jumps = max(2 * pace - rise, pace)  # a short line is rounded, and may seem to outrun them
        end = plan.step * timetable.STEPS - deadline
        least = (0.8 / gradient) ** 2 + jumps * (deadline + plan.width)
        most = least + jumps * min(2 * filling, end)
        for variance in np.geomspace(most, least, _MARKS + 1)[:-1] if most > 2 * least else ():
            left, spread = (variance - least) / jumps, _SPREAD_MARGIN * math.sqrt(variance)
            rows.append((end - left, goal - rise * left, spread, _FIRST_BOOST * most / variance))
    return constant([*rows, (math.inf, 0, 0, 0)])
