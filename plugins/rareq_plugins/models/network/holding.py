"""Calls between queues, and how long they keep a server. Here queues count from 0."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from rareq import Array, InputError
from rareq_plugins.queues.station import Station, number_of


def calls_of(queues: Sequence[Station], names: list[str]) -> Array:
    """1 where a queue calls another, and else 0."""
    calls = np.zeros((len(queues), len(queues)))
    for row, name, queue in zip(calls, names, queues, strict=True):
        if queue.calls is not None:
            row[number_of(queue.calls, names, f"queue {name}: calls") - 1] = 1.0
    return calls


def check_no_circle(calls: Array, reaches: Callable[[Array], Array], names: list[str]) -> None:
    """`reaches` gives all queues that a customer may come to from some."""
    for j in np.flatnonzero(calls.any(axis=1)):
        if reaches(calls[j] > 0)[j]:
            raise InputError(
                f"the calls go round a circle: queue {names[j]} calls queue "
                f"{names[calls[j].argmax()]}, which leads back to it. Its servers could all wait "
                "for themselves"
            )


def times_held(
    queues: Sequence[Station],
    routing: Array,
    calls: Array,
    services: Sequence[float],
    stay: Callable[[int, float], float] | None = None,
) -> Array:
    """The mean time for which a customer keeps a server at each queue, given its own services.

    `stay` gives the time that a task spends at a queue, from that for which it keeps a server
    there. Without it nobody waits, so the times are the least that they can be.
    """
    if not calls.any():
        return np.array(services)
    visits = np.linalg.inv(np.eye(len(queues)) - routing)

    @functools.cache
    def held(j: int) -> float:
        trip = calls[j] @ visits
        return services[j] + sum(trip[k] * visit(k) for k in np.flatnonzero(trip > 1e-12))

    @functools.cache
    def visit(j: int) -> float:
        return held(j) if stay is None else stay(j, held(j)) * slowest_of(queues[j].fan_out)

    return np.array([held(j) for j in range(len(queues))])


def slowest_of(tasks: int) -> float:
    """About how many times the mean of one task the slowest of these takes."""
    return 1 + math.log(tasks) / 2
