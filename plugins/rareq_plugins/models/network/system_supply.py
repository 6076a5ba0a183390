"""How many records a system's state has at first, and which draws may outlast them."""

import math
from typing import Any

import numpy as np

from rareq import Law, Notice
from rareq_plugins.models.network import approximations
from rareq_plugins.models.network.time.outline import Outline
from rareq_plugins.models.network.time.periods import spread_of
from rareq_plugins.queues.theory import stalls
from rareq_plugins.queues.theory.decay import is_heavy

_DEPTH = 45.0
"""There are records for any count or stall that is at least exp(-45) likely."""
_SPREADS = 6.0
"""And for so many standard deviations of all replicas together."""
_LEAST_DECAY = 0.002
"""A queue's tail is taken to fall at least so fast, for each customer."""
_BEYOND = 1.4
"""A pilot goes on to about this multiple of what the event takes."""
_BURSTS = 4
"""A log's stretches may pile up so many times what its fiercest part does."""
_HEAVY_RECORDS = 20_000
"""The most that are kept for a heavy tail. Splitting copies them."""


def most_present(model: Any) -> float:
    """The customers, tasks and requests that may be there at once."""
    usual, extras = 0.0, [0.0]
    for j, queue in enumerate(model.queues):
        mean, deviation = _usual_at_most(model, j)
        most = min(mean + _SPREADS * deviation + _extra(model, j), _room(model, j))
        own = min(mean + _SPREADS * deviation, most)
        records = 1.5 if queue.fan_out > 1 else 1.0  # two or more tasks share one customer
        usual, extras = usual + records * own, [*extras, records * (most - own)]
    most = usual + max(extras)
    if model.client is not None:
        most *= 2  # a request and its try
    return most + 16


def _usual_at_most(model: Any, j: int) -> tuple[float, float]:
    """The mean count and its standard deviation, at the worst time of day."""
    if not model.has_timetable:
        return model.usual_count(j)
    slots = model.derived(Outline.of)
    mean, deviation = float(slots.means[:, j].max()), float(slots.deviations[:, j].max())
    return mean, deviation + mean * spread_of(model)


def _room(model: Any, j: int) -> float:
    return min(model.room(j), model.most_callers(j))


def _extra(model: Any, j: int) -> float:
    """What the queue may hold on the way to the event, beyond its usual count."""
    queue, inflow = model.queues[j], float(model.inflows[j])
    variability = max(approximations.residual(queue.service) / (model.held[j] or 1.0), 1.0)
    decay = max(-math.log(max(model.loads[j], 1e-9)) / min(variability, 4.0), _LEAST_DECAY)
    extra = queue.fan_out * _DEPTH / decay
    if queue.patience is not None:
        extra = min(extra, 2 * (_DEPTH + inflow * queue.patience.expectation()))
    if model.filling(j) < math.inf:
        extra = max(extra, _BEYOND * model.filling(j))
    if queue.discipline.needs_classes and model.deadline:
        extra = max(extra, min(_BEYOND * inflow * model.deadline, 4 * extra))
    stall = max((_piled(model, j, law) for law in _stalling_laws(model, j)), default=0.0)
    return max(extra, stall + extra / 2) + _of_bursts(model, j)


def _stalling_laws(model: Any, j: int) -> list[Law]:
    """The times of which one long draw makes a line of this queue grow, here or where it calls."""
    queue, laws = model.queues[j], []
    if queue.pauses is not None:
        laws.append(queue.pauses.lasting)
    if (1 - model.loads[j]) * queue.servers <= 1 or queue.fan_out > 1:
        laws.append(queue.service)
    callees = np.flatnonzero(model.calls[j]).tolist()
    return laws + [law for callee in callees for law in _stalling_laws(model, callee)]


def _piled(model: Any, j: int, law: Law) -> float:
    """The customers who come during the longest such draw that matters."""
    queue = model.queues[j]
    lines = queue.replicas if queue.calls is not None else queue.fan_out
    longest = min(longest_draw(model, law), stalls.own_time(law, -_DEPTH))
    return min(longest * lines * model.inflows[j] / queue.replicas, _HEAVY_RECORDS)


def _of_bursts(model: Any, j: int) -> float:
    if model.ring is None:
        return 0.0
    gaps, service = model.ring.gaps, model.queues[j].service
    mean = service.expectation() or 1.0
    lengths = np.nan_to_num(getattr(service, "durations", mean), nan=mean) / mean
    walk = np.cumsum(min(model.loads[j], 0.99) * gaps.mean() * lengths - gaps)
    longest = float((walk - np.minimum.accumulate(walk)).max())
    return _BURSTS * longest * model.inflows[j] / max(model.loads[j], 1e-9)


def _enough_time(model: Any) -> float:
    """A stall that lasts so long is sure to bring the event."""
    if model.metric.has_deadline:
        return model.deadline
    rates = [model.inflows[j] / queue.replicas for j, queue in enumerate(model.queues)]
    counts = [min(model.filling(j), model.room(j)) for j in range(len(rates))]
    times = [count / rate for count, rate in zip(counts, rates, strict=True) if count < math.inf]
    return max([*times, model.time_to_fail if model.level is None else 0.0])


def longest_draw(model: Any, law: Law) -> float:
    """The time beyond which a heavy tail hardly adds to the answer; inf for a light one."""
    if not is_heavy(law) or law.log_survival(np.zeros(1)) is None:
        return math.inf
    longest = stalls.longest_that_matters(law, _enough_time(model))
    return min(longest, max(_HEAVY_RECORDS / _fastest_line(model), 2 * _enough_time(model)))


def _fastest_line(model: Any) -> float:
    return max(rate / own.replicas for rate, own in zip(model.inflows, model.queues, strict=True))


def doubts(model: Any) -> list[Notice]:
    """A warning if stalls that fill all the records make up a part of the event."""
    for j in range(len(model.queues)):
        for law in _stalling_laws(model, j) if not model.is_lossy(j) else ():
            if (longest := longest_draw(model, law)) == math.inf:
                continue
            missed = stalls.share_beyond(law, _enough_time(model), longest)
            if missed > stalls.MOST_MISSED:
                message = (
                    f"Queue {model.names[j]} stalls for times with so heavy a tail that about "
                    f"{missed:.0%} of the event may come from lines that are cut short. Give the "
                    "queue its capacity, or truncate the law."
                )
                return [Notice("long-lines", message, distrust=True)]
    return []
