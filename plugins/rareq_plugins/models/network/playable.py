"""Builds a network's playback: the fast form for one plain queue, and else the general one."""

import math
from typing import Any, NamedTuple

import numpy as np

from rareq import Array, Inapplicable, Law, constant
from rareq_plugins.laws import measured
from rareq_plugins.laws.arrivals import Paired
from rareq_plugins.laws.arrivals.ring import Ring
from rareq_plugins.models.network import approximations, load
from rareq_plugins.models.network.building import ENDLESS, Buildable
from rareq_plugins.models.network.keys import Keys
from rareq_plugins.models.network.played import (
    NetworkPlaying,
    PlayedEngine,
    PlayedRetrying,
    PlayedState,
    PlayedSystem,
    PlayedSystemState,
)
from rareq_plugins.models.network.record_supply import MOST_RECORDS
from rareq_plugins.queues import features, parts
from rareq_plugins.queues.features import Supports, Trait
from rareq_plugins.queues.parts.deadlines import Lateness
from rareq_plugins.queues.playback import (
    OneQueue,
    Outcomes,
    Playback,
    QueueLoad,
    QueueState,
    noting,
)
from rareq_plugins.queues.playback.noting import NOTED

SUPPORTS = Supports(
    features.FIFO_QUEUES,
    features.NETWORK_KEYS,
    NOTED,
    [parts.Abandonment, Trait.MEMORY, Trait.PAIRED],
)
"""What the gauges can see coming. The engine replays any other part too, for the figures."""
_ONE_QUEUE_SUPPORTS = Supports(
    features.FIFO_QUEUES,
    NOTED,
    [Trait.SERVERS, Trait.CAPACITY, parts.Abandonment, Trait.MEMORY, Trait.PAIRED],
)
"""What the recursion of `OneQueue` holds for."""
_BEYOND_DEADLINE = 1.2
"""Work counts up to this multiple of the deadline, as a curve goes on a little beyond that."""
_JUST_BEYOND = 1.1
"""A second gauge stops at this multiple, and so shows how many servers are held for that long."""
_OUTLASTED = 5.0
"""Few services outlast a deadline of so many residuals, so the work alone then tells enough."""
_SLOW_RATE_FACTOR = 0.01
"""At this multiple of the mean arrival rate, a gauge is little more than the line itself."""
_BURST_RATE_FACTOR = 3.0
"""At this multiple of the mean arrival rate, a gauge is the line that a burst would make."""
_MOST_WATCHED = 4
"""So many of the busiest queues get a gauge of their own."""
_SPARE_RECORDS = 32
"""A first playback has records for the servers and for so many more. It gets more if it must."""
_SERVICES_TO_SETTLE = 10
"""The warm-up is at least so many of the longest mean service that is drawn."""


def refusal(model: Buildable) -> str | None:
    """Why the model cannot be played row by row, if it cannot."""
    if model.ring is None:
        return "it is for arrivals from a log"
    if (unhandled := SUPPORTS.refusal(model)) is not None:
        return unhandled
    if not model.is_standard:
        return "the model changes the network's dynamics"
    if not model.starts_with_one:
        return "it takes a cycle that starts with one customer at the first queue"
    return None


def playback(model: Buildable, spare: int) -> Playback:
    """The model at the jumps of its own log."""
    if (reason := refusal(model)) is not None:
        raise Inapplicable(reason)
    assert model.ring is not None
    return of_ring(model, model.ring, spare)


def of_ring(model: Buildable, ring: Ring, spare: int, outcomes: Outcomes | None = None) -> Playback:
    """The model under these gaps, with `outcomes` in place of those that its question needs."""
    outcomes = outcomes or _outcomes(model)
    is_plain = len(model.queues) == 1 and _ONE_QUEUE_SUPPORTS.covers(model)
    fields = (_one_queue if is_plain else _network)(model, ring, spare, outcomes)
    services = [model.queues[j].service for j in model.relevant]
    drawn = [law for law in services if not isinstance(law, Paired)]
    slowest = max(
        (max(law.expectation(), approximations.residual(law)) for law in drawn), default=0.0
    )
    return Playback(
        **fields,
        queues=len(model.queues),
        rows=len(ring.gaps),
        jump=ring.jump,
        is_random=is_random(model),
        is_cycle=model.metric.is_cycle,
        is_ratio=model.is_ratio,
        has_curve=not model.metric.level_is_room,
        least_warm_up=_SERVICES_TO_SETTLE * slowest / ring.expectation(),
        tails=tuple(measured.own_tail(queue.service) for queue in model.queues),
    )


