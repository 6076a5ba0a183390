"""The shape of a network: its features, classes, routes and rooms, and the queues that matter."""

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from rareq import Array, Law
from rareq_plugins.laws.arrivals import Log, Paired, Profile
from rareq_plugins.laws.arrivals.ring import Ring
from rareq_plugins.laws.lengths import length_of
from rareq_plugins.models.network import holding
from rareq_plugins.models.network.routing import routing_of, spread
from rareq_plugins.models.network.timetable import Calendar
from rareq_plugins.queues import features, parts
from rareq_plugins.queues.classes import Classes, CustomerClass, has_rows, laws_by_class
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


class Shape(Description):
    """What follows from the keys without any flow."""

    if TYPE_CHECKING:
        queues: tuple[Station, ...]
        classes: tuple[CustomerClass, ...]
        watch_class: str | None
        client: Client | None
        horizon: float | str | None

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
        is_needed = is_needed or self.has_timetable or self.metric.has_horizon
        return is_needed or bool(self.features & _OF_A_SYSTEM)

    @property
    def has_timetable(self) -> bool:
        """Whether it has a profile or a schedule."""
        return bool(self.features & {Trait.PROFILE, Trait.SCHEDULE})

    @property
    def profile(self) -> Profile | None:
        """The main arrivals, if their rate follows the clock."""
        return self.arrivals if isinstance(self.arrivals, Profile) else None

    @functools.cached_property
    def calendar(self) -> Calendar:
        """The periods of its timetable."""
        return Calendar.of(self)

    @property
    def time_allowed(self) -> float:
        """The horizon as a number; inf if there is none."""
        return math.inf if self.horizon is None else length_of("horizon", self.horizon)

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
        tries = 1 + min(client.most_retries, _FEW_RETRIES)
        timeout = client.timeout.expectation() if client.timeout else 0.0
        return self.time_backing_off + tries * timeout

    @property
    def time_backing_off(self) -> float:
        """The part of that between the tries."""
        if (client := self.client) is None:
            return 0.0
        retries = int(min(client.most_retries, _FEW_RETRIES))
        return client.mean_backoff * sum(client.growth**k for k in range(retries))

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
        is_used = self.profile is None or self.paired or any(own.where for own in self.classes)
        return has_rows(self.arrivals) and bool(is_used)

    @functools.cached_property
    def watched(self) -> int | None:
        """A lone queue is watched."""
        if self.watch is None:
            return 0 if len(self.queues) == 1 else None
        return number_of(self.watch, self.names, "watch") - 1

    @property
    def customers(self) -> tuple[int, ...]:
        """The start, with its default filled in. A steady state is reached from empty."""
        is_given = self.metric.is_cycle or (self.metric.has_horizon and self.start is not None)
        return super().customers if is_given else (0,) * len(self.queues)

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

    def _onward_text(self, queue: int) -> str:
        row = self.routing[queue]
        routes = ", ".join(f"{row[k]:g} to {self.names[k]}" for k in np.flatnonzero(row))
        return f"; then {routes}" if routes else ""

    def _wording(self) -> Wording:
        words, horizon = super()._wording(), f"{self.time_allowed:g} {self.unit}"
        return attrs.evolve(
            words,
            where="in the network" if self.watch is None else words.where,
            until_empty="before the network is empty",
            horizon=self.horizon if isinstance(self.horizon, str) else horizon,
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
