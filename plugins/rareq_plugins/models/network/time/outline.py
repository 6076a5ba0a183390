"""About how each queue fares through the round. It guides the samplers, and sets the warm-up."""

import math
from typing import Any, Self

import attrs
import numpy as np

from rareq import Array, Law
from rareq_plugins.laws.arrivals import Phased
from rareq_plugins.laws.arrivals.profile.averages import Averaged
from rareq_plugins.models.network import warm_up
from rareq_plugins.models.network.birth_death import BirthDeath
from rareq_plugins.models.network.lengths import Lengths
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
_FLUID_STEPS = 6
"""The steps in which the fluid goes through one slot."""
_MOST_ROUNDS = 4
"""The fluid starts empty, and is read in so many rounds' last."""
_SLOTS = 32
"""Few periods are cut into about so many slots, by which a method tells the times of day apart."""
_MOST_PIECES = 8
"""But no period into more than these."""


def chain_in(model: Any, j: int, rate: float, servers: int) -> BirthDeath:
    """Queue j alone, at this rate of the main arrivals and with so many servers at a replica."""
    queue, chain = model.queues[j], model.chain(j)
    inflow = inflow_at(model, j, rate) * queue.pooled_replicas / queue.replicas
    return attrs.evolve(chain, arrivals=inflow, servers=servers * queue.pooled_replicas, reach=0)


def inflow_at(model: Any, j: int, rate: Any) -> Any:
    """The rate of tasks at queue j, at this rate of the main arrivals."""
    mean = 1 / model.arrivals.expectation()
    return model.inflows[j] * (1 + model.derived(_main_shares)[j] * (rate / mean - 1))


def _main_shares(model: Any) -> Array:
    """The part of each queue's traffic that comes from the main arrivals."""
    count, fans = len(model.queues), np.array([queue.fan_out for queue in model.queues])
    onward = np.eye(count) - model.routing.T - model.calls.T * fans
    main = np.eye(count)[0] / model.arrivals.expectation()
    return np.linalg.solve(onward, main) / np.linalg.solve(onward, model.outside).clip(1e-300)


def rates_of_work(model: Any, j: int) -> Array:
    """For each period, the rate that would bring queue j as much work with its overall service."""
    calendar, service = model.calendar, model.queues[j].service
    if isinstance(service, Averaged):
        return calendar.rates * service.factors[calendar.of_profile]
    if j not in model.paired or model.profile is None:
        return calendar.rates
    factors = model.profile.means_by_period(service.durations) / np.nanmean(service.durations)
    return calendar.rates * np.nan_to_num(factors, nan=1.0)[calendar.of_profile]


def _settings(model: Any, j: int) -> list[tuple[float, int]]:
    """Those rates, each with its period's servers."""
    rates, servers = model.derived(rates_of_work, j), model.calendar.servers[:, j]
    return list(zip(rates.tolist(), servers.tolist(), strict=True))


def spread_of(model: Any) -> float:
    """The coefficient of variation of a profile's two factors together."""
    shared, own = model.profile.spreads if model.profile else (0.0, 0.0)
    return math.sqrt((1 + shared**2) * (1 + own**2) - 1)


def loads_by_period(model: Any) -> Array:
    """By period and queue; inf where somebody comes and nobody is on duty."""
    calendar = model.calendar
    rows = []
    for j, queue in enumerate(model.queues):
        work = model.loads[j] * queue.mean_servers / max(model.inflows[j], 1e-300)
        offered = inflow_at(model, j, model.derived(rates_of_work, j)) * work
        on_duty = calendar.servers[:, j] * queue.replicas * queue.working_share
        rows.append(np.where(on_duty > 0, offered / on_duty.clip(1e-300), math.inf))
        rows[-1][offered <= 0] = 0.0
    return np.column_stack(rows)


def time_to_forget(model: Any) -> float:
    """The time after which the queues have forgotten the start, at whatever hour that was."""
    calendar, spread = model.calendar, spread_of(model)
    factor = (1 + _BUSY_DEVIATIONS * spread * (1 + spread)) * _CALLS_MARGIN ** model.calls.any()
    longest = warm_up.least_time(model)
    for period, variance in rhythms_of(model):
        longest = max(longest, warm_up.time_to_drift(period, variance))
    draining = _DRAININGS * _time_to_drain(model, factor)
    for j in range(len(model.queues)):
        relaxations = _relaxations(model, j, factor)
        slowest = float(relaxations.max())
        if slowest > calendar.round:
            slowest = min(slowest, _over_rounds(model, j))
        in_turn = _time_to_relax(calendar.lengths, relaxations) + draining
        longest = max(longest, draining, min(RELAXATIONS * slowest, in_turn))
    return max(longest, calendar.round) if _may_storm(model, factor) else longest


