"""What a system's state and engine have, beyond those of a plain network."""

import math
from typing import Any

import numpy as np

from rareq import constant
from rareq_plugins.laws.arrivals import ArrivalProcess
from rareq_plugins.models.network import approximations, system_crowds, system_supply
from rareq_plugins.queues import parts
from rareq_plugins.queues.clocks import Heap
from rareq_plugins.queues.engine.assembly import Assembly, timer_clocks
from rareq_plugins.queues.layout import Layout
from rareq_plugins.queues.lines import EVERYONE, NOBODY, Lines
from rareq_plugins.queues.shared_work import SharedWork
from rareq_plugins.queues.system_state import RUNNING_FREELY, Tasks

_ENDLESS_RETRIES = 2**60
"""Stands for `inf` in a kernel's whole numbers."""
_LEAD_SERVICES = 5.0
"""An A-cycle seldom lasts for more mean services."""
_RARE_PAUSE = 20
"""Pauses are rare if over so many arrivals come between two."""
_RARE_CLASS = 0.005
"""A plain path shows too little of a class with a smaller share."""
_LONGEST_STRIDE = 32
"""The most events in one step. A survey of the steady state takes that many times as long."""


def layout_of(model: Any) -> Layout:
    """Its lines."""
    callees = model.calls @ np.arange(1, len(model.queues) + 1)
    return Layout.of(model.queues, callees.astype(int).tolist())


def state_fields(model: Any, records: int, memory: int) -> dict[str, Any]:
    """The arguments of `SystemState` that differ from a plain network's."""
    layout: Layout = model.derived(layout_of)
    stations, count = model.queues, len(layout.queue_of)
    servers = np.array([0, *(queue.servers for queue in stations)])[layout.queue_of]
    servers[: len(layout.replicas)] *= layout.replicas
    lines = Lines.of(records, 2 * count, is_first_full=True)
    lines.leave(0)
    classes = len(model.ranking.shares)
    is_ranked = any(queue.discipline.needs_classes for queue in stations)
    is_shared = bool(layout.is_shared.any())
    at_once, crowd = _most_at_once(model, records), sum(system_crowds.sizes(model, records))
    clocks = int(min(_most_clocks(model), records)) + len(stations) + 1
    return {
        "customers": np.zeros(count, np.int64),
        "busy": np.zeros(count, np.int64),
        "servers": servers,
        "clocks": Heap.of(clocks, records),
        "timers": timer_clocks(stations, records, at_once),
        "timed": np.zeros(len(model.source_laws()), np.int64),
        "ends": np.zeros(len(model.source_laws())),
        "undrawn": np.zeros(at_once, np.int64),
        "lines": lines,
        "memory": np.zeros(memory),
        "occupancy": 0,
        "rows": np.zeros(records * bool(model.paired), np.int64),
        "tasks": Tasks.of(records),
        "by_class": Lines.of(records * is_ranked, 2 * count * classes * is_ranked),
        "is_rare": constant(model.ranking.shares < _RARE_CLASS, np.bool_),
        "class_count": classes,
        "shared": SharedWork.of(count * is_shared, records * is_shared),
        "resumes": np.full(count, RUNNING_FREELY),
        "pause_starts": np.full(count, np.inf),
        "pause_spacing": _pause_spacing(model),
        "lead_time": _LEAD_SERVICES * model.usual_time,
        "order": np.arange(count),
        "positions": np.arange(count),
        "fullest": np.array(layout.firsts),
        "clears": np.zeros(count),
        "urgencies": constant([0.0, *(_urgency(model, j) for j in range(len(stations)))]),
        "crowd": np.zeros(crowd, np.int64),
        "crowd_begun": np.zeros(crowd),
        "crowd_sizes": np.zeros(len(stations) + 1, np.int64),
        "moving": np.zeros(at_once, np.int64),
    }


