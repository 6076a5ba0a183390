"""Whether the event may come from one draw that is too rare for copies of paths to meet."""

import math
from typing import Any

import numpy as np

from rareq import Law, Notice
from rareq_plugins.arrivals import Paired
from rareq_plugins.network.layout import DEADLINES, Layout
from rareq_plugins.network.station import exits_of

_LOG_SEEN = math.log(1e-5)
"""A sampler meets draws of this chance many times over."""
_MILD, _NEGLIGIBLE = 1.5, math.log(0.02)
_STALL = 25.0
"""A service of so many times the mean is a stall."""
_RARE_TURN, _MANY = 1e-4, 1e6
"""A turn under this chance is hardly seen, and one of them may bring the event to so many."""
_MOST_OF_DEADLINE = 0.75
"""A draw that takes so much of the deadline is a way to the event of its own."""


def _quantiles(law: Law, logs: Any) -> Any:
    """The times that a draw passes with these chances; None if the law does not tell."""
    times = law.expectation() * np.geomspace(1e-2, 1e9, 3000)
    if (survival := law.log_survival(times)) is None:
        return None
    return times[np.minimum(np.searchsorted(-survival, np.negative(logs)), len(times) - 1)]


def is_mild(law: Law) -> bool:
    """Whether its tail falls about as an exponential one does, at every depth, with no stall."""
    if not law.expectation() > 0:
        return True
    depths = _LOG_SEEN * np.array([1, 2, 4, 8])
    if (times := _quantiles(law, depths)) is None:
        return False
    is_even = (times[1:] <= _MILD * times[0] * depths[1:] / depths[0]).all()
    return bool(is_even and times[0] <= _STALL * law.expectation())


def doubts(model: Layout, log_probability: float) -> list[Notice]:
    """A warning if an unseen draw could matter, and is not far rarer than the event."""
    if (rare := _rare_turn(model, log_probability)) is not None:
        message = (
            f"{rare} is too rare for splitting to meet, and the event may come from it. So this "
            "may be far too low. Use guided-splitting."
        )
        return [Notice("rare-stalls", message, distrust=True)]
    for j in model.relevant:
        law = model.queues[j].service
        if isinstance(law, Paired) or not law.expectation() > 0:
            continue
        if log_probability + _NEGLIGIBLE >= _LOG_SEEN:
            return []
        times = _quantiles(law, [_LOG_SEEN, log_probability + _NEGLIGIBLE])
        is_own_time = model.measure in DEADLINES and model.queues[j].servers == 1
        is_own_time = is_own_time or model.measure == "response"
        is_known = times is not None and log_probability > -math.inf
        is_enough = (
            is_known and is_own_time and times[1] > _MOST_OF_DEADLINE * (model.deadline or 0.0)
        )
        if is_enough or not is_mild(law):
            message = (
                f"The event may come from one rare, long service at queue {model.names[j]}, which "
                "splitting cannot make likelier. So this may be too low. Use guided-splitting."
            )
            return [Notice("rare-stalls", message, distrust=True)]
    return []


def _rare_turn(model: Layout, log_probability: float) -> str | None:
    """A route, a stream or a loss of patience that a sampler would hardly ever see, in words."""
    ways = np.column_stack([model.routing, exits_of(model.routing)])
    for j in model.relevant:
        queue, name = model.queues[j], model.names[j]
        turns = {f"A route from queue {name}": ways[j][ways[j] > 0].min()}
        if model.traffic[j]:
            turns[f"A visit to queue {name}"] = model.traffic[j] / model.outside.sum()
        if queue.arrivals is not None:
            share = model.arrivals.expectation() / queue.arrivals.expectation()
            turns[f"An arrival of queue {name}'s own stream"] = share
        if queue.patience is not None and j in model.losing:
            turns[f"Giving up at queue {name}"] = _giving_up(queue.patience, queue.service)
        for words, chance in turns.items():
            # One such turn may bring the event to many customers.
            if 0 < chance < _RARE_TURN and math.log(chance * _MANY) > log_probability:
                return words
    return None


def _giving_up(patience: Law, service: Law) -> float:
    """About the chance that a patience ends within an ordinary wait."""
    wait = _STALL * service.expectation()
    logs = patience.log_survival(np.array([wait]))
    return wait / patience.expectation() if logs is None else -math.expm1(float(logs[0]))
