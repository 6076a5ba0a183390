"""How many customers' records a network's state has.

Theory gives a first supply. A path that needs more raises `Outgrown`, and the estimate begins again
with more. Only a path with a service too long to matter to the answer may go on without them.
"""

import math
from typing import Any

import attrs
import numpy as np

from rareq import Law, Notice
from rareq_plugins.laws.arrivals import ArrivalProcess
from rareq_plugins.models.network import approximations, system_supply
from rareq_plugins.models.network.keys import Keys
from rareq_plugins.models.network.overflow_routes import Route
from rareq_plugins.queues.theory import stalls
from rareq_plugins.queues.theory.decay import is_heavy

MOST_RECORDS = 1_000_000
"""The limit, as every saved state holds them all."""
_UNSEEN = 32.0
"""There are records for any count that is at least exp(-32) times as likely as the event."""
_IRRELEVANT = 16.0
"""A light-tailed service that is exp(-16) times as likely as the event does not matter to it."""
_HEAVY_RECORDS = 50_000
"""The most that are kept for a heavy tail, beyond what the event takes. Splitting copies them."""
_PILED = 16
"""A log's stretches may pile up this many times what its fiercest part does."""


def count(model: Any) -> int:
    """The supply, which is 0 if customers need not be told apart."""
    if not model.keeps_records:
        return 0
    if model.is_system:
        most = system_supply.most_present(model) * model.spare + 2 * sum(model.customers)
        return int(min(most, MOST_RECORDS))
    if model.is_beyond_theory:
        most = _for_rows(model)
    else:
        most = sum(_most_present(model, j) for j in range(len(model.queues)))
    most = min(most * model.spare, sum(map(model.room, range(len(model.queues)))))
    if (model.metric.is_cycle or model.metric.level_is_room) and model.watched is None:
        most = min(most, model.level / min(model.sizes))
    return int(min(most, MOST_RECORDS)) + sum(model.customers) + 2


def _rarity(model: Keys) -> float:
    return min(max(-max(model.derived(approximations.log_chances)), 0.0), 1e4)


def _for_rows(model: Keys) -> float:
    """Many times what the log's fiercest part piles up, and what the event itself takes."""
    piled = 0.0
    for j, queue in enumerate(model.queues):
        mean = queue.service.expectation()
        work = np.nan_to_num(getattr(queue.service, "durations", mean), nan=mean)
        walk = np.cumsum(work / queue.servers - model.logged_gaps)
        longest = (walk - np.minimum.accumulate(walk)).max() + (model.deadline or 0.0)
        count = queue.servers + longest * max(model.inflows[j], queue.servers / (mean or math.inf))
        most = min(model.room(j), model.filling(j) if model.metric.is_cycle else math.inf)
        piled += min(_PILED * count + _HEAVY_RECORDS / _PILED, most)
    return piled + 2 * (model.level or 0) / max(model.sizes)


def _goal(model: Keys, j: int) -> float:
    """The count at which the queue causes the event; 0 if it cannot."""
    return goal if (goal := approximations.needed(model, j)) < math.inf else 0.0


def _most_present(model: Keys, j: int) -> float:
    chain, queue, goal = model.derived(approximations.guide, j), model.queues[j], _goal(model, j)
    depth = _rarity(model) * (j in model.relevant) + _UNSEEN
    if chain.decay is not None and not isinstance(model.arrivals, ArrivalProcess):
        most = chain.servers + depth / chain.decay + goal
    elif queue.patience is not None and isinstance(model.arrivals, Law):
        waiting = chain.arrivals * max(
            queue.patience.expectation(), approximations.residual(queue.patience)
        )
        most = chain.servers + 2 * goal + 4 * waiting + 2 * depth
        if rate := Route.of(model, j).rate:  # patience can only shorten the line
            patient = chain.servers + min(depth / rate, _HEAVY_RECORDS) + goal
            most = patient if approximations.has_batches(model.arrivals) else min(most, patient)
    else:
        more = 0.0 if chain.decay else model.derived(_Stall.of, j).customers
        if isinstance(model.arrivals, ArrivalProcess):
            more += approximations.most_in_a_burst(model, j, -depth)
        most = chain.servers + 2 * goal + min(more, _HEAVY_RECORDS)
    return min(most + 16, chain.room)


@attrs.frozen
class _Stall:
    """The `longest` service that has records for all who come, the `customers` that it takes, and
    the share of the event that is `missed` because it comes from longer ones.
    """

    longest: float
    customers: float
    missed: float

    @classmethod
    def of(cls, model: Keys, j: int) -> "_Stall":
        law, inflow, load = model.queues[j].service, float(model.inflows[j]), model.loads[j]
        goal = _goal(model, j)
        covered = (2 * goal + _HEAVY_RECORDS) / inflow
        if not is_heavy(law):
            depth = _rarity(model) + _IRRELEVANT
            return cls(_outlasted(law, depth), math.inf, 0.0)
        if law.log_survival(np.zeros(1)) is None:  # its tail is taken to fall as 1/x²
            return cls(covered, math.inf, goal / _HEAVY_RECORDS)
        enough = max(model.deadline or 0.0, goal / inflow)
        longest = stalls.longest_that_matters(law, enough)
        ordinary = (
            approximations.residual(law) / law.expectation() / (1 - load) if load < 1 else math.inf
        )
        missed = stalls.share_beyond(law, enough, covered)
        return cls(min(longest, covered), inflow * longest + _UNSEEN * ordinary, missed)


def _outlasted(law: Law, depth: float) -> float:
    """A time that a light-tailed draw passes with a chance under exp(-depth), by Chernoff."""
    if not (mean := law.expectation()) > 0:
        return math.inf
    tilts = np.geomspace(1e-12, 1e3, 31) / mean
    return min((law.log_mgf(tilt) + depth) / tilt for tilt in tilts.tolist())


def _has_known_stalls(model: Any) -> bool:
    """Whether the model keeps records, and its service laws tell what a long service piles up."""
    return bool(model.keeps_records and model.is_standard and not model.is_led_by_replay)


def longest_services(model: Any) -> list[float]:
    """For each queue, the service beyond which a path may go on without records."""
    if not _has_known_stalls(model):
        return [math.inf] * len(model.queues)
    return [model.derived(_Stall.of, j).longest for j in range(len(model.queues))]


def doubts(model: Any) -> list[Notice]:
    """A warning if services that fill all the records make up a part of the event."""
    if model.is_system:
        return system_supply.doubts(model)
    if not _has_known_stalls(model):
        return []
    for j in model.relevant:
        if model.is_lossy(j) or not is_heavy(model.queues[j].service):
            continue
        if (missed := model.derived(_Stall.of, j).missed) > stalls.MOST_MISSED:
            message = (
                f"The tail of the service time at queue {model.names[j]} is so heavy that about "
                f"{missed:.0%} of the event may come from lines of over {_HEAVY_RECORDS:,} "
                "customers, which are cut short. Give the queue its capacity, or truncate the law."
            )
            return [Notice("long-lines", message, distrust=True)]
    return []
