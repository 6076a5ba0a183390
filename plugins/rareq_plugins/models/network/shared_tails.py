"""A way to a late response that the tail of a paired log leaves out.

A request keeps its measured duration at each visit, and its durations at several queues stay
together. But one beyond the log's longest is drawn anew for each service. So the model lacks the
request that is that slow throughout, and this module says when such a request would count.
"""

import math

import numpy as np

from rareq import Notice
from rareq_plugins.laws import measured
from rareq_plugins.laws.arrivals import Paired
from rareq_plugins.models.network.keys import Keys

_LEAST_CORRELATION = 0.3
"""From here on, the durations at two queues are taken to be long together."""
_MOST_VISITS = 50
_LOG_NEGLIGIBLE = math.log(0.1)
"""The way may be left out while it has less than this share of the chance."""


def log_floor(model: Keys) -> float:
    """The log of the chance under which that way counts; -inf if there is no such way."""
    if not model.metric.times_whole_stay:
        return -math.inf
    return max((_log_chance(model, j) for j in model.paired), default=-math.inf) - _LOG_NEGLIGIBLE


def _log_chance(model: Keys, j: int) -> float:
    """About the chance that a request is late by being slow beyond the log at this queue."""
    law = model.queues[j].service
    assert isinstance(law, Paired)
    if (tail := measured.own_tail(law)) is None or not model.deadline:
        return -math.inf
    others = [model.queues[k].service for k in model.paired if k != j]
    beside = sum(own.expectation() for own in others if _go_together(law, own))
    returning = 1 - 1 / np.linalg.inv(np.eye(len(model.queues)) - model.routing)[j, j]
    chances = [-math.inf]
    for visits in range(1 if beside else 2, _MOST_VISITS if returning > 0 else 2):
        each = model.deadline / (visits + beside / law.expectation())
        if each > law.tail_from:
            chances.append((visits - 1) * math.log(max(returning, 1e-300)) + tail.log_beyond(each))
    return max(chances)


def _go_together(one: Paired, other: object) -> bool:
    assert isinstance(other, Paired)
    durations = [np.nan_to_num(law.durations, nan=law.expectation()) for law in (one, other)]
    return bool(np.ptp(durations[1]) and np.corrcoef(durations)[0, 1] > _LEAST_CORRELATION)


def doubts(model: Keys, log_probability: float) -> list[Notice]:
    """A warning if that way counts beside an estimate."""
    if not -math.inf < log_probability < model.derived(log_floor):
        return []
    message = (
        "The deadline may be missed by a request that is slower than any in the log, at several "
        "queues or visits. The model draws each of those apart, so this may be far too low. Ask "
        "about a shorter deadline, or take a longer log."
    )
    return [Notice("shared-tail", message, distrust=True)]
