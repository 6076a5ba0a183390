"""Whether a step's likelihood ratio is right, on the states that a method really visits.

A right ratio has mean 1. A mean above 1 proves a fault. A mean below 1 may only show that the
steps with huge ratios were not drawn, so it counts only where the ratios are tame.
"""

import math

import numpy as np

from rareq.interfaces import Array, Identity, Path, Simulation
from rareq.running.audit import LARGEST, SQUARES, STEPS, SUM

_ERRORS = 5.5
"""The standard errors that prove a fault. They are many, as many depths and fields are tested."""
_UNSEEN = 10.0
"""Added to a sum of squares, for outcomes that are too rare to have been drawn yet."""
_SHALLOW = 3
"""A mean below 1 counts only from this depth on. Near the start, a good measure may rule out the
steps that fail, and so have such a mean.
"""
_TAME = 0.01
"""Ratios are tame if no step has more than this share of the sum of squares."""
_LEAST_MEAN = 0.05
"""A mean under this is not counted: it suggests that the steps which carry it were never drawn."""
_TRIALS = 60
"""The steps that are tried from each kept state. They are few, as they are interpreted."""
_MOST_COLUMNS = 200
"""Only so many of a state's numbers are compared, which bounds the work for a large state."""


def wrong_mean(sums: Array) -> str | None:
    """What is wrong with the ratios summed by depth, if anything. Each range of depths is tried."""
    for first in range(len(sums)):
        for last in range(len(sums), first, -1):
            total, largest = sums[first:last].sum(axis=0), sums[first:last, LARGEST].max()
            errors = total[SUM] / math.sqrt(total[SQUARES] + _UNSEEN)
            mean = 1 + total[SUM] / max(total[STEPS], 1)
            tame = first >= _SHALLOW and largest < _TAME * total[SQUARES] and mean > _LEAST_MEAN
            if errors > _ERRORS or (tame and errors < -_ERRORS):
                return f"over {total[STEPS]:,.0f} steps its mean is {mean:.4g}, and must be 1"
    return None


def wrong_weights(simulation: Simulation, states: Array) -> str | None:
    """Whether, from these states, weighted steps raise or lower a field more often than plain ones.

    That finds a ratio which was left out, and so has a mean of 1 too.
    """
    plain = Simulation(simulation.state, simulation.transition, Identity())
    weighted, true = (_moves(each.path(), states) for each in (simulation, plain))
    spread = np.sqrt(weighted.var(axis=0) + true.var(axis=0) + _UNSEEN / len(true))
    errors = (weighted.mean(axis=0) - true.mean(axis=0)) * math.sqrt(len(true)) / spread
    if not errors[worst := int(np.argmax(errors))] > _ERRORS:
        return None
    chances = f"{weighted[:, worst].mean():.2g}, and its true chance is {true[:, worst].mean():.2g}"
    return f"one kind of step gets a weighted chance of {chances}"


def _moves(path: Path, states: Array) -> Array:
    """For each trial step, its ratio in the columns of the fields that rose, then that fell."""
    rows, after = [], np.zeros(states.shape[1])
    for before in np.repeat(states, _TRIALS, axis=0):
        path.state.restore(before)
        path.measure.reset(0.0)
        path.measure.begin(path.state)
        start = path.measure.log_likelihood_ratio()
        path.step()
        path.state.save(after)
        new, old = after[:_MOST_COLUMNS], before[:_MOST_COLUMNS]
        ratio = math.exp(min(path.measure.log_likelihood_ratio() - start, 200))
        rows.append(ratio * np.append(new > old, new < old))
    return np.array(rows)