def _relaxations(model: Any, j: int, factor: float) -> Array:
    """Those of queue j in each period, at this factor on the rates."""
    settings = _settings(model, j)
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
        own = [chain_in(model, j, factor * rate, count) for rate, count in _settings(model, j)]
        drifts = np.array([chain.servers * chain.service - chain.arrivals for chain in own])
        copies = queue.replicas / queue.pooled_replicas
        is_slow = _relaxations(model, j, factor) > calendar.lengths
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
    step = _FINE_STEP / mean
    fine = (law.log_mgf(-2 * step) - 2 * law.log_mgf(-step)) / _FINE_STEP**2
    return warm_up.variance_of(law) / mean**2 if is_heavy(law) else fine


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


@attrs.frozen(eq=False)
class Outline:
    """The slots of the round.

    Attributes:
        lengths, periods: Each slot's length, and the period that it is a part of.
        means, deviations: By slot and queue, about those of the count.
    """

    lengths: Array
    periods: Array
    means: Array
    deviations: Array

    @classmethod
    def of(cls, model: Any) -> Self:
        """For a network with a calendar."""
        calendar, memory = model.calendar, model.derived(time_to_forget) / RELAXATIONS
        count = int(np.clip(_SLOTS // len(calendar.lengths), 1, _MOST_PIECES))
        pieces = [_pieces(length, count, memory) for length in calendar.lengths.tolist()]
        lengths = np.concatenate(pieces)
        periods = np.repeat(np.arange(len(pieces)), list(map(len, pieces)))
        counts = [_counts(model, j, lengths, periods) for j in range(len(model.queues))]
        return cls(lengths, periods, *np.array(counts).transpose(1, 2, 0))


def _pieces(length: float, count: int, memory: float) -> Array:
    """A long period has short pieces at its ends, where the queues feel a change."""
    if count < 3 or length <= 2 * count * memory:
        return np.full(count, length / count)
    ends = memory * 2.0 ** np.arange((count - 1) // 2) / 2
    return np.concatenate([ends, [length - 2 * ends.sum()], ends[::-1]])


def _counts(model: Any, j: int, lengths: Array, periods: Array) -> tuple[Array, Array]:
    """The fluid's count in each slot, with what chance adds to it, and its standard deviation."""
    calendar, queue = model.calendar, model.queues[j]
    settings = _settings(model, j)
    chains = {own: chain_in(model, j, *own) for own in set(settings)}
    is_slow = _relaxations(model, j, 1.0) > calendar.lengths
    slow_time = float(calendar.lengths[is_slow].sum())
    noises = {
        own: _noise(chains[own], slow_time if is_own_slow else calendar.round)
        for own, is_own_slow in zip(settings, is_slow, strict=True)
    }
    fluid, count = np.zeros(len(lengths)), 0.0
    for _ in range(_MOST_ROUNDS if len(lengths) < 1000 else 2):
        for slot, period in enumerate(periods.tolist()):
            for step in range(_FLUID_STEPS):
                count = _flowed(chains[settings[period]], count, lengths[slot] / _FLUID_STEPS)
                fluid[slot] = count if 2 * step < _FLUID_STEPS else max(fluid[slot], count)
    extras, deviations = np.array([noises[settings[period]] for period in periods]).T
    copies = queue.replicas / queue.pooled_replicas
    deviations = np.maximum(deviations, np.sqrt(fluid))
    return copies * (fluid + extras), math.sqrt(copies * queue.fan_out) * deviations


def _flowed(chain: BirthDeath, count: float, time: float) -> float:
    """The fluid's count after this time, by one implicit step."""
    supply = count + time * chain.arrivals
    if (served := supply / (1 + time * chain.service)) <= chain.servers:
        return served
    beyond = supply - chain.servers * (1 + time * chain.service)
    return min(chain.servers + beyond / (1 + time * chain.impatience), chain.room)


def _noise(chain: BirthDeath, time: float) -> tuple[float, float]:
    """What chance adds to the fluid's mean count in this time, and the count's deviation."""
    most = math.sqrt(2 * chain.arrivals * time)
    if not chain.arrivals < 0.98 * chain.servers * chain.service:
        return 0.0, min(most, math.sqrt(chain.arrivals / (chain.impatience or 1e-300)), chain.room)
    mean, deviation = chain.moments()
    return min(max(mean - chain.arrivals / chain.service, 0.0), most), min(deviation, most)
