"""The traffic through a network, and which of its queues the answer depends on."""

import functools
import math
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from rareq import Array
from rareq_plugins.laws import ties
from rareq_plugins.laws.arrivals import Log, Paired
from rareq_plugins.laws.arrivals.ring import Ring
from rareq_plugins.laws.cells import log_sum
from rareq_plugins.models.network.birth_death import BirthDeath
from rareq_plugins.models.network.routing import routing_of, spread
from rareq_plugins.queues import features, parts
from rareq_plugins.queues.description import Description
from rareq_plugins.queues.features import Supports, Trait
from rareq_plugins.queues.parts.metric import Wording
from rareq_plugins.queues.room import exact_size
from rareq_plugins.queues.station import Station, number_of

STANDARD = Supports(
    features.FIFO_QUEUES,
    features.NETWORK_KEYS,
    features.SIX_METRICS,
    [parts.Abandonment, Trait.MEMORY, Trait.PAIRED],
)
"""What the approximations of this package were made for. Under anything else they only guide."""

_ROUNDS = 60
"""The most rounds of the fixed point for the traffic behind lossy queues."""
_HEAVIEST_LOAD = 0.98
"""The load at which a queue is approximated, if its uncertain traffic would overload it."""
_INSTANT = 1e-12
"""In an approximation, a time that is always 0 takes this share of the queue's shortest other."""


