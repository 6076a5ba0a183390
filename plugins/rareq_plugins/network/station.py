"""One queue of a network, as a model file gives it, and the routes between the queues."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from rareq import Array, InputError, Law, option, suggestion
from rareq_plugins.arrivals import NEEDS_LOG, Paired

MAX_QUEUES, MAX_SERVERS, MAX_CAPACITY = 200, 100_000, 1_000_000
_ROUNDING = 1e-9


@attrs.frozen
class Station:
    """Servers that share one line, first come, first served."""

    service: Law = option(help="the law of a service time")
    name: str | None = option(None, "by default, its number")
    servers: int = option(1)
    capacity: int | None = option(
        None, "room, those in service included; who finds it full is lost"
    )
    patience: Law | None = option(None, "who has waited this long for a server leaves")
    next: dict[str, float] | None = option(None, "the chance of each next queue; the rest leave")
    arrivals: Law | None = option(None, "the gaps of a further stream from outside")
    size: float = option(1.0, "the room that a customer takes here")

    def __attrs_post_init__(self) -> None:
        if not 1 <= self.servers <= MAX_SERVERS:
            raise InputError(f"servers is {self.servers}, and must be from 1 to {MAX_SERVERS:,}")
        if self.capacity is not None and self.capacity < self.servers:
            raise InputError(
                f"capacity is {self.capacity}, which is under its {self.servers} servers; it "
                "counts those in service too"
            )
        if (self.capacity or 0) > MAX_CAPACITY:
            raise InputError(f"capacity is over the limit of {MAX_CAPACITY:,}; leave it out")
        if not 1e-3 <= self.size <= 1e3:
            raise InputError(f"size is {self.size:g}, and must be from 0.001 to 1000")
        if self.name is not None and not self.name.strip():
            raise InputError("name is empty")
        for key in ("service", "patience", "arrivals"):
            law = getattr(self, key)
            if isinstance(law, Paired) and key != "service":
                raise InputError(f"{key}: {NEEDS_LOG}")
            if law is not None and not isinstance(law, Paired):
                check_time(key, law)


def check_time(key: str, law: Law) -> None:
    """A law of times must not go negative, and needs a mean."""
    if law.support()[0] < 0:
        raise InputError(f"{key} can go negative, but a time cannot")
    if math.isinf(law.expectation()):
        raise InputError(f"{key} has an infinite mean, so there is no steady state")
    if key == "arrivals" and not law.expectation() > 0:
        raise InputError("arrivals: every gap is 0, so time never moves")


def names_of(queues: Sequence[Station]) -> list[str]:
    """Each queue's name, or else its number."""
    names = [queue.name or str(j) for j, queue in enumerate(queues, 1)]
    for j, name in enumerate(names):
        if name in names[:j]:
            raise InputError(f"two queues are named '{name}'")
    return names


def number_of(queue: str | int, names: list[str], key: str) -> int:
    """The number, from 1, of the queue with this name or number."""
    if isinstance(queue, str) and queue in names:
        return names.index(queue) + 1
    if str(queue) in map(str, range(1, len(names) + 1)):
        return int(queue)
    raise InputError(f"{key} names the unknown queue '{queue}'; {suggestion(str(queue), names)}")


def routing_of(queues: Sequence[Station], names: list[str]) -> Array:
    """The chance of going from each queue to each other, counted from 0."""
    chances = np.eye(len(queues), k=1)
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
    _check_paths(chances, queues, names)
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


def _check_paths(chances: Array, queues: Sequence[Station], names: list[str]) -> None:
    fed = np.array([j == 0 or queue.arrivals is not None for j, queue in enumerate(queues)])
    if not (reached := spread(fed, chances)).all():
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
