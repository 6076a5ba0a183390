"""What plain simulation, or the guide, may fail to see in a system."""

import math
from typing import Any

import numpy as np

from rareq import Law, Notice
from rareq_plugins.laws import Lognormal, Weibull
from rareq_plugins.laws.sampler import exponential_rate
from rareq_plugins.models.network import approximations, long_draws
from rareq_plugins.models.network.birth_death import BirthDeath
from rareq_plugins.models.network.time.periods import chain_in, loads_by_period, spread_of

_EVEN = 1000
"""What happens once in so many arrivals, or oftener, is no rare spell."""
CROWD = 30
"""From so many servers, a count says too little about the work in hand."""
LOG_CLIMB = math.log(1e-4)
"""That matters if they are this seldom all busy."""
_LOG_NEGLIGIBLE = math.log(0.01)
"""And if theory puts that way at over this share of the estimate."""
_BUSY = 2.0
"""A profile's rate is taken at so many standard deviations over its mean, …"""
_FULL = 0.99
"""… up to this load."""


def is_even(model: Any) -> bool:
    """Whether a plain path of some thousands of arrivals meets all that the system does."""
    rate, pauses = float(model.outside.sum()), [own.pauses for own in model.queues if own.pauses]
    times = [law for laws in model.class_services for law in laws]
    times += [own.lasting for own in pauses]
    times += [law for law in (model.arrivals, *(q.arrivals for q in model.queues)) if law]
    are_usual = all(_has_no_stalls(law) for law in times if isinstance(law, Law))
    flows = [*model.inflows, *model.outside[model.outside > 0], *rate * model.ranking.shares]
    flows += [1 / own.every.expectation() for own in pauses]
    return are_usual and min(flows) > rate / _EVEN and not model.verdict.storm_events


def _has_no_stalls(law: Law) -> bool:
    """A smooth tail has no rare part that stands apart from the rest."""
    return isinstance(law, Lognormal | Weibull) or long_draws.is_mild(law)


def of_crowds(model: Any, log_probability: float) -> list[Notice]:
    """A warning if the event may come from many servers that are seldom all busy."""
    for j, queue in enumerate(model.queues):
        chain = _at_its_busiest(model, j)
        is_memoryless = queue.calls is None and (
            j in model.pools or exponential_rate(queue.service)
        )
        if chain.servers < CROWD or is_memoryless or chain.log_tail(chain.servers) > LOG_CLIMB:
            continue
        if _log_chance_by_crowd(model, j, chain) > log_probability + _LOG_NEGLIGIBLE:
            message = (
                "The guide cannot see what leads to the event, as that depends on the work left at "
                f"each of the servers of queue {model.names[j]}. It may be too low."
            )
            return [Notice("weak-guide", message, distrust=True)]
    return []


def _at_its_busiest(model: Any, j: int) -> BirthDeath:
    """The queue alone, in the period in which its servers are likeliest to be all busy."""
    if not model.has_timetable:
        return model.chain(j)
    loads, calendar = loads_by_period(model)[:, j], model.calendar
    worst = int(np.argmax(np.where(loads < math.inf, loads, -1.0)))
    rate = calendar.rates[worst] * (1 + _BUSY * spread_of(model))
    rate *= min(_FULL / max(loads[worst] * rate / calendar.rates[worst].clip(1e-300), 1e-300), 1.0)
    return chain_in(model, j, rate, max(int(calendar.servers[worst, j]), 1))


def _log_chance_by_crowd(model: Any, j: int, chain: BirthDeath) -> float:
    """A customer who is late by its own service need wait for only a part of the time allowed."""
    if model.metric.takes_level:
        is_plain = not (model.has_timetable or model.metric.has_horizon)
        return model.derived(approximations.log_chances)[j] if is_plain else 0.0
    client = model.client
    timeout = client.timeout.expectation() if client and client.timeout else math.inf
    allowed = min(model.deadline if model.metric.has_deadline else math.inf, timeout)
    lost = model.derived(approximations.log_losses)[j]
    if allowed == math.inf:
        return lost
    wait = allowed if model.metric.times_one_queue else allowed / 2
    return max(lost, chain.log_wait(wait))