class Traffic(Description):
    """The traffic equations (Jackson 1957), and each queue as a birth-death chain."""

    if TYPE_CHECKING:
        queues: tuple[Station, ...]

    @property
    def stations(self) -> tuple[Station, ...]:
        return self.queues

    @functools.cached_property
    def has_standard_parts(self) -> bool:
        """Whether theory knows all of its parts."""
        return STANDARD.covers(self)

    @property
    def paired(self) -> list[int]:
        """The queues whose service times come from the rows of the log."""
        return [j for j, queue in enumerate(self.queues) if isinstance(queue.service, Paired)]

    @property
    def ring(self) -> Ring | None:
        """The gaps and the jumps, if the arrivals are a log."""
        is_log = type(self.arrivals) in (Log, Ring)
        return self.arrivals.prepared() if is_log else None  # type: ignore[union-attr, return-value]

    @property
    def logged_gaps(self) -> Array:
        """The gaps of a log, or of a sample of instants, in their own order."""
        arrivals: Any = self.arrivals
        return arrivals.gaps if isinstance(arrivals, Ring) else arrivals.trace.values

    @functools.cached_property
    def routing(self) -> Array:
        """The chance of going from each queue to each other. Here queues count from 0."""
        return routing_of(self.queues, self.names)

    @functools.cached_property
    def watched(self) -> int | None:
        """A lone queue is watched."""
        if self.watch is None:
            return 0 if len(self.queues) == 1 else None
        return number_of(self.watch, self.names, "watch") - 1

    @property
    def customers(self) -> tuple[int, ...]:
        """The start, with its default filled in. A steady state is reached from empty."""
        return super().customers if self.metric.is_cycle else (0,) * len(self.queues)

    def filling(self, queue: int) -> float:
        """The customers with which this queue alone reaches the level; inf if it does not count."""
        if self.level is None or not self.sizes[queue]:
            return math.inf
        size = float(self.sizes[queue])
        count = int(self.level) if size == 1 else int(self.level) / exact_size(size)
        return math.floor(count) if self.metric.level_is_room else math.ceil(count)

    def room(self, queue: int) -> float:
        """The most customers that a queue takes."""
        by_level = self.filling(queue) if self.metric.level_is_room else math.inf
        return min(self.queues[queue].capacity or math.inf, by_level)

    def is_lossy(self, queue: int) -> bool:
        """Whether customers can be lost at this queue."""
        return self.room(queue) < math.inf or self.queues[queue].can_lose

    @property
    def losing(self) -> list[int]:
        """The queues at which to be lost is a part of the event."""
        metric = self.metric
        if not (metric.level_is_room or (metric.has_deadline and self.count_lost)):
            return []
        queues = [self.watched or 0] if metric.times_one_queue else range(len(self.queues))
        return list(filter(self.is_lossy, queues))

    def is_approximate(self, queue: int) -> bool:
        """Whether its traffic is only a guess, as a queue before it is lossy or has a router."""
        is_lossy = np.array([self.is_lossy(j) for j in range(len(self.queues))])
        is_thinned = spread(is_lossy @ (self.routing > 0), self.routing)[queue]
        return bool(is_thinned) or self.is_routed(queue)

    def is_routed(self, queue: int) -> bool:
        """Whether a router of the user's can send its customers elsewhere, as it fills."""
        is_target = self.routing[self.with_routers].sum(axis=0) > 0
        return bool(spread(is_target, self.routing)[queue])

    @property
    def with_routers(self) -> list[int]:
        """The queues that have such a router."""
        queues = enumerate(self.queues)
        return [j for j, own in queues if type(own.router) is not parts.RandomRouter]

    @functools.cached_property
    def relevant(self) -> list[int]:
        """The queues that the answer depends on: those it asks about, and all that feed them."""
        count = len(self.queues)
        asked = np.array([self.watched in (None, j) for j in range(count)])
        asked |= [self.metric.level_is_room and self.is_lossy(j) for j in range(count)]
        asked |= self.metric.is_cycle or self.metric.times_whole_stay
        asked |= not self.has_standard_parts  # such a part may look at any queue
        return np.flatnonzero(spread(asked, self.routing.T)).tolist()

    @functools.cached_property
    def outside(self) -> Array:
        """The rate of arrivals from outside at each queue."""
        rates = np.array([1 / q.arrivals.expectation() if q.arrivals else 0.0 for q in self.queues])
        rates[0] += 1 / self.arrivals.expectation()
        return rates

    @functools.cached_property
    def inflows(self) -> Array:
        """The rate at which customers come to each queue. Behind a lossy one, it is approximate."""
        count = len(self.queues)
        lossy = [j for j in range(count) if self.is_lossy(j) and self.routing[j].any()]
        passing = np.ones(count)
        for _ in range(_ROUNDS):
            rates = np.linalg.solve(np.eye(count) - self.routing.T * passing, self.outside)
            before = passing.copy()
            for j in lossy:
                passing[j] = -math.expm1(min(log_sum(self.chain(j, rates[j]).log_losses()), -1e-12))
            if np.allclose(passing, before, 1e-4):
                break
        return rates

    @property
    def usual_time(self) -> float:
        """The scale of a deadline: the watched queue's service, or that of a mean customer."""
        means = np.array([queue.service.expectation() for queue in self.queues])
        stay = self.inflows @ means / self.outside.sum()
        time = means[self.watched or 0] if self.metric.times_one_queue else stay
        return float(time or 1 / self.outside.sum())

    @property
    def loads(self) -> tuple[float, ...]:
        pairs = zip(self.inflows.tolist(), self.queues, strict=True)
        return tuple(rate * own.service.expectation() / own.servers for rate, own in pairs)

    def chain(self, j: int, rate: float | None = None) -> BirthDeath:
        """The queue alone, with exponential times of the same means."""
        queue, reach = self.queues[j], self.filling(j)
        rate = float(self.inflows[j] if rate is None else rate)
        is_endless = self.room(j) == math.inf and queue.patience is None
        if is_endless and rate * queue.service.expectation() >= queue.servers:
            rate = _HEAVIEST_LOAD * queue.servers / queue.service.expectation()
        instant = _INSTANT * min(ties.shortest_mean(self.laws_at([j])), 1 / max(rate, 1e-300))
        return BirthDeath(
            rate,
            1 / (queue.service.expectation() or instant),
            queue.servers,
            1 / (queue.patience.expectation() or instant) if queue.patience else 0.0,
            self.room(j),
            int(reach) if reach < math.inf else queue.capacity or 0,
        )

    def _onward_text(self, queue: int) -> str:
        row = self.routing[queue]
        routes = ", ".join(f"{row[k]:g} to {self.names[k]}" for k in np.flatnonzero(row))
        return f"; then {routes}" if routes else ""

    def _wording(self) -> Wording:
        words = super()._wording()
        return attrs.evolve(
            words,
            where="in the network" if self.watch is None else words.where,
            until_empty="before the network is empty",
            counts_lost=bool(self.losing),
        )
