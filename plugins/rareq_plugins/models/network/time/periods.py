"""Each queue's traffic and load in each period of the round."""

import math
from typing import Any

import attrs
import numpy as np

from rareq import Array
from rareq_plugins.laws.arrivals.profile.averages import Averaged
from rareq_plugins.models.network.birth_death import BirthDeath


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


def settings_of(model: Any, j: int) -> list[tuple[float, int]]:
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
