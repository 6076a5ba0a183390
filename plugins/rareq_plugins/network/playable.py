"""Builds a network's playback: the fast form for one plain queue, and else the general one."""

import math
from typing import Any, NamedTuple

import numpy as np

from rareq import Array, Inapplicable, constant
from rareq_plugins.arrivals import Paired, Ring
from rareq_plugins.network import dynamics, load, rough
from rareq_plugins.network.forms import ENDLESS, Forms
from rareq_plugins.network.layout import DEADLINES, Layout
from rareq_plugins.network.played import NetworkPlaying, PlayedDynamics, PlayedState
from rareq_plugins.playback import OneQueue, Outcomes, Playback, QueueLoad, QueueState

_BEYOND_DEADLINE, _JUST_BEYOND = 1.2, 1.1
_OUTLASTED = 5.0
"""Few services outlast a deadline of so many residuals, so the work alone then tells enough."""
_CRAWL, _BURST = 0.01, 3.0
"""Multiples of the mean rate: at the first, a gauge is little more than the line itself."""
_MOST_WATCHED = 4
_SPARE_RECORDS = 32
_SERVICES_TO_SETTLE = 10


def refusal(model: Forms) -> str | None:
    """Why the model cannot be played row by row, if it cannot."""
    if model.ring is None:
        return "it is for arrivals from a log"
    if not model.has_own_dynamics:
        return "the model changes the network's dynamics"
    if not model.starts_with_one:
        return "it takes a cycle that starts with one customer at the first queue"
    return None


def playback(model: Forms, spare: int) -> Playback:
    """The model at the jumps of its own log."""
    if (reason := refusal(model)) is not None:
        raise Inapplicable(reason)
    assert model.ring is not None
    return of_ring(model, model.ring, spare)


def of_ring(model: Forms, ring: Ring, spare: int, outcomes: Outcomes | None = None) -> Playback:
    """The model under these gaps, with `outcomes` in place of those that its question needs."""
    outcomes = outcomes or _outcomes(model)
    first = model.queues[0]
    is_plain = len(model.queues) == 1 and not (first.arrivals or first.next)
    parts = (_one_queue if is_plain else _network)(model, ring, spare, outcomes)
    services = [model.queues[j].service for j in model.relevant]
    drawn = [law for law in services if not isinstance(law, Paired)]
    slowest = max((max(law.expectation(), rough.residual(law)) for law in drawn), default=0.0)
    return Playback(
        **parts,
        queues=len(model.queues),
        rows=len(ring.gaps),
        jump=ring.jump,
        is_random=is_random(model),
        is_cycle=model.measure == "cycle",
        is_ratio=model.is_ratio,
        has_curve=model.measure != "loss",
        least_warm_up=_SERVICES_TO_SETTLE * slowest / ring.expectation(),
    )


def is_random(model: Layout) -> bool:
    """Whether anything but the order of the log's rows is left to chance."""

    def is_drawn(law: Any) -> bool:
        is_whole = isinstance(law, Paired) and not np.isnan(law.durations).any()
        return law is not None and not is_whole and law.support()[0] < law.support()[1]

    laws = (law for queue in model.queues for law in (queue.service, queue.patience))
    has_choice = ((model.routing > 0) & (model.routing < 1)).any()
    return bool(has_choice) or any(map(is_drawn, laws)) or any(q.arrivals for q in model.queues)


def _outcomes(model: Forms) -> Outcomes:
    if model.measure in DEADLINES:
        return Outcomes.for_deadline(model.deadline or 0.0, model.usual_time)
    return Outcomes.for_level(model.level, model.measure in ("cycle", "loss"))


def _horizon(model: Layout, j: int) -> float:
    """The time from now within which the work at a queue can add to the event."""
    residual = rough.residual(model.queues[j].service)
    if model.measure in DEADLINES:
        return _BEYOND_DEADLINE * (model.deadline or 0.0) + residual
    count = min(model.filling(j), model.room(j), model.level)
    return count / float(model.traffic[j]) + residual


class _Gauge(NamedTuple):
    """One of `QueueLoad`'s."""

    horizon: float
    delay: float = 0.0
    rate: float = 0.0


