"""The least warm-up that a network's own time scales call for.

A plain path of a few thousand events may never see an hourly batch or a rare, long service. So
these are read from the laws, before anything is sampled.
"""

import math

import numpy as np

from rareq import Law
from rareq_plugins.laws.arrivals import Phased
from rareq_plugins.models.network import approximations, rhythms
from rareq_plugins.models.network.keys import Keys
from rareq_plugins.models.network.lengths import Lengths
from rareq_plugins.queues.theory.decay import is_heavy

_MEANS = 10
"""The warm-up is at least so many of any clock's mean, and of the mean that is left of it."""
_OLDER_CLOCKS = 5e-4
"""It is so long that an older clock runs at most this share of the time."""
_HEAVY_ARRIVALS = 5e4
"""A heavy tail asks for at most so many arrivals. Its oldest clocks are left to the A-cycles."""
_FILLS = 3
"""The warm-up is also so many times what the slowest queue takes to fill to its median."""
_RELAXATIONS = 2
"""And so many of any queue's relaxation times, which a start from empty outlasts but little."""
_STARVING_LOAD = 0.9
"""A class is hardly served if those before it have this load."""
_FAILURES = 3
"""And so many times what a request takes to fail."""
_FAR_TIMEOUT = 100
"""A timeout of so many usual stays, and relaxation times, is never met by a usual path."""
_JITTERS = 8.0
"""A rhythm of period T and jitter σ fades as exp(-2π²σ²t/T³). At t = T³/8σ² two differ by that."""
_LONG_LULLS = 0.005
"""A stream may spend this share of its time in gaps that outlast the warm-up."""


def least_time(model: Keys) -> float:
    """The time after which every clock and every queue that matters has forgotten the start."""
    clocks = [(law, 1 / law.expectation()) for law in _streams(model)]
    for j in model.relevant:
        queue = model.queues[j]
        if j not in model.paired:
            clocks.append((queue.service, float(model.inflows[j]) / queue.replicas))
        own = (law for timer in queue.own_timers for law in timer.laws().values())
        clocks += [(law, 1 / (law.expectation() or math.inf)) for law in own]
    # The height shows the fullest queue, so it can hide another that is still filling.
    return max(
        *(_to_forget(law, rate, float(model.outside.sum())) for law, rate in clocks),
        *(_MEANS * model.queues[j].service.expectation() for j in model.relevant),
        *(_FILLS * model.chain(j).time_to_fill() for j in model.relevant),
        *(_FILLS * time_to_starve(model, j, model.loads[j]) for j in model.relevant),
        *(_RELAXATIONS * _relaxation(model, j) for j in model.relevant),
        _MEANS * model.derived(spell_length) * model.arrivals.expectation(),
        rhythms.time_to_drift(_streams(model)),
        _FAILURES * _time_to_fail(model),
        *(_to_fall_out_of_step(model, j) for j in model.relevant),
    )


def time_to_starve(model: Keys, j: int, load: float) -> float:
    """That in which a class that is hardly served fills the room, at this load; 0 if none does.

    The count is then near the capacity all along, so it shows nothing of this.
    """
    queue, chain = model.queues[j], model.chain(j)
    if not queue.discipline.needs_classes or chain.room == math.inf or not model.loads[j]:
        return 0.0
    loads = model.class_loads()[:, j] * load / model.loads[j]
    if not (is_starved := loads.cumsum() - loads > _STARVING_LOAD).any():
        return 0.0
    admitted = chain.arrivals * min(load, 1.0) / model.loads[j]
    time = chain.room / (admitted * float(model.ranking.shares[is_starved].min()))
    return min(time, _MEANS * queue.patience.expectation()) if queue.patience else time


