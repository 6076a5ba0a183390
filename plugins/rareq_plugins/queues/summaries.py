"""The pieces from which a tandem and a network sum up a state, for guided splitting."""

import math

import numpy as np

from rareq import Array, Law, constant
from rareq_plugins.laws.arrivals.tiltable import Tiltable
from rareq_plugins.queues.theory.memory import Memory

STALL = 4.0
"""A service with this many means to go is a stall. Few exponential ones last so long."""
MOST_OTHERS = 4
"""So many further queues get a number of their own. A summary has at most ten in all."""
LONGEST_INTERARRIVAL = 4.0
"""The time to the next arrival counts for at most so many customers, so that it makes few bins."""
PHASE_KIND = 0
"""The column of a `phase_table` that tells phases apart."""
PHASE_PROMISE = 1
"""The one with the customers that a phase promises."""
_BEYOND = 1.3
"""Counts are told apart finely up to this multiple of the level."""
_MOST_PHASES = 12
"""With more phases than this, each as a kind of its own would make too many bins."""


def stall_length(law: Law) -> float:
    """From this time to go, a service is a stall; inf if its tail is at most exponential."""
    mean = law.expectation()
    return STALL * mean if mean > 0 and law.log_mgf(0.95 / mean) > 3.01 else math.inf


def capped(count: float, level: float) -> float:
    """The count, which grows only slowly once it is well beyond the level."""
    over = count / (_BEYOND * level + STALL)
    return count if over <= 1.0 else count / over * (1.0 + 0.05 * math.log(over))


def phase_table(memory: Memory | None, distance: float) -> Array:
    """A row for each phase of the arrivals: its kind, and the customers that it promises.

    The places of a log are too many to be kinds, so they are told apart by that promise alone.
    """
    if memory is None or not isinstance(memory.process, Tiltable):
        return constant(np.zeros((0, 2)))
    count = len(memory.process.shares())
    if count <= _MOST_PHASES or not memory.is_bounded:
        return constant(np.column_stack([np.arange(count) % _MOST_PHASES, np.zeros(count)]))
    bound = memory.bound()
    index = bound.best_index(distance)
    promise = bound.log_values(index) / bound.weighting(index).bonus
    return constant(np.column_stack([np.log1p(promise), promise]))
