"""About what theory expects of a network. It guides the search and the samplers, and no more."""

import math
from typing import Any

import attrs
import numpy as np

from rareq import Array, Law, constant
from rareq_plugins.laws.arrivals import ArrivalProcess
from rareq_plugins.laws.arrivals.ring import Ring
from rareq_plugins.laws.cells import log_sum
from rareq_plugins.laws.hastening import Scaled
from rareq_plugins.models.network.birth_death import BirthDeath
from rareq_plugins.models.network.keys import Keys
from rareq_plugins.models.network.overflow_routes import Route
from rareq_plugins.queues.theory.memory import Memory

_FLATTEST = 1e-4
"""The least decay rate that is used, so that a queue's table stays finite."""
_LOG_RARE = -20.0
"""The phases of the arrivals are ranked by what they add to an event of about this log chance."""
_BURST_HEIGHT = 4.0
"""A phase that promises a burst lifts a state by so many standard deviations, out of the usual."""
LEAST_SLACK = 0.02
"""In the scale of a usual wait, a queue is taken to be idle for at least this share of the time."""
BATCH = 20.0
"""Interarrival times of under a twentieth of their mean lie within a batch."""


def guide(model: Keys, j: int) -> BirthDeath:
    """The queue alone, falling at its true decay rate where it has one."""
    chain = model.chain(j)
    if model.paired or model.is_system:
        return chain
    if chain.impatience or model.loads[j] >= 1 or not (rate := Route.of(model, j).rate):
        return chain
    return attrs.evolve(chain, decay=max(rate, _FLATTEST))


def log_chances(model: Keys) -> list[float]:
    """About the log of the answer, if each queue in turn were its cause; -inf if it cannot be."""
    return np.logaddexp(model.derived(log_losses), model.derived(log_without_losses)).tolist()


def log_losses(model: Keys) -> list[float]:
    """The part of `log_chances` that comes from customers who are lost."""
    losing, count = model.losing, len(model.queues)
    return [_log_chance(model, j, by_loss=True) if j in losing else -math.inf for j in range(count)]


def log_without_losses(model: Keys) -> list[float]:
    """The other part."""
    if model.metric.level_is_room:
        return [-math.inf] * len(model.queues)
    return [_log_chance(model, j, by_loss=False) for j in range(len(model.queues))]


def loss_lead(model: Keys) -> float:
    """The log of how many times as likely the event is to come from a loss as in any other way."""
    if not model.losing or (lost := max(model.derived(log_losses))) == -math.inf:
        return math.inf if model.metric.level_is_room else -math.inf
    return lost - max(model.derived(log_without_losses))


def _log_chance(model: Keys, j: int, by_loss: bool) -> float:
    is_wait = model.metric.times_one_queue and not by_loss
    is_timed = model.metric.has_deadline and not by_loss
    if j not in model.relevant or (is_wait and j != model.watched):
        return -math.inf
    chain, deadline = model.derived(guide, j), model.deadline or 0.0
    share = math.log(max(model.inflows[j] / model.outside.sum(), 1e-300))
    if (memory := memory_of(model)) and not chain.impatience:
        beyond = chain.room if by_loss else model.filling(j)
        if is_timed:
            beyond = chain.servers * (1 + chain.service * deadline)
        if beyond == math.inf:
            return -math.inf
        k, count = model.relevant.index(j), max(beyond - chain.servers, 1)
        return max(each.bound(k, k + 1).log_chance(count) for each in memory.readings)
    if by_loss:
        return share * (not model.metric.times_one_queue) + log_sum(chain.log_losses())
    if not is_timed:
        return chain.log_tail(model.filling(j)) if model.filling(j) < math.inf else -math.inf
    if chain.decay is None or chain.room < math.inf:
        wait = attrs.evolve(chain, decay=None).log_wait(deadline)
    else:
        route = Route.of(model, j)
        wait = chain.log_tail(chain.servers) - route.tilting(route.rate).theta * deadline
    return wait if is_wait else max(wait, -chain.service * deadline) + min(share, 0)


def needed(model: Keys, j: int) -> float:
    """About the count at which this queue causes the event, in its likelier way."""
    is_by_loss = model.derived(log_losses)[j] > model.derived(log_without_losses)[j]
    return count_at_loss(model, j) if is_by_loss else count_without_loss(model, j)


