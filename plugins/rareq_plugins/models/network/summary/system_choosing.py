"""Makes the tables from which a system's state is summed up."""

import math
from typing import Any

import numpy as np

from rareq import Array, Law, constant
from rareq_plugins.models.network import approximations, long_draws, system_building, system_crowds
from rareq_plugins.models.network.routing import spread
from rareq_plugins.models.network.summary import system_numbers as numbers
from rareq_plugins.models.network.summary.system_numbers import STEPS, SystemSummary
from rareq_plugins.queues import summaries
from rareq_plugins.queues.lines import EVERYONE

_MOST_LOAD = 0.9
"""In the stretch of a wait, the load of others counts up to this."""
_MANY = 4
"""From so many replicas on, most events are far from the one that leads."""
_FEWEST_STEPS = 12
"""A main number that follows a capacity has at least so many steps."""


def summary_of(model: Any) -> SystemSummary:
    """The summary of this system."""
    metric, client, count = model.metric, model.client, len(model.queues)
    is_counting = metric.takes_level and any(model.sizes)
    table = _queue_table(model, is_counting)
    follows_tries = client is not None and client.timeout is not None and not metric.takes_level
    timeout = client.timeout.expectation() if follows_tries else math.inf
    level = model.level / max(model.sizes) if is_counting else STEPS
    if metric.level_is_room and (tightest := table[1:, numbers.CAPACITY].min()) < math.inf:
        level = min(level, max(tightest, _FEWEST_STEPS))
        table[1:, numbers.SIZE] *= level * max(model.sizes) / model.level
    memory = approximations.memory_of(model)
    phases = np.array(summaries.phase_table(memory, approximations.distance(model)))
    phases[:, summaries.PHASE_PROMISE] *= is_counting
    visits = np.linalg.solve(np.eye(count) - model.routing, model.routing)
    timed = 1 + model.watched if metric.times_one_queue else 0 if metric.has_deadline else -1
    return SystemSummary(
        layout=model.derived(system_building.layout_of),
        queues=constant(table),
        classes=constant(_class_table(model)),
        callees_first=constant(_callees_first(model), np.int64),
        visits=constant(np.pad(visits * (visits > 1e-12), ((1, 0), (1, 0)))),
        phases=constant(phases),
        promises=constant(_promises(model)),
        watched_class=EVERYONE if model.watched_class is None else model.watched_class,
        level=float(level),
        timed=timed,
        deadline=float(model.deadline or model.usual_time),
        timeout=timeout,
        has_client=client is not None,
        is_counting=is_counting,
        room_unit=model.whole_room()[1] / level if is_counting else 1.0,
        gap_weight=table[1, numbers.SIZE] / model.arrivals.expectation(),
        step_time=2 * model.stride / float(model.inflows.sum()),
        quiet=constant(_quiet_sources(model), np.int64),
        crowds=system_crowds.crowds_of(model, model.records),
        times_left=constant(system_crowds.times_left(model)),
        stays=np.zeros(count + 1),
        onwards=np.zeros(count + 1),
        numbers=np.zeros(numbers.NUMBERS),
    )