def is_random(model: Keys) -> bool:
    """Whether anything but the order of the log's rows is left to chance."""

    def is_drawn(law: Law | None) -> bool:
        if isinstance(law, Paired):
            return law.tail_from < math.inf or bool(np.isnan(law.durations).any())
        return law is not None and law.support()[0] < law.support()[1]

    laws = (law for queue in model.queues for law in (queue.service, queue.patience))
    if not model.has_standard_parts:
        return True
    has_choice = ((model.routing > 0) & (model.routing < 1)).any()
    return bool(has_choice) or any(map(is_drawn, laws)) or any(q.arrivals for q in model.queues)


def _outcomes(model: Buildable) -> Outcomes:
    if model.metric.has_deadline:
        return Outcomes.for_deadline(model.deadline or 0.0, model.usual_time)
    is_last = model.metric.is_cycle or model.metric.level_is_room
    return Outcomes.for_level(model.level or 1, is_last)


def _horizon(model: Keys, j: int) -> float:
    """The time from now within which the work at a queue can add to the event."""
    residual = approximations.residual(model.queues[j].service)
    if model.metric.has_deadline:
        return _BEYOND_DEADLINE * (model.deadline or 0.0) + residual
    count = min(model.filling(j), model.room(j), model.level or 1)
    return count / float(model.inflows[j]) + residual


class _Gauge(NamedTuple):
    """The settings of one gauge of a `QueueLoad`, which explains them."""

    horizon: float
    delay: float = 0.0
    rate: float = 0.0


def _gauges(model: Keys) -> list[_Gauge]:
    """The gauges of a single queue: one for each way to the event.

    The event can come from a few long services or from many short ones, and a long line also from a
    burst. No one number shows all of these.
    """
    queue, rate, whole = model.queues[0], float(model.inflows[0]), _horizon(model, 0)
    residual = approximations.residual(queue.service)
    giving_up = [_Gauge(3 * residual), _Gauge(residual), _Gauge(residual / 4)]
    if not model.metric.has_deadline:
        line, burst = _count_gauges(whole, rate)
        if model.metric.level_is_room and queue.patience:
            return [*giving_up, line, burst]
        return [_Gauge(whole), line, _Gauge(whole, rate=rate), burst]
    gauges, own = [_Gauge(whole)], model.deadline or residual / 4
    if queue.servers > 1 and own <= _OUTLASTED * residual:
        gauges += [_Gauge(_JUST_BEYOND * own), _Gauge(whole, delay=own)]
    if model.losing and queue.patience:
        gauges += giving_up[1:]
    if model.losing and queue.capacity:
        filling = queue.capacity / rate + residual
        gauges += [*_count_gauges(filling, rate), _Gauge(filling, rate=rate)]
    return gauges


def _count_gauges(horizon: float, rate: float) -> tuple[_Gauge, _Gauge]:
    """Little more than the line itself, and the line that a burst would make."""
    return _Gauge(horizon, rate=_SLOW_RATE_FACTOR * rate), _Gauge(
        horizon / _BURST_RATE_FACTOR, rate=_BURST_RATE_FACTOR * rate
    )


def _one_queue(model: Buildable, ring: Ring, spare: int, outcomes: Outcomes) -> dict[str, Any]:
    """The fields of the `Playback` of one plain queue, by Kiefer and Wolfowitz's recursion."""
    queue, room, rate = model.queues[0], model.room(0), 1 / ring.expectation()
    has_level = not model.metric.has_deadline
    counted = (outcomes.thresholds()[-1] + outcomes.step) / queue.size + 2 if has_level else 0
    places = room - queue.servers if room < math.inf else max(counted - queue.servers, 0)
    service = queue.service
    horizons, delays, rates = map(constant, zip(*_gauges(model), strict=True))
    playing = OneQueue(
        outcomes=outcomes,
        gaps=ring.gaps,
        durations=service.durations if isinstance(service, Paired) else constant([]),
        tail_from=service.tail_from if isinstance(service, Paired) else math.inf,
        service=service.tilted(0.0),
        patience=(queue.patience or service).tilted(0.0),
        is_impatient=queue.patience is not None,
        servers=queue.servers,
        room=int(min(room, ENDLESS)),
        size=queue.size,
        noted=NOTED[type(model.metric)],
        count_lost=model.count_lost,
        tie=model.tie(),
        rate=rate,
    )
    return {
        "state": QueueState.empty(queue.servers, max(int(places), 0), playing.is_impatient),
        "playing": playing,
        "load": QueueLoad(horizons, delays, rates, queue.servers),
        "gauges": len(rates),
    }