def _pause_spacing(model: Any) -> float:
    pausing = [queue for queue in model.queues if queue.pauses]
    rate = sum(own.replicas * own.working_share / own.pauses.every.expectation() for own in pausing)
    return 1 / rate if 0 < rate < model.outside.sum() / _RARE_PAUSE else 0.0


def _urgency(model: Any, j: int) -> float:
    """About the rate at which the chance of a backlog falls with the time that it takes."""
    slack = max(1 - model.loads[j], approximations.LEAST_SLACK)
    return slack * math.sqrt(model.queues[j].servers) / (model.held[j] or model.usual_time)


def _most_clocks(model: Any) -> float:
    """Each server has one, and so has each request."""
    return np.inf if model.client else sum(queue.all_servers for queue in model.queues)


def _most_at_once(model: Any, records: int) -> int:
    """The most draws, or moves, that one event can call for."""
    if any(queue.timers for queue in model.queues):
        return records + len(model.queues) + 4
    stopping = (queue.servers for queue in model.queues if queue.pauses or queue.schedule)
    resumed = min(max(stopping, default=0), records)
    return resumed + sum(queue.fan_out + 2 for queue in model.queues) + 4


def dilution(model: Any) -> int:
    """Where the event comes about at one line: the tasks of the system for each that goes there."""
    if model.metric.takes_level:
        return 1
    lines = [queue.replicas / queue.pooled_replicas for queue in model.queues]
    return min(round(model.inflows.sum() / max(model.inflows / lines)), _LONGEST_STRIDE)


def draws_early(model: Any) -> list[bool]:
    """For each queue. That pays where the event is a time, and the order of service is fixed."""
    is_timed = not (model.metric.takes_level or model.has_own_parts)
    is_fixed = (type(own.discipline) is parts.Fifo and not own.patience for own in model.queues)
    return [is_timed and own and j not in model.pools for j, own in enumerate(is_fixed)]


def engine_fields(model: Any, records: int, assembly: Assembly) -> dict[str, Any]:
    """The arguments that `SystemEngine` adds to those of `PairedEngine`, and the client's."""
    metric, ranking, sources = model.metric, model.ranking, model.source_table
    fields = {
        "layout": model.derived(layout_of),
        "watched_class": EVERYONE if model.watched_class is None else model.watched_class,
        "counts_all_classes": metric.level_is_room,
        "counts_calls": model.watched is not None,
        "draws_early": constant([False, *draws_early(model)], np.bool_),
        "has_timers": any(queue.timers or queue.patience for queue in model.queues),
        "crowds": system_crowds.crowds_of(model, records),
        "balancers": assembly.balancers,
        "counts_each_task": metric.times_one_queue,
        "picks": np.full(max(queue.fan_out for queue in model.queues), NOBODY),
        "stride": model.stride,
        "is_phased": isinstance(model.arrivals, ArrivalProcess) and model.profile is None,
        "drawn_as": constant(sources.drawn_as(assembly.aliases), np.int64),
        "longest_draws": constant(model.derived(_longest_draws)),
        "shares": constant([ranking.shares, ranking.of_other_rows]),
        "class_source": sources.of_classes,
        "row_classes": ranking.of_last(len(model.logged_gaps) if model.has_logged_rows else 0),
        "has_own_heights": model.has_own_parts,
    }
    if (client := model.client) is None:
        return fields
    return fields | {
        "timeout": sources.timeout,
        "backoff": sources.backoff,
        "retries": int(min(client.most_retries, _ENDLESS_RETRIES)),
        "growth": client.growth,
        "counts_tries": model.counts_tries,
        "try_exposure": float(not model.has_timetable),
    }


def _longest_draws(model: Any) -> list[float]:
    """For each source. Only a long service or a long pause piles customers up."""
    stalling = [queue.pauses.lasting for queue in model.queues if queue.pauses]
    stalling += [law for laws in model.class_services for law in laws]
    longest = {id(law): system_supply.longest_draw(model, law) for law in stalling}
    return [longest.get(id(law), np.inf) for law in model.source_laws()]
