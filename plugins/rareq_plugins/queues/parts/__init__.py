"""The parts of a queue: disciplines, routers, timers and metrics."""

from typing import Any

import rareq
from rareq_plugins.queues import examples
from rareq_plugins.queues.parts.deadlines import Response, Wait
from rareq_plugins.queues.parts.discipline import Discipline, Fifo
from rareq_plugins.queues.parts.levels import Arrival, Cycle, Loss, Stationary
from rareq_plugins.queues.parts.metric import Metric
from rareq_plugins.queues.parts.router import RandomRouter, Router
from rareq_plugins.queues.parts.timer import Abandonment, Timer

__all__ = [
    "METRICS", "Abandonment", "Arrival", "Cycle", "Discipline", "Fifo", "Loss", "Metric",
    "RandomRouter", "Response", "Router", "Stationary", "Timer", "Wait", "metric_of",
]  # fmt: skip

METRICS: dict[str, type[Metric]] = {
    "cycle": Cycle,
    "stationary": Stationary,
    "arrival": Arrival,
    "loss": Loss,
    "wait": Wait,
    "response": Response,
}
"""The built-in ones. A model's `measure` holds these by name, and any other as an object."""


def metric_of(measure: object) -> Metric:
    """The metric that the key `measure` gives: by its name, as a table, or as an object."""
    if isinstance(measure, Metric):
        return measure
    if isinstance(measure, str) and measure in METRICS:
        return METRICS[measure]()
    keys: dict[str, Any] = dict(measure) if isinstance(measure, dict) else {"metric": measure}
    try:
        return rareq.load_entry("metric", keys.pop("metric", ""), **keys)
    except rareq.InputError as error:
        raise rareq.InputError(f"measure: {error}") from None


def _trial_of_metric(table: dict[str, Any]) -> dict[str, Any]:
    size = {"deadline": 2.0} if metric_of(table).has_deadline else {"level": 4}
    return examples.with_feedback() | {"measure": table, "watch": 1} | size


def _trial_at_queue(**keys: object) -> dict[str, Any]:
    return examples.with_feedback(**keys) | {"measure": "response", "deadline": 8.0}


@rareq.hookimpl
def register_kinds() -> list[rareq.Kind]:
    return [
        rareq.Kind("discipline", Discipline, lambda table: _trial_at_queue(discipline=table)),
        rareq.Kind("router", Router, lambda table: _trial_at_queue(router=table)),
        rareq.Kind("timer", Timer, lambda table: _trial_at_queue(timers=[table])),
        rareq.Kind("metric", Metric, _trial_of_metric),
    ]


@rareq.hookimpl
def register_disciplines() -> list[rareq.Entry]:
    return [rareq.Entry("fifo", Fifo)]


@rareq.hookimpl
def register_routers() -> list[rareq.Entry]:
    return [rareq.Entry("random", RandomRouter)]


@rareq.hookimpl
def register_metrics() -> list[rareq.Entry]:
    return [rareq.Entry(name, metric) for name, metric in METRICS.items()]
