"""The routes between a network's queues, as a matrix that is checked."""

import math
from collections.abc import Sequence

import numpy as np

from rareq import Array, InputError
from rareq_plugins.models.network import holding
from rareq_plugins.queues.station import Station, number_of

_ROUNDING = 1e-9
"""Chances that sum to 1 on paper may pass it by this much."""


def routing_of(queues: Sequence[Station], names: list[str], calls: Array) -> Array:
    """The chance of going from each queue to each other, counted from 0.

    By default the queues stand in a row, without those that are called.
    """
    chances, in_row = np.zeros_like(calls), np.flatnonzero(~calls.any(axis=0))
    chances[in_row[:-1], in_row[1:]] = 1.0
    for row, name, queue in zip(chances, names, queues, strict=True):
        if queue.next is None:
            continue
        row[:] = 0.0
        for target, chance in queue.next.items():
            if not 0 <= chance <= 1:
                raise InputError(
                    f"queue {name}: next gives {chance:g} to {target}, which is no chance"
                )
            row[number_of(target, names, f"queue {name}: next") - 1] += chance
        if (total := math.fsum(row)) > 1 + _ROUNDING:
            raise InputError(
                f"queue {name}: the chances in next sum to {total:.7g}, which is over 1"
            )
    holding.check_no_circle(calls, lambda marked: spread(marked, chances + calls), names)
    _check_paths(chances, calls, queues, names)
    return chances


def exits_of(chances: Array) -> Array:
    """The chance of leaving the network after each queue."""
    rest = 1 - np.array([math.fsum(row) for row in chances])
    return np.where(rest > 1e-14, rest, 0.0)


def spread(marked: Array, links: Array) -> Array:
    """The marked queues, and all that these links lead to from them."""
    while ((more := marked | (marked @ (links > 0))) != marked).any():
        marked = more
    return marked


def _check_paths(chances: Array, calls: Array, queues: Sequence[Station], names: list[str]) -> None:
    fed = np.array([j == 0 or queue.arrivals is not None for j, queue in enumerate(queues)])
    if not (reached := spread(fed, chances + calls)).all():
        raise InputError(
            f"nobody reaches queue {names[np.argmin(reached)]}; route to it with next, give it "
            "arrivals, or remove it"
        )
    if not (leaves := spread(exits_of(chances) > 0, chances.T)).all():
        loop = ", ".join(name for name, ok in zip(names, leaves, strict=True) if not ok)
        raise InputError(
            f"nobody ever leaves from queue {loop}: the routes go round a loop with no way out. "
            "Let the chances in one next sum to less than 1"
        )
