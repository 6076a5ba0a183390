"""The warm-up of a network with a timetable, by theory."""

import math
from typing import Any

import numpy as np

from rareq import Array, Law
from rareq_plugins.laws.arrivals import Phased
from rareq_plugins.models.network import warm_up
from rareq_plugins.models.network.birth_death import BirthDeath
from rareq_plugins.models.network.lengths import Lengths
from rareq_plugins.models.network.time.periods import (
    chain_in,
    loads_by_period,
    settings_of,
    spread_of,
)
from rareq_plugins.queues.theory.decay import is_heavy

_BUSY_DEVIATIONS = 3.0
"""The warm-up allows for a factor that lies so many standard deviations above its mean."""
RELAXATIONS = 5.0
"""It lasts for so many relaxation times of the slowest period."""
_DRAININGS = 2.0
"""And for so many times what a backlog takes to drain."""
_LAST_TO_LEAVE = 1e-3
"""A line has given up once this share of it is left."""
_STEADY_RHYTHM = 0.3
"""A clock with a smaller coefficient of variation keeps its phase for several turns."""
_CALLS_MARGIN = 1.25
"""At a peak, a call takes longer than on average. It is taken to hold a server so many times."""
_FINE_STEP = 1e-4
"""A variance comes from the Laplace transform, at this over the mean."""


def time_to_forget(model: Any) -> float:
    """The time after which the queues have forgotten the start, at whatever hour that was."""
    calendar, spread = model.calendar, spread_of(model)
    factor = (1 + _BUSY_DEVIATIONS * spread * (1 + spread)) * _CALLS_MARGIN ** model.calls.any()
    longest = warm_up.least_time(model)
    for period, variance in rhythms_of(model):
        longest = max(longest, warm_up.time_to_drift(period, variance))
    draining = _DRAININGS * _time_to_drain(model, factor)
    for j in range(len(model.queues)):
        relaxations = model.derived(relaxations_of, j, factor)
        slowest = float(relaxations.max())
        if slowest > calendar.round:
            slowest = min(slowest, _over_rounds(model, j))
        in_turn = _time_to_relax(calendar.lengths, relaxations) + draining
        longest = max(longest, draining, min(RELAXATIONS * slowest, in_turn))
    return max(longest, calendar.round) if _may_storm(model, factor) else longest


def relaxations_of(model: Any, j: int, factor: float) -> Array:
    """Those of queue j in each period, at this factor on the rates."""
    settings = settings_of(model, j)
    known = {own: _relaxation(model, j, factor * own[0], own[1]) for own in set(settings)}
    return np.array([known[own] for own in settings])


def _time_to_relax(lengths: Array, relaxations: Array) -> float:
    """The longest that the periods take to hold enough relaxation times; inf if over a round.

    So a short outage or rush adds only its own length.
    """
    gains = (lengths / relaxations.clip(1e-300)).clip(1e-9, 1e6)
    if gains.sum() <= RELAXATIONS:
        return math.inf
    times, gained = (np.append(0.0, np.cumsum(np.tile(own, 3))) for own in (lengths, gains))
    edges = slice(len(lengths), 2 * len(lengths))
    from_edges = np.interp(gained[edges] + RELAXATIONS, gained, times) - times[edges]
    to_edges = times[edges] - np.interp(gained[edges] - RELAXATIONS, gained, times)
    return float(max(from_edges.max(), to_edges.max()))


def _time_to_drain(model: Any, factor: float) -> float:
    """A bound on how long the start's customers last, and those whom slow periods pile up."""
    calendar, chains, backlog = model.calendar, [], float(sum(model.customers))
    for j, queue in enumerate(model.queues):
        own = [chain_in(model, j, factor * rate, count) for rate, count in settings_of(model, j)]
        drifts = np.array([chain.servers * chain.service - chain.arrivals for chain in own])
        copies = queue.replicas / queue.pooled_replicas
        is_slow = model.derived(relaxations_of, j, factor) > calendar.lengths
        variances = np.array([_variance(model, j, chain) for chain in own]) * is_slow
        by_chance = _BUSY_DEVIATIONS * math.sqrt(float(variances @ calendar.lengths))
        piled = float(-drifts.clip(max=0) @ calendar.lengths)
        backlog += copies * min(piled + by_chance * (not is_slow.all()), own[0].room)
        chains.append(copies * drifts)
    total = 0.0
    for j, drifts in enumerate(chains if backlog else ()):
        held = min(backlog * model.queues[j].fan_out, model.room(j))
        mean = float(drifts @ calendar.lengths) / calendar.round
        time = held / drifts[drifts > 0].min() if (drifts > 0).any() else 0.0
        time = min(time, calendar.round + held / mean) if mean > 0 else time
        counts = calendar.servers[:, j]
        put_back = _interrupts(model, j) * model.held[j] * counts.max() / counts[counts > 0].min()
        total += min(time, _patience_of(model, j) * RELAXATIONS + put_back)
    return total


