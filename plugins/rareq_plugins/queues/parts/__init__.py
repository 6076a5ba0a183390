"""The parts of a queue: disciplines, balancers, routers, timers and metrics."""

from typing import Any

import rareq
from rareq_plugins.queues import examples
from rareq_plugins.queues.parts.balancers import (
    Balancer,
    LeastBusy,
    RandomBalancer,
    RoundRobin,
    TwoChoices,
)
from rareq_plugins.queues.parts.deadlines import Response, Wait
from rareq_plugins.queues.parts.discipline import Discipline, Fifo
from rareq_plugins.queues.parts.failure import Failure
from rareq_plugins.queues.parts.levels import Arrival, Cycle, Loss, Stationary, Within
from rareq_plugins.queues.parts.metric import Metric
from rareq_plugins.queues.parts.pauses import Pauses
from rareq_plugins.queues.parts.priorities import Preemptive, Priority
from rareq_plugins.queues.parts.router import RandomRouter, Router
from rareq_plugins.queues.parts.sharing import Sharing
from rareq_plugins.queues.parts.timer import Abandonment, Timer

__all__ = [
    "BALANCERS", "BUILT_IN",
    "DISCIPLINES", "METRICS", "Abandonment", "Arrival", "Balancer", "Cycle",
    "Discipline", "Failure", "Fifo", "LeastBusy", "Loss", "Metric", "Pauses", "Preemptive",
    "Priority", "RandomBalancer", "RandomRouter", "Response", "RoundRobin", "Router", "Sharing",
    "Stationary", "Timer", "TwoChoices", "Wait", "Within", "metric_of",
]  # fmt: skip

METRICS: dict[str, type[Metric]] = {
    "cycle": Cycle,
    "stationary": Stationary,
    "arrival": Arrival,
    "loss": Loss,
    "wait": Wait,
    "response": Response,
    "failure": Failure,
    "within": Within,
}
"""The built-in ones. A model's `measure` holds these by name, and any other as an object."""
DISCIPLINES: dict[str, type[Discipline]] = {
    "fifo": Fifo,
    "priority": Priority,
    "preemptive": Preemptive,
    "sharing": Sharing,
}
BALANCERS: dict[str, type[Balancer]] = {
    "random": RandomBalancer,
    "round-robin": RoundRobin,
    "least-busy": LeastBusy,
    "two-choices": TwoChoices,
}
BUILT_IN = {*(DISCIPLINES | BALANCERS | METRICS).values(), RandomRouter, Abandonment, Pauses}
"""The classes of all parts that ship with rareq."""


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
    metric = metric_of(table)
    if not (metric.has_deadline or metric.has_level):
        client = {"timeout": {"law": "deterministic", "value": 8}}
        return examples.with_feedback() | {"measure": table, "client": client}
    size = {"deadline": 2.0} if metric.has_deadline else {"level": 4}
    size |= {"horizon": 10.0} if metric.has_horizon else {}
    return examples.with_feedback() | {"measure": table, "watch": 1} | size


def _trial_of_discipline(table: dict[str, Any]) -> dict[str, Any]:
    keys = dict(table)
    is_ranked = rareq.load_entry("discipline", keys.pop("discipline"), **keys).needs_classes
    classes = [{"name": "first", "share": 0.4}, {"name": "second", "share": 0.6}]
    return _trial_at_queue(discipline=table) | ({"classes": classes} if is_ranked else {})


def _trial_at_queue(**keys: object) -> dict[str, Any]:
    return examples.with_feedback(**keys) | {"measure": "response", "deadline": 8.0}


@rareq.hookimpl
def register_kinds() -> list[rareq.Kind]:
    return [
        rareq.Kind("discipline", Discipline, _trial_of_discipline),
        rareq.Kind("balancer", Balancer, lambda table: _trial_at_queue(balance=table, replicas=3)),
        rareq.Kind("router", Router, lambda table: _trial_at_queue(router=table)),
        rareq.Kind("timer", Timer, lambda table: _trial_at_queue(timers=[table])),
        rareq.Kind("metric", Metric, _trial_of_metric),
    ]


@rareq.hookimpl
def register_disciplines() -> list[rareq.Entry]:
    return [rareq.Entry(name, discipline) for name, discipline in DISCIPLINES.items()]


@rareq.hookimpl
def register_balancers() -> list[rareq.Entry]:
    return [rareq.Entry(name, balancer) for name, balancer in BALANCERS.items()]


@rareq.hookimpl
def register_routers() -> list[rareq.Entry]:
    return [rareq.Entry("random", RandomRouter)]


@rareq.hookimpl
def register_metrics() -> list[rareq.Entry]:
    return [rareq.Entry(name, metric) for name, metric in METRICS.items()]