def _time_to_fail(model: Keys) -> float:
    """A timeout that a usual path never meets leaves no trace of the start. A-cycles cover it."""
    client = model.client
    if client is None or client.timeout is None or model.ring is not None:
        return model.time_to_fail
    laws = [law for laws in model.class_services for law in laws]
    if any(map(is_heavy, laws)) or any(queue.pauses or queue.timers for queue in model.queues):
        return model.time_to_fail
    usual = sum(
        max(model.held[j], approximations.residual(queue.service), _relaxation(model, j))
        for j, queue in enumerate(model.queues)
    )
    if client.timeout.support()[0] < _FAR_TIMEOUT * max(usual, *(x.expectation() for x in laws)):
        return model.time_to_fail
    return model.time_backing_off if any(map(model.is_lossy, model.relevant)) else 0.0


def _to_fall_out_of_step(model: Keys, j: int) -> float:
    """All pauses begin their first round together. Only their jitter can set them apart."""
    pauses, lines = model.queues[j].pauses, sum(q.replicas for q in model.queues if q.pauses)
    if pauses is None or lines < 2:
        return 0.0
    laws = pauses.every, pauses.lasting
    period = sum(law.expectation() for law in laws)
    return time_to_drift(period, sum(map(variance_of, laws)))


def variance_of(law: Law) -> float:
    """About that; and exactly 0 for a fixed time."""
    if law.support()[0] == law.support()[1]:
        return 0.0
    return law.expectation() * (2 * approximations.residual(law) - law.expectation())


def time_to_drift(period: float, variance: float) -> float:
    """That in which a rhythm loses its phase; 0 for one that never does."""
    return period**3 / (_JITTERS * variance) if variance > 0 else 0.0


def _streams(model: Keys) -> list[Law]:
    """Those with independent gaps that the answer depends on."""
    streams = [model.queues[j].arrivals for j in model.relevant]
    streams += [model.arrivals] * (0 in model.relevant)  # type: ignore[list-item]
    return [law for law in streams if isinstance(law, Law)]


def spell_length(model: Keys) -> float:
    """The arrivals in which their phase is forgotten; 0 if they have no phases."""
    if not isinstance(model.arrivals, Phased):
        return 0.0
    gaps = np.sort(abs(1 - np.linalg.eigvals(model.arrivals.prepared().switching)))
    return 1 / max(float(gaps[1]), 1e-16) if len(gaps) > 1 else 0.0


def has_endless_lulls(model: Keys) -> bool:
    """Whether one stream rests beside another for longer than any warm-up, and often."""
    count = sum(bool(model.queues[j].arrivals) for j in model.relevant) + (0 in model.relevant)
    longest = _HEAVY_ARRIVALS / float(model.outside.sum())
    tails = (Lengths.of(law) for law in _streams(model) if count > 1 and is_heavy(law))
    return any(own is not None and own.age(_LONG_LULLS) > longest for own in tails)


def _to_forget(law: Law, rate: float, arrival_rate: float) -> float:
    """For a clock that is set at this rate."""
    least = _MEANS * max(law.expectation(), approximations.residual(law))
    if (lengths := Lengths.of(law)) is None or not rate > 0:
        return least
    oldest = lengths.age(_OLDER_CLOCKS / max(rate * law.expectation(), _OLDER_CLOCKS))
    if is_heavy(law):
        return max(least, min(oldest, _HEAVY_ARRIVALS / arrival_rate))
    is_always_running = rate * law.expectation() > 0.999
    return max(least, oldest, _MEANS * lengths.age(0.5) * is_always_running)


def _relaxation(model: Keys, j: int) -> float:
    """That of the Brownian motion which stands for the queue's line (Abate and Whitt 1987)."""
    queue, chain = model.queues[j], model.chain(j)
    if model.paired or not chain.log_tail(chain.servers) > math.log(0.5):
        return 0.0  # it seldom has a line, and its services decide
    variability = approximations.residual(queue.service) * chain.service
    variance = 2 * chain.arrivals * min(variability, 1.0)
    drift = abs(chain.servers * chain.service - chain.arrivals)
    free = 2 * variance / drift**2 if drift else math.inf
    patience = 1 / chain.impatience if chain.impatience else math.inf
    visits = np.linalg.inv(np.eye(len(model.queues)) - model.routing)[j, j]
    return min(visits * min(free, chain.room**2 / variance / 4), patience)