def count_at_loss(model: Keys, j: int) -> float:
    """The mean count at which the queue loses a customer."""
    logs = model.derived(guide, j).log_losses()
    if logs.max() == -math.inf:
        return model.room(j)
    weights = np.exp(logs - logs.max())
    return float(weights @ np.arange(len(weights)) / weights.sum())


def count_without_loss(model: Keys, j: int) -> float:
    """About the count at which the queue reaches the level, or makes a customer late."""
    chain, own = model.derived(guide, j), model.derived(log_without_losses)[j]
    if own == -math.inf:
        return math.inf
    if not model.metric.has_deadline:
        return model.filling(j)
    if isinstance(model.arrivals, ArrivalProcess):
        return min(chain.servers * (1 + chain.service * (model.deadline or 0.0)), chain.room)
    if chain.decay is not None:
        beyond = max(chain.log_tail(chain.servers) - own, 0) / chain.decay
        return min(chain.servers + beyond, chain.room)
    return max(int(np.searchsorted(-chain.log_tails, -own)), chain.servers)


def has_batches(gaps: object) -> bool:
    """Whether these are independent gaps that vary so much that most customers come in a batch."""
    return isinstance(gaps, Law) and gaps.log_mgf(-BATCH / gaps.expectation()) > math.log(0.5)


def has_some_batches(gaps: object) -> bool:
    """Whether these are independent gaps of which at least one in twenty is next to nothing."""
    if not isinstance(gaps, Law):
        return False
    return gaps.log_mgf(-(BATCH**2) / gaps.expectation()) > -math.log(BATCH)


def most_in_a_burst(model: Keys, j: int, log_chance: float) -> float:
    """A count that arrivals with a memory pass with at most this chance; inf if none is known."""
    if (memory := memory_of(model)) is None or j not in model.relevant:
        return math.inf
    k = model.relevant.index(j)
    return max(each.bound(k, k + 1).distance(log_chance) for each in memory.readings)


def phase_heights(model: Keys) -> Array:
    """A few standard deviations for each phase that promises far more than most, and else 0.

    A plain path may never see such a phase begin. It does see every place of a log.
    """
    if (memory := memory_of(model)) is None or isinstance(memory.process, Ring):
        return constant([], np.float32)
    if (key := ("phase_heights", tuple(model.relevant))) not in model.shared:
        bound, process = memory.bound(), memory.bound().process
        logs = bound.log_values(bound.best_index(bound.distance(_LOG_RARE)))
        order = np.argsort(logs)
        half, most = logs[order][np.searchsorted(np.cumsum(process.shares()[order]), [0.5, 0.75])]
        model.shared[key] = constant(_BURST_HEIGHT * (logs > max(half + 1, most)), np.float32)
    return model.shared[key]


def distance(model: Keys) -> float:
    """About the fewest customers that the event takes."""
    if model.level is not None:
        return model.level / max(model.sizes)
    fewest = min(needed(model, j) for j in model.relevant)
    return max(fewest if fewest < math.inf else model.time_to_fail * model.outside.sum(), 1.0)


def as_single_servers(model: Keys) -> list[Law]:
    """For each queue that matters, one server that the main arrivals alone would load as much."""
    gap = model.arrivals.expectation()
    factors = np.array(model.loads) * gap / [law.expectation() or 1.0 for law in model.services]
    return [Scaled(model.queues[j].service, 1 / max(factors[j], 1e-300)) for j in model.relevant]


def memory_of(model: Keys) -> Memory | None:
    """The bounds on those servers, for arrivals with a memory. They need independent services."""
    if not isinstance(model.arrivals, ArrivalProcess) or model.paired or model.profile:
        return None
    if (key := (Memory, tuple(model.relevant))) not in model.shared:
        model.shared[key] = Memory(model.arrivals, as_single_servers(model))
    return model.shared[key] if model.shared[key].is_bounded else None


def worst_reading(model: Keys) -> Any:
    """The arrivals; for a log that leaves its stretch open, at the worst stretch by theory."""
    if (memory := memory_of(model)) is None or len(memory.readings) == 1:
        return model.arrivals
    return memory.likeliest(len(model.relevant), distance(model)).arrivals


def residual(law: Law) -> float:
    """The mean that is left of a service in progress, E X² / 2 E X; held down for a heavy tail."""
    if not (mean := law.expectation()) > 0:
        return 0.0
    step = 0.01 / mean
    variance = (law.log_mgf(-2 * step) - 2 * law.log_mgf(-step)) / step**2
    return (variance + mean**2) / (2 * mean)
