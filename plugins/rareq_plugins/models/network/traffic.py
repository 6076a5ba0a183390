"""The traffic through a network, and which of its queues the answer depends on."""

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from rareq import Array, Law
from rareq_plugins.laws import ties
from rareq_plugins.laws.arrivals import Log, Paired
from rareq_plugins.laws.arrivals.ring import Ring
from rareq_plugins.laws.cells import log_sum
from rareq_plugins.models.network import holding
from rareq_plugins.models.network.birth_death import BirthDeath
from rareq_plugins.models.network.routing import routing_of, spread
from rareq_plugins.queues import features, parts
from rareq_plugins.queues.classes import Classes, CustomerClass, laws_by_class
from rareq_plugins.queues.client import Client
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

_OF_A_SYSTEM = {Trait.CLASSES, Trait.CLIENT, Trait.REPLICAS, Trait.CALLS, Trait.PAUSES}
_FEW_RETRIES = 3
"""Later retries are taken to add nothing new."""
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
        classes: tuple[CustomerClass, ...]
        watch_class: str | None
        client: Client | None

    @property
    def stations(self) -> tuple[Station, ...]:
        return self.queues

    @functools.cached_property
    def features(self) -> frozenset[features.Feature]:
        keys = {Trait.CLASSES: self.classes, Trait.CLIENT: self.client}
        own = features.features_of(self.arrivals, self.stations, self.metric)
        return own | {trait for trait, value in keys.items() if value}

    @functools.cached_property
    def is_system(self) -> bool:
        """Whether it has a feature that takes the event loop of a system."""
        disciplines = (queue.discipline for queue in self.queues)
        is_needed = any(own.interrupts or own.shares_servers for own in disciplines)
        return is_needed or bool(self.features & _OF_A_SYSTEM)

    @functools.cached_property
    def ranking(self) -> Classes:
        """Its classes, with their shares."""
        return Classes.of(self.classes)

    @property
    def watched_class(self) -> int | None:
        """The one class that counts, from 0."""
        if self.watch_class is None:
            return None
        return self.ranking.rank_of(self.watch_class, "watch_class")

    @property
    def class_services(self) -> list[Sequence[Law]]:
        """For each queue, the service of each class."""
        return [laws_by_class(law, len(self.ranking.shares)) for law in self.services]

    @property
    def can_fail(self) -> bool:
        """Whether a request that counts as lost can time out for good."""
        client = self.client
        return bool(client and client.timeout and client.retries != "inf" and self.count_lost)

    @property
    def time_to_fail(self) -> float:
        """About how long the client's first few tries take, if they all time out."""
        if (client := self.client) is None:
            return 0.0
        retries = int(min(client.most_retries, _FEW_RETRIES))
        backoffs = client.mean_backoff * sum(client.growth**k for k in range(retries))
        return backoffs + (1 + retries) * (client.timeout.expectation() if client.timeout else 0.0)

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
        return routing_of(self.queues, self.names, self.calls)

    @functools.cached_property
    def calls(self) -> Array:
        """1 where a queue calls another."""
        return holding.calls_of(self.queues, self.names)

    @property
    def links(self) -> Array:
        """Above 0 where a queue sends anybody to another."""
        return self.routing + self.calls

    @property
    def has_logged_rows(self) -> bool:
        """Whether the arrivals are those of a log, and no resample of it."""
        return isinstance(self.arrivals, Log)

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
        own = self.queues[queue]
        return min((own.capacity or math.inf) * own.replicas, by_level)

    def most_callers(self, queue: int) -> float:
        """The most tasks that can be at a queue to which only calls come; else inf."""
        callers = [self.queues[j] for j in np.flatnonzero(self.calls[:, queue])]
        is_open = self.outside[queue] or np.delete(self.routing[:, queue], queue).any()
        if is_open or any(own.discipline.shares_servers for own in callers):
            return math.inf
        return sum(own.all_servers for own in callers) * self.queues[queue].fan_out

    def is_lossy(self, queue: int) -> bool:
        """Whether customers can be lost at this queue."""
        return self.room(queue) < math.inf or self.queues[queue].can_lose

    @property
    def losing(self) -> list[int]:
        """The queues at which to be lost is a part of the event."""
        metric = self.metric
        if not (metric.level_is_room or (not metric.takes_level and self.count_lost)):
            return []
        queues = [self.watched or 0] if metric.times_one_queue else range(len(self.queues))
        return list(filter(self.is_lossy, queues))

    def is_approximate(self, queue: int) -> bool:
        """Whether its traffic is only a guess, as a queue before it is lossy or has a router."""
        is_lossy = np.array([self.is_lossy(j) for j in range(len(self.queues))])
        is_thinned = spread(is_lossy @ (self.links > 0), self.links)[queue]
        if self.calls.any():  # a call that is lost also ends its caller's way
            is_thinned = (
                is_thinned or (is_lossy & spread(self.calls.sum(axis=0) > 0, self.links)).any()
            )
        return bool(is_thinned) or self.is_routed(queue)

    def is_routed(self, queue: int) -> bool:
        """Whether a router of the user's can send its customers elsewhere, as it fills."""
        is_target = self.routing[self.with_routers].sum(axis=0) > 0
        return bool(spread(is_target, self.links)[queue])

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
        """The rate at which tasks come to each queue. Behind a lossy one, it is approximate."""
        count, fans = len(self.queues), np.array([queue.fan_out for queue in self.queues])
        lossy = [j for j in range(count) if self.is_lossy(j) and self.links[j].any()]
        links, passing = self.routing.T + self.calls.T * fans, np.ones(count)
        for _ in range(_ROUNDS):
            rates = fans * np.linalg.solve(np.eye(count) - links * passing, self.outside)
            before = passing.copy()
            for j in lossy:
                chain = self.chain_at(j, rates[j], self._least_held[j], self.room(j))
                passing[j] = -math.expm1(min(log_sum(chain.log_losses()), -1e-12))
            if np.allclose(passing, before, 1e-4):
                break
        return rates

    def _times_held(self, services: Sequence[Law], is_least: bool) -> Array:
        means = [law.expectation() for law in services]
        stay = None if is_least else self._stay
        return holding.times_held(self.queues, self.routing, self.calls, means, stay)

    @functools.cached_property
    def _least_held(self) -> Array:
        return self._times_held(self.services, is_least=True)

    @functools.cached_property
    def held(self) -> Array:
        """The mean time for which a task keeps a server at each queue. With calls, about that."""
        return self._times_held(self.services, is_least=False)

    def _stay(self, j: int, held: float) -> float:
        """About the time that a task spends at a called queue, if it keeps a server so long."""
        room = min(self.room(j), max(self.most_callers(j), self.queues[j].all_servers))
        chain = self.chain_at(j, float(self.inflows[j]), self._least_held[j], room)
        counts, chances = np.arange(len(chain.logs)), np.exp(chain.logs)
        waiting = chances @ (counts - chain.servers).clip(0)
        return held + waiting / max(chances @ chain.departures(counts), 1e-300)

    @property
    def usual_time(self) -> float:
        """The scale of a deadline: the watched queue's service, or that of a mean customer."""
        means = np.array([queue.service.expectation() for queue in self.queues])
        stay = self.inflows @ (means / [own.fan_out for own in self.queues]) / self.outside.sum()
        time = self.held[self.watched or 0] if self.metric.times_one_queue else stay
        return float(time or 1 / self.outside.sum())

    def _loads_of(self, services: Sequence[Law], is_least: bool) -> Array:
        """A shared server is not used up by a customer who is away on a call."""
        held = self._times_held(services, is_least)
        for j, (queue, law) in enumerate(zip(self.queues, services, strict=True)):
            held[j] = law.expectation() if queue.discipline.shares_servers else held[j]
        return self.inflows * held / [own.all_servers * own.working_share for own in self.queues]

    @functools.cached_property
    def loads(self) -> tuple[float, ...]:
        return tuple(self._loads_of(self.services, is_least=False).tolist())

    @property
    def least_loads(self) -> Array:
        """The loads if no call had to wait."""
        return self._loads_of(self.services, is_least=True)

    def class_loads(self, is_least: bool = False) -> Array:
        """For each class, its part of each queue's load."""
        services = zip(*self.class_services, strict=True)
        loads = np.array([self._loads_of(laws, is_least) for laws in services])
        return self.ranking.shares[:, None] * loads

    def chain(self, j: int) -> BirthDeath:
        """The queue alone, with exponential times of the same means.

        Of replicas, it has as many as their balancer makes act as one queue.
        """
        is_shared = self.queues[j].discipline.shares_servers
        held = self.queues[j].service.expectation() if is_shared else self.held[j]
        return self.chain_at(j, float(self.inflows[j]), held, self.room(j))

    def chain_at(self, j: int, rate: float, held: float, room: float) -> BirthDeath:
        """The same with this arrival rate, time that a server is held, and room."""
        queue, reach = self.queues[j], self.filling(j)
        servers = queue.servers * queue.pooled_replicas
        share, held = queue.pooled_replicas / queue.replicas, held / queue.working_share
        rate, room = rate * share, room if room == math.inf else math.ceil(room * share - 1e-9)
        if room == math.inf and queue.patience is None and rate * held >= servers:
            rate = _HEAVIEST_LOAD * servers / held
        instant = _INSTANT * min(ties.shortest_mean(self.laws_at([j])), 1 / max(rate, 1e-300))
        return BirthDeath(
            rate,
            1 / (float(held) or instant),
            servers,
            1 / (queue.patience.expectation() or instant) if queue.patience else 0.0,
            room,
            int(reach) if reach < math.inf else queue.capacity or 0,
        )

    def usual_count(self, j: int) -> tuple[float, float]:
        """About the mean count at a queue, and its standard deviation."""
        queue, chain = self.queues[j], self.chain(j)
        copies = queue.replicas / queue.pooled_replicas
        if (most := self.most_callers(j) / copies) < chain.room:
            chain = attrs.evolve(chain, room=math.ceil(most))
        mean, deviation = chain.moments()
        return copies * mean, math.sqrt(copies * queue.fan_out) * deviation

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
            counts_lost=bool(self.losing) or (self.can_fail and self.metric.times_whole_stay),
        )

    def question(self) -> str:
        whose = "" if self.watch_class is None else f", for class {self.watch_class}"
        return super().question() + whose

    def describe(self) -> list[str]:
        lines = super().describe()
        if self.classes:
            shares = zip(self.ranking.names, self.ranking.shares, strict=True)
            lines.append(f"Classes: {', '.join(f'{name} {share:.3g}' for name, share in shares)}")
        return [*lines, f"Client: {self.client.describe()}"] if self.client else lines
