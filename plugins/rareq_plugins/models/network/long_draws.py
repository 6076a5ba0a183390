"""Whether the event may come from one draw that is too rare for copies of paths to meet."""

import math

import numpy as np

from rareq import Array, Law, Notice
from rareq_plugins.laws import measured
from rareq_plugins.laws.arrivals import Paired
from rareq_plugins.models.network.keys import Keys
from rareq_plugins.models.network.routing import exits_of
from rareq_plugins.queues.playback.deepening import HEAVIEST_SHAPE

_LOG_SEEN = math.log(1e-5)
"""A sampler meets draws of this chance many times over."""
_MILD = 1.5
"""A tail is mild if its far quantiles lie within this factor of an exponential law's."""
_NEGLIGIBLE = math.log(0.02)
"""A way to the event that makes up less than this share of it may be missed."""
_STALL = 25.0
"""A service of so many times the mean is a stall."""
_RARE_TURN = 1e-4
"""A sampler hardly ever sees a route, an arrival or an abandonment of under this chance."""
_MOST_AFFECTED = 1e6
"""One such rare step may bring the event to so many customers."""
_MOST_OF_DEADLINE = 0.75
"""A draw that takes so much of the deadline is a way to the event of its own."""
_FINITE_VARIANCE = 0.5
"""Where one stall overloads a queue, the delay that it brings has a variance up to this shape."""


def _quantiles(law: Law, logs: Array | list[float]) -> Array | None:
    """The times that a draw passes with these chances; None if the law does not tell."""
    times = law.expectation() * np.geomspace(1e-2, 1e9, 3000)
    if (survival := law.log_survival(times)) is None:
        return None
    return times[np.minimum(np.searchsorted(-survival, np.negative(logs)), len(times) - 1)]


def is_mild(law: Law) -> bool:
    """Whether its tail falls about as an exponential one does, at every quantile, with no stall."""
    if not law.expectation() > 0:
        return True
    log_chances = _LOG_SEEN * np.array([1, 2, 4, 8])
    if (times := _quantiles(law, log_chances)) is None:
        return False
    is_even = (times[1:] <= _MILD * times[0] * log_chances[1:] / log_chances[0]).all()
    return bool(is_even and times[0] <= _STALL * law.expectation())


def is_within_reach(model: Keys, j: int) -> bool:
    """Whether this queue's service has a sample's tail that log splitting's deep draws cover.

    A cautious tail is itself only a rough bound, so it may lack its very farthest stalls.
    """
    queue = model.queues[j]
    if (tail := measured.own_tail(queue.service)) is None:
        return False
    if (1 - model.loads[j]) * queue.servers <= 1:
        return tail.shape <= _FINITE_VARIANCE
    return tail.shape <= HEAVIEST_SHAPE or getattr(queue.service, "tail_kind", None) == "cautious"


def doubts(model: Keys, log_probability: float) -> list[Notice]:
    """A warning for log splitting, if an unseen draw is not far rarer than the event."""
    if (rare := _rare_turn(model, log_probability)) is not None:
        message = (
            f"{rare} is too rare for splitting to meet, and the event may come from it. So this "
            "may be far too low. Use guided-splitting."
        )
        return [Notice("rare-stalls", message, distrust=True)]
    for j in model.relevant:
        law = model.queues[j].service
        is_as_logged = isinstance(law, Paired) and measured.own_tail(law) is None
        if is_as_logged or is_within_reach(model, j) or not law.expectation() > 0:
            continue
        if log_probability + _NEGLIGIBLE >= _LOG_SEEN:
            return []
        times = _quantiles(law, [_LOG_SEEN, log_probability + _NEGLIGIBLE])
        is_own_time = model.metric.has_deadline and model.queues[j].servers == 1
        is_own_time = is_own_time or model.metric.times_whole_stay
        is_enough = (
            times is not None
            and log_probability > -math.inf
            and is_own_time
            and times[1] > _MOST_OF_DEADLINE * (model.deadline or 0.0)
        )
        if is_enough or not is_mild(law):
            message = (
                f"The event may come from one rare, long service at queue {model.names[j]}, which "
                "splitting cannot make likelier. So this may be too low. Use guided-splitting."
            )
            return [Notice("rare-stalls", message, distrust=True)]
    return []


def doubts_of_parts(model: Keys) -> list[Notice]:
    """A warning for methods that only copy paths, if the network has a part beyond theory."""
    if model.has_standard_parts:
        return []
    message = (
        "The network's score was not made for its parts, and splitting makes none of their rare "
        "draws likelier. So this may be too low. Use guided-splitting."
    )
    return [Notice("rare-stalls", message, distrust=True)]


def _rare_turn(model: Keys, log_probability: float) -> str | None:
    """A route, a stream or an abandonment that a sampler would hardly ever see, in words."""
    ways = np.column_stack([model.routing, exits_of(model.routing)])
    for j in model.relevant:
        queue, name = model.queues[j], model.names[j]
        turns = {f"A route from queue {name}": ways[j][ways[j] > 0].min()}
        if model.inflows[j]:
            turns[f"A visit to queue {name}"] = model.inflows[j] / model.outside.sum()
        if queue.arrivals is not None:
            share = model.arrivals.expectation() / queue.arrivals.expectation()
            turns[f"An arrival of queue {name}'s own stream"] = share
        if queue.patience is not None and j in model.losing:
            turns[f"Giving up at queue {name}"] = _abandonment_chance(queue.patience, queue.service)
        for words, chance in turns.items():
            # One such turn may bring the event to many customers.
            if 0 < chance < _RARE_TURN and math.log(chance * _MOST_AFFECTED) > log_probability:
                return words
    return None


def _abandonment_chance(patience: Law, service: Law) -> float:
    """About the chance that a patience ends within an ordinary wait."""
    wait = _STALL * service.expectation()
    logs = patience.log_survival(np.array([wait]))
    return wait / patience.expectation() if logs is None else -math.expm1(float(logs[0]))