def _patience_of(model: Any, j: int) -> float:
    """The relaxation time that the patience sets, by its tail."""
    if (law := model.queues[j].patience) is None:
        return math.inf
    oldest = lengths.age(_LAST_TO_LEAVE) if (lengths := Lengths.of(law)) else 0.0
    return max(law.expectation(), oldest / RELAXATIONS)


def rhythms_of(model: Any) -> list[tuple[float, float]]:
    """The period and the variance of each clock that is slow, and nearly keeps time."""
    cycles = [[law] for law in (model.arrivals, *(q.arrivals for q in model.queues))]
    cycles += [list(timer.laws().values()) for q in model.queues for timer in q.own_timers]
    found = []
    for laws in (own for own in cycles if all(isinstance(law, Law) for law in own)):
        period = sum(law.expectation() for law in laws)
        variance = sum(warm_up.variance_of(law) for law in laws)
        if period > model.usual_time and variance < (_STEADY_RHYTHM * period) ** 2:
            found.append((period, variance))
    return found


def _may_storm(model: Any, factor: float) -> bool:
    """Whether retries could keep a queue overloaded for as long as a peak lasts."""
    tries = 1 + model.client.most_retries if model.client else 1
    return tries > 1 and tries * factor * float(loads_by_period(model).max()) > 1


def _variance(model: Any, j: int, chain: BirthDeath) -> float:
    """That of the line's growth in a unit of time."""
    of_service = model.derived(_of_service, j)
    return max(chain.arrivals, 1e-300) * (max(of_service, 1) + max(model.derived(_dispersion), 1))


def _of_service(model: Any, j: int) -> float:
    return _squared_variation(model.queues[j].service)


def _squared_variation(law: Law) -> float:
    """Its variance over its mean squared, with its rare long times. A heavy tail's is held down."""
    if not (mean := law.expectation()) > 0:
        return 0.0
    if is_heavy(law):
        return warm_up.variance_of(law) / mean**2
    step = _FINE_STEP / mean
    return (law.log_mgf(-2 * step) - 2 * law.log_mgf(-step)) / _FINE_STEP**2


def _dispersion(model: Any) -> float:
    """The variance of the arrivals in a long time, over their mean. It is 1 for Poisson's."""
    streams = [own for own in (model.arrivals, *(q.arrivals for q in model.queues)) if own]
    total = 0.0
    for stream in streams:
        own, gap = 1.0, stream.expectation()
        if isinstance(stream, Law):
            own = _squared_variation(stream)
        elif isinstance(stream, Phased):  # a bound, for spells that are on or off
            own += 2 * model.derived(warm_up.spell_length)
        total += own / gap
    return total / float(model.outside.sum())


def _relaxation(model: Any, j: int, rate: float, servers: int) -> float:
    """That of a period which lasted for ever; inf if its line would grow without end."""
    chain = chain_in(model, j, rate, servers)
    by_patience = model.derived(_patience_of, j)
    if not servers:
        return math.inf if _interrupts(model, j) else by_patience
    variance, drift = _variance(model, j, chain), chain.servers * chain.service - chain.arrivals
    free = 2 * variance / drift**2 if drift > 0 else math.inf
    by_room = min(chain.room**2 / variance / 2, chain.room / max(abs(drift), 1e-300))
    visits = np.linalg.inv(np.eye(len(model.queues)) - model.routing)[j, j]
    pooled = min(visits * min(free, by_room if chain.room < math.inf else math.inf), by_patience)
    load = chain.arrivals / (chain.servers * chain.service)
    return max(pooled, warm_up.time_to_starve(model, j, load))


def _interrupts(model: Any, j: int) -> bool:
    """Whether a change of shift puts customers back. Those never give up."""
    return bool((schedule := model.queues[j].schedule) and schedule.interrupt)


def _over_rounds(model: Any, j: int) -> float:
    """The same where a backlog can last from round to round, and so walks as their sums do."""
    chain, length, load = model.chain(j), model.calendar.round, model.loads[j]
    variance = _variance(model, j, chain) + length * (spread_of(model) * chain.arrivals) ** 2
    drift = chain.arrivals * abs(1 / max(load, 1e-300) - 1)
    free = 2 * variance / drift**2 if load < 1 else math.inf
    by_room = min(chain.room**2 / variance / 2, chain.room / max(drift, 1e-300))
    walk = min(free, by_room) if chain.room < math.inf else free
    return length / RELAXATIONS + (walk if walk < math.inf else length)