def _queue_table(model: Any, is_counting: bool) -> Array:
    table = np.zeros((len(model.queues) + 1, numbers.QUEUE_COLUMNS))
    limit = model.deadline or model.time_to_fail or math.inf
    is_lost_to_event = model.metric.level_is_room or not model.metric.takes_level
    losing = model.losing or range(len(model.queues) * (model.client is not None))
    for j, (queue, row) in enumerate(zip(model.queues, table[1:], strict=True)):
        can_lose = is_lost_to_event and j in losing
        row[numbers.SERVERS] = queue.servers
        row[numbers.INFLOW] = model.inflows[j] / queue.replicas
        row[numbers.RESIDUAL] = approximations.residual(queue.service)
        if queue.servers == 1:  # so that a wait is the work in hand, with no offset
            row[numbers.RESIDUAL] = queue.service.expectation()
        row[numbers.STALL] = summaries.stall_length(queue.service)
        row[numbers.HORIZON] = math.inf if queue.servers == 1 else _horizon(model, j, limit)
        row[numbers.PACE] = model.held[j] / queue.servers
        row[numbers.TRIP] = model.held[j] - queue.service.expectation()
        row[numbers.SLOWDOWN] = 1 / (1 - min(model.loads[j], _MOST_LOAD))
        row[numbers.SIZE] = model.sizes[j] / max(model.sizes) if is_counting else 0.0
        row[numbers.CAPACITY] = queue.capacity if can_lose and queue.capacity else math.inf
        row[numbers.IS_IMPATIENT] = can_lose and queue.patience is not None
        row[numbers.HAS_COMPANY] = queue.discipline.shares_servers or queue.pooled_replicas > 1
        row[numbers.LEAST_NEARNESS] = _is_decided(model, j)
    return table


def _is_decided(model: Any, j: int) -> bool:
    """Whether nothing that is yet to be drawn can make a task at this queue late."""
    queue = model.queues[j]
    goes_on = model.metric.times_whole_stay and (model.links[j].any() or model.client)
    is_plain = queue.servers == 1 and queue.calls is None and queue.pauses is None
    return system_building.draws_early(model)[j] and is_plain and not goes_on


def _quiet_sources(model: Any) -> list[int]:
    """A balancer's luck; and among many replicas, the light-tailed times away from the fullest."""
    if model.has_own_parts or not model.is_unchanged:
        return []
    if system_building.dilution(model) < _MANY:
        return [-1]
    quiet = [-1, *model.source_table.away_from_fullest]
    quiet += [0] * (isinstance(model.arrivals, Law) and model.queues[0].replicas >= _MANY)
    laws = [model.arrivals, *model.source_laws()[1:]]
    return [source for source in quiet if source < 0 or long_draws.is_mild(laws[source])]


def _horizon(model: Any, j: int, limit: float) -> float:
    """With a server to spare, one long service only takes that one away."""
    queue = model.queues[j]
    filling = min(model.filling(j), model.room(j)) / max(model.inflows[j], 1e-300)
    if (1 - model.loads[j]) * queue.servers <= 1:
        return min(limit * queue.servers, filling * queue.servers)
    return min(limit, filling)


def _class_table(model: Any) -> Array:
    """Each queue has one more row than there are classes, with the mean time of a held server."""
    classes = len(model.ranking.shares)
    table = np.ones((len(model.queues) + 1, classes + 1, 2))
    higher = np.cumsum(loads := model.class_loads(), axis=0) - loads
    for j, (queue, laws) in enumerate(zip(model.queues, model.class_services, strict=True)):
        own = table[j + 1]
        own[:, numbers.OWN] = [*(law.expectation() for law in laws), model.held[j] or 1e-300]
        if queue.discipline.needs_classes:
            own[:classes, numbers.STRETCH] = 1 / (1 - higher[:, j].clip(0, _MOST_LOAD))
    return table


def _callees_first(model: Any) -> list[int]:
    """A queue whose calls reach another has more such queues than that one."""
    beyond = [spread(row > 0, model.links).sum() for row in model.calls]
    return [j + 1 for j in np.argsort(beyond, kind="stable")]


def _promises(model: Any) -> Array:
    """For each phase of a log with its own durations: the log of the backlog that lies ahead."""
    if not model.paired or model.ring is None:
        return np.zeros(0)
    j, gaps = max(model.paired, key=lambda own: model.loads[own]), model.ring.gaps
    mean = model.queues[j].service.expectation() or 1.0
    lengths = np.nan_to_num(model.queues[j].service.durations, nan=mean) / mean
    load = min(model.loads[j], _MOST_LOAD)
    walk = np.append(0.0, np.cumsum(math.sqrt(load) * lengths - gaps / gaps.mean()))
    ahead = np.maximum.accumulate(walk[::-1])[::-1] - walk
    return np.log1p(np.append(0.0, ahead))