def _network(model: Buildable, ring: Ring, spare: int, outcomes: Outcomes) -> dict[str, Any]:
    """The fields of the `Playback` of any other network, by the event engine."""
    records = 0
    if model.keeps_records:
        records = spare * (sum(queue.all_servers for queue in model.queues) + _SPARE_RECORDS)
        records = min(records, MOST_RECORDS) if model.is_system else records
    fields: dict[str, Any] = model.state_fields(records) | {"total": 0, "occupancy": 0}
    fields |= {"customers": 0 * fields["customers"], "rows": np.zeros(records, np.int64)}
    kind = PlayedSystemState if model.is_system else PlayedState
    state = kind(**fields, phase_heights=constant([], np.float32))
    paired = model.paired_fields()
    engine = model.engine_fields(records)
    pay = engine["metric"].pay
    if model.is_system and model.has_logged_rows:
        engine["row_classes"] = model.ranking.of_last(len(ring.gaps))
    noted = _noted(model)
    if not isinstance(model.metric, Lateness) and not (model.is_system and noted == noting.LOSSES):
        # The playing reads counts itself, so one kernel does for all.
        engine["metric"] = parts.Loss()
    moves: Any = PlayedRetrying if model.client else PlayedSystem
    moves = moves if model.is_system else PlayedEngine
    own = moves(**engine, process=Ring(constant([]), 0.0), openings=constant([]), **paired)
    main_share = 1 / model.arrivals.expectation() / float(model.outside.sum())
    playing = NetworkPlaying(
        outcomes=outcomes,
        engine=own,
        noted=noted,
        gaps=ring.gaps,
        unit=model.level / model.whole_room()[1] if model.level else 1.0,
        tie=(len(model.queues) + 2) * model.tie(records),
        pay=pay * main_share,
    )
    gauge = _load(model, paired["durations"], paired["columns"])
    gauges = len(gauge.watched) + (len(gauge.watched) > 1 and model.watched is None) + 1
    return {
        "state": state,
        "playing": playing,
        "load": gauge,
        "gauges": gauges,
        "decided_gauges": 1,
    }


def _noted(model: Buildable) -> int:
    """In a system, what the metric earns tells the share of one class, and that of failures."""
    if not model.is_system:
        return NOTED[type(model.metric)]
    if model.metric.has_deadline:
        return noting.SEVERAL_TIMES
    is_of_a_class = model.watch_class is not None and type(model.metric) is parts.Arrival
    return noting.LOSSES if is_of_a_class else NOTED.get(type(model.metric), noting.LOSSES)


def _load(model: Buildable, durations: Array, columns: Array) -> load.NetworkLoad:
    count = len(model.queues)
    rows = [
        (q.servers, q.service.expectation(), model.inflows[j], _horizon(model, j), q.size)
        for j, q in enumerate(model.queues)
    ]
    ranked = sorted(model.relevant, key=lambda j: (j != model.watched, -model.loads[j]))
    visits = np.linalg.solve(np.eye(count) - model.routing, model.routing)
    line = load.RESPONSE_LINE if model.metric.has_deadline else load.NO_DEADLINE
    return load.NetworkLoad(
        constant([(1, 0, 0, 0, 0), *rows]),
        constant([j + 1 for j in ranked[:_MOST_WATCHED]], np.int64),
        constant(np.pad(visits, ((1, 0), (1, 0)))),
        durations,
        columns,
        1 + (model.watched or 0) if model.metric.times_one_queue else line,
        np.zeros((count + 1, 2)),
    )
