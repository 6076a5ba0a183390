"""Refuses the combinations of classes, calls and a client that have no meaning."""

from typing import Any

import numpy as np

from rareq import InputError
from rareq_plugins.models.network.routing import spread
from rareq_plugins.queues import parts
from rareq_plugins.queues.station import MAX_REPLICAS

_MOST_CLASS_LINES = 200_000
"""Under a priority, each class has a line at each replica."""


def check(model: Any) -> None:
    """For a network whose question has been checked."""
    if (replicas := sum(q.replicas for q in model.queues if q.replicas > 1)) > MAX_REPLICAS:
        raise InputError(f"there are {replicas:,} replicas, and the limit is {MAX_REPLICAS:,}")
    if model.is_system and model.residuals is not None:
        raise InputError("residuals are for a cycle with no classes, replicas, calls or client")
    for j, (name, queue) in enumerate(zip(model.names, model.queues, strict=True)):
        if queue.discipline.needs_classes:
            _check_ranking(model, name, replicas)
        if queue.discipline.shares_servers and model.metric.times_one_queue and j == model.watched:
            raise InputError(
                f"nobody waits at queue {name}, as its servers are shared; ask for the measure "
                "'response'"
            )
    _check_called_routes(model)
    _check_client(model)


def _check_ranking(model: Any, name: str, replicas: int) -> None:
    if not model.classes:
        raise InputError(
            f"queue {name}: its discipline ranks customers by class, so give the model classes"
        )
    if replicas * len(model.classes) > _MOST_CLASS_LINES:
        raise InputError(
            f"under a priority, replicas times classes may be at most {_MOST_CLASS_LINES:,}"
        )


def _check_called_routes(model: Any) -> None:
    """A call follows the routes of the queue that it goes to. Others may have been meant to."""
    is_visited = spread(model.outside > 0, model.routing)
    for j in np.flatnonzero(model.calls.any(axis=0) & is_visited & model.routing.any(axis=1)):
        raise InputError(
            f"queue {model.names[j]} is both called and visited, so its next may hold for the "
            "calls too, or only for the other customers. Leave it out, or route the others from a "
            "queue of their own"
        )


def _check_client(model: Any) -> None:
    client, is_failure = model.client, isinstance(model.metric, parts.Failure)
    if client is None:
        if is_failure:
            raise InputError("measure = 'failure' needs a client; without one, ask for 'loss'")
        return
    if client.retries != "inf":
        return
    if is_failure:
        raise InputError("with endless retries no try is the last; ask for the measure 'response'")
    is_refusing = any(model.room(j) < np.inf for j in range(len(model.queues)))
    is_refusing |= any(own.patience and not own.patience.expectation() for own in model.queues)
    if is_refusing and not client.mean_backoff > 0:
        raise InputError(
            "a try that is turned away would be made again at once, for ever; give the client a "
            "backoff, or a number of retries"
        )


def starved_class(model: Any, queue: int) -> str | None:
    """Why a class can never be served at this overloaded queue, if that is so."""
    if not isinstance(model.queues[queue].discipline, parts.Priority):
        return None
    before = np.cumsum(model.class_loads(is_least=True)[:-1, queue])
    if not (before >= 1).any():
        return None
    rank = int(np.argmax(before >= 1))
    return (
        f"class '{model.classes[rank + 1].name}' can never be served at queue "
        f"{model.names[queue]}: the classes before it have a load of {before[rank]:.3g} there. "
        "Add servers"
    )
