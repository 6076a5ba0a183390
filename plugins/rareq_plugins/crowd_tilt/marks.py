"""Where paths are split while the line grows.

A timetable does not see the count, which so spreads like a random walk. Only the paths that end
near the goal matter. At each mark, a path is worth the normal density of ending there.
"""

import math

import numpy as np

from rareq import Array, constant
from rareq_plugins.crowd_tilt import timetable
from rareq_plugins.network import Network

WHEN, COUNT, SPREAD, BOOST = range(4)
"""The columns: a time in the window, and the count that is then on course for the goal. A path that
is off course by x becomes BOOST·exp(-x² / 2·SPREAD²) paths in all."""
_MARKS, _FIRST_BOOST, _WIDER = 6, 8.0, 1.3


def marks_of(model: Network, plan: timetable.Timetable) -> Array:
    """A row for each mark, and a last one that is never met."""
    deadline, goal, rows = model.deadline or 0.0, timetable.target(model), []
    busy, worth = timetable.saturation(model)
    if not model.queues[0].patience and (filling := busy - deadline) > 0 and worth > 0:
        rise = (goal - model.queues[0].servers) / filling
        jumps = 2 * timetable.pace_of(model.arrivals, worth) - rise
        end = plan.step * timetable.STEPS - deadline
        least = (0.8 / worth) ** 2 + jumps * (deadline + plan.width)
        most = least + jumps * min(2 * filling, end)
        for variance in np.geomspace(most, least, _MARKS + 1)[:-1] if most > 2 * least else ():
            left, spread = (variance - least) / jumps, _WIDER * math.sqrt(variance)
            rows.append((end - left, goal - rise * left, spread, _FIRST_BOOST * most / variance))
    return constant([*rows, (math.inf, 0, 0, 0)])