def _gauges(model: Layout) -> list[_Gauge]:
    """The event can come from a few long services or from many short ones, and a long line also
    from a burst. No one number shows all of these, so each has its own.
    """
    queue, rate, whole = model.queues[0], float(model.traffic[0]), _horizon(model, 0)
    residual = rough.residual(queue.service)
    giving_up = [_Gauge(3 * residual), _Gauge(residual), _Gauge(residual / 4)]
    if model.measure not in DEADLINES:
        line, burst = _count_gauges(whole, rate)
        if model.measure == "loss" and queue.patience:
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
    return _Gauge(horizon, rate=_CRAWL * rate), _Gauge(horizon / _BURST, rate=_BURST * rate)


def _one_queue(model: Forms, ring: Ring, spare: int, outcomes: Outcomes) -> dict[str, Any]:
    queue, room, rate = model.queues[0], model.room(0), 1 / ring.expectation()
    has_level = model.measure not in DEADLINES
    counted = (outcomes.thresholds()[-1] + outcomes.step) / queue.size + 2 if has_level else 0
    places = room - queue.servers if room < math.inf else max(counted - queue.servers, 0)
    service = queue.service
    horizons, delays, rates = map(constant, zip(*_gauges(model), strict=True))
    playing = OneQueue(
        outcomes=outcomes,
        gaps=ring.gaps,
        durations=service.durations if isinstance(service, Paired) else constant([]),
        service=service.tilted(0.0),
        patience=(queue.patience or service).tilted(0.0),
        is_impatient=queue.patience is not None,
        servers=queue.servers,
        room=int(min(room, ENDLESS)),
        size=queue.size,
        measure=getattr(dynamics, model.measure.upper()),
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


def _network(model: Forms, ring: Ring, spare: int, outcomes: Outcomes) -> dict[str, Any]:
    records = 0
    if model.keeps_records:
        records = spare * (sum(queue.servers for queue in model.queues) + _SPARE_RECORDS)
    fields: dict[str, Any] = model.state_fields(records) | {"total": 0, "occupancy": 0}
    fields |= {"customers": np.zeros(len(model.queues) + 1, np.int64)}
    state = PlayedState(**fields, unrest=constant([], np.float32), rows=np.zeros(records, np.int64))
    durations, columns = model.paired_tables()
    own = PlayedDynamics(
        *model.dynamics_fields(records),
        process=Ring(constant([]), 0.0),
        openings=constant([]),
        durations=durations,
        columns=columns,
    )
    main_share = 1 / model.arrivals.expectation() / float(model.outside.sum())
    playing = NetworkPlaying(
        outcomes=outcomes,
        dynamics=own,
        gaps=ring.gaps,
        unit=(model.level or ENDLESS) / model.whole_room()[1],
        tie=(len(model.queues) + 2) * model.tie(records),
        pay=own.pay * main_share,
    )
    gauge = _load(model, durations, columns)
    gauges = len(gauge.watched) + (len(gauge.watched) > 1 and model.watched is None) + 1
    return {"state": state, "playing": playing, "load": gauge, "gauges": gauges, "outlooks": 1}


def _load(model: Forms, durations: Array, columns: Array) -> load.NetworkLoad:
    count = len(model.queues)
    rows = [
        (q.servers, q.service.expectation(), model.traffic[j], _horizon(model, j), q.size)
        for j, q in enumerate(model.queues)
    ]
    ranked = sorted(model.relevant, key=lambda j: (j != model.watched, -model.loads[j]))
    visits = np.linalg.solve(np.eye(count) - model.routing, model.routing)
    line = {"wait": 1 + (model.watched or 0), "response": load.RESPONSE_LINE}
    return load.NetworkLoad(
        constant([(1, 0, 0, 0, 0), *rows]),
        constant([j + 1 for j in ranked[:_MOST_WATCHED]], np.int64),
        constant(np.pad(visits, ((1, 0), (1, 0)))),
        durations,
        columns,
        line.get(model.measure, load.NO_DEADLINE),
        np.zeros((count + 1, 2)),
    )
