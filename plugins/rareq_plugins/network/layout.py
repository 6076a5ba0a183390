"""A network as its model file gives it, checked, with the traffic that follows from that."""

import functools
import math
from collections.abc import Callable, Hashable, Iterable
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar

import attrs
import numpy as np

import rareq
from rareq import Array, InputError, Law, option
from rareq_plugins.arrivals import ArrivalProcess, Log, Paired, Ring, pair_up
from rareq_plugins.laws import log_sum, ties, units
from rareq_plugins.network.birth_death import BirthDeath
from rareq_plugins.network.station import (
    MAX_QUEUES,
    MAX_SERVERS,
    Station,
    check_time,
    names_of,
    number_of,
    routing_of,
    spread,
)
from rareq_plugins.tandem.room import exact_size

T = TypeVar("T")
Measure = Literal["cycle", "stationary", "arrival", "loss", "wait", "response"]
if TYPE_CHECKING:
    Level = Any
else:
    Level = int | None  # the schema of a model file reads this
DEADLINES = ("wait", "response")
MAX_START = 1_000_000
_LAWS = ("service", "patience", "arrivals")
_ROUNDS, _SURELY_OVERLOADED, _HEAVIEST = 60, 2.0, 0.98
_INSTANT = 1e-12
"""In a guide, a time that is always 0 takes this share of the queue's shortest other one."""


@attrs.frozen(kw_only=True)
class _Optional(rareq.Model):
    """A question about a deadline has no level. Only a class with slots can change that field."""

    level: Level = option(None, "the size of the event; for a loss, the room")


@attrs.frozen(slots=False, kw_only=True)
class Layout(_Optional):
    """The keys of a network. Each of its abilities builds on this."""

    arrivals: Law | ArrivalProcess = option(help="the gaps between arrivals at the first queue")
    queues: tuple[Station, ...] = option(help="a table for each queue")
    measure: Measure = option("cycle", "which probability")
    watch: int | str | None = option(None, "count this queue alone: its name, or its number")
    deadline: float | None = option(None, "for a wait or a response")
    start: tuple[int, ...] | None = option(None, "customers at each queue; by default [1, 0, ...]")
    residuals: tuple[float, ...] | None = option(
        None, "at the start, the time left to the next arrival and then to each service's end"
    )
    count_lost: bool = attrs.field(
        default=True,
        metadata={
            "help": "who is turned away or gives up has missed the deadline",
            "earlier": lambda model: model.measure not in DEADLINES,
        },
    )
    time_unit: units.TimeUnit = attrs.field(default=None, kw_only=True, metadata=units.TIME_UNIT)

    def __attrs_post_init__(self) -> None:
        if not 1 <= (count := len(self.queues)) <= MAX_QUEUES:
            raise InputError(f"queues has {count} entries, and must have from 1 to {MAX_QUEUES}")
        if (servers := sum(queue.servers for queue in self.queues)) > 2 * MAX_SERVERS:
            raise InputError(f"there are {servers:,} servers, and the limit is {2 * MAX_SERVERS:,}")
        self._pair_up()
        self._settle_units()
        check_time("arrivals", self.arrivals)  # type: ignore[arg-type]
        self._check_question()
        self._check_start()
        for j, load in [(j, load) for j, load in enumerate(self.loads) if load > 0.99]:
            limit = _SURELY_OVERLOADED if self.is_approximate(j) else 1 - 1e-12
            if load >= limit and not self.is_lossy(j):
                queue = self.queues[j]
                raise InputError(
                    f"queue {self.names[j]} is unstable: its load is {load:.3g} (traffic "
                    f"{self.traffic[j]:.3g}, mean service {queue.service.expectation():.3g}, "
                    f"servers {queue.servers}), and must be under 1. Add servers, or give it a "
                    "capacity or a patience"
                )

    def _pair_up(self) -> None:
        arrivals, services = pair_up(self.arrivals, [queue.service for queue in self.queues])
        queues = tuple(
            queue if service is queue.service else attrs.evolve(queue, service=service)
            for queue, service in zip(self.queues, services, strict=True)
        )
        object.__setattr__(self, "arrivals", arrivals)
        object.__setattr__(self, "queues", queues)

    def _settle_units(self) -> None:
        has_other_times = self.measure in DEADLINES or bool(self.residuals)
        before = self.laws_at(range(len(self.queues)))
        arrivals, *own = settled = units.in_one_unit(before, has_other_times, self.time_unit)
        if all(new is old for new, old in zip(settled, before, strict=True)):
            return
        laws = iter(own)
        queues = [
            attrs.evolve(queue, **{key: next(laws) for key in _LAWS if getattr(queue, key)})
            for queue in self.queues
        ]
        object.__setattr__(self, "arrivals", arrivals)
        object.__setattr__(self, "queues", tuple(queues))
        self._pair_up()

    def laws_at(self, queues: Iterable[int]) -> list[Any]:
        """The main arrivals, and then each law of these queues."""
        own = (getattr(self.queues[j], key) for j in queues for key in _LAWS)
        return [self.arrivals, *filter(None, own)]

    @property
    def unit(self) -> str:
        """Of its times, as it follows a number."""
        laws = self.laws_at(range(len(self.queues)))
        return "s" if units.are_in_seconds(laws, self.time_unit) else "time units"

    def _check_question(self) -> None:
        if self.measure not in DEADLINES:
            if not self.count_lost:
                raise InputError("count_lost is for the measures 'wait' and 'response'")
            if self.deadline is not None:
                raise InputError(
                    f"deadline has no meaning with measure = '{self.measure}'; it is for 'wait' "
                    "and 'response'"
                )
            if self.level is None:
                raise InputError("the key 'level' is missing")
            inherited: Any = attrs.fields(rareq.Model).level
            inherited.validator(self, inherited, self.level)
        elif self.level is not None:
            raise InputError(
                f"measure = '{self.measure}' takes a deadline, and no level; to limit a queue's "
                "room, give it a capacity"
            )
        elif self.deadline is None or not 0 <= self.deadline < math.inf:
            raise InputError(f"measure = '{self.measure}' needs a deadline, a time from 0 up")
        if self.watched is None and self.measure == "wait":
            raise InputError("measure = 'wait' needs watch, to say at which queue")

    def _check_start(self) -> None:
        count, residuals = len(self.queues), self.residuals
        if self.measure != "cycle":
            if residuals is not None or self.start not in (None, (1, *[0] * (count - 1))):
                raise InputError(
                    f"start and residuals have no meaning with measure = '{self.measure}'"
                )
            return
        if len(self.customers) != count:
            raise InputError(
                f"start has {len(self.customers)} entries, but there are {count} queues"
            )
        if min(self.customers) < 0 or not 0 < sum(self.customers) <= MAX_START:
            raise InputError(
                f"start must hold from 1 to {MAX_START:,} customers, and none negative"
            )
        for name, queue, present in zip(self.names, self.queues, self.customers, strict=True):
            if present > (queue.capacity or present):
                raise InputError(f"start puts {present} at queue {name}, beyond its capacity")
        if residuals is None:
            return
        if isinstance(self.arrivals, ArrivalProcess):
            raise InputError("residuals are for arrivals with independent gaps")
        if len(residuals) != count + 1 or not all(0 <= left < math.inf for left in residuals):
            raise InputError(
                f"residuals must be {count + 1} times from 0 up: one for the next arrival, then "
                "one for all the services in progress at each queue"
            )
        for name, present, left in zip(self.names, self.customers, residuals[1:], strict=True):
            if left and not present:
                raise InputError(f"queue {name} starts empty, so its entry in residuals must be 0")

    @functools.cached_property
    def names(self) -> list[str]:
        """Each queue's name, or else its number."""
        return names_of(self.queues)

    @property
    def paired(self) -> list[int]:
        """The queues whose service times come from the rows of the log."""
        return [j for j, queue in enumerate(self.queues) if isinstance(queue.service, Paired)]

    @property
    def ring(self) -> Ring | None:
        """The gaps and the jumps, if the arrivals are a log."""
        return self.arrivals.prepared() if type(self.arrivals) in (Log, Ring) else None  # type: ignore[union-attr, return-value]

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
        """The watched queue, from 0. A lone queue is watched."""
        if self.watch is None:
            return 0 if len(self.queues) == 1 else None
        return number_of(self.watch, self.names, "watch") - 1

    @property
    def customers(self) -> tuple[int, ...]:
        """The start, with its default filled in. A steady state is reached from empty."""
        first = int(self.measure == "cycle")
        usual = self.start is None or not first
        return (first, *[0] * (len(self.queues) - 1)) if usual else tuple(self.start or ())

    @functools.cached_property
    def sizes(self) -> Array:
        """The room that counts towards the level, for a customer at each queue."""
        queues = enumerate(self.queues)
        return np.array([queue.size if self.watched in (None, j) else 0.0 for j, queue in queues])

    def filling(self, queue: int) -> float:
        """The customers with which this queue alone reaches the level; inf if it does not count."""
        if self.level is None or not self.sizes[queue]:
            return math.inf
        size = float(self.sizes[queue])
        count = int(self.level) if size == 1 else int(self.level) / exact_size(size)
        return math.floor(count) if self.measure == "loss" else math.ceil(count)

    def room(self, queue: int) -> float:
        """The most customers that a queue takes."""
        by_level = self.filling(queue) if self.measure == "loss" else math.inf
        return min(self.queues[queue].capacity or math.inf, by_level)

    def is_lossy(self, queue: int) -> bool:
        """Whether customers can be lost at this queue."""
        return self.room(queue) < math.inf or self.queues[queue].patience is not None

    @property
    def losing(self) -> list[int]:
        """The queues at which to be lost is a part of the event."""
        if self.measure != "loss" and not (self.measure in DEADLINES and self.count_lost):
            return []
        queues = [self.watched or 0] if self.measure == "wait" else range(len(self.queues))
        return list(filter(self.is_lossy, queues))

    def is_approximate(self, queue: int) -> bool:
        """Whether customers can be lost on their way here, so that its traffic is only a guess."""
        lossy = np.array([self.is_lossy(j) for j in range(len(self.queues))])
        return bool(spread(lossy @ (self.routing > 0), self.routing)[queue])

    @functools.cached_property
    def relevant(self) -> list[int]:
        """The queues that the answer depends on: those it asks about, and all that feed them."""
        count = len(self.queues)
        asked = np.array([self.watched in (None, j) for j in range(count)])
        asked |= [self.measure == "loss" and self.is_lossy(j) for j in range(count)]
        asked |= self.measure in ("cycle", "response")
        return np.flatnonzero(spread(asked, self.routing.T)).tolist()

    @functools.cached_property
    def outside(self) -> Array:
        """The rate of arrivals from outside at each queue."""
        rates = np.array([1 / q.arrivals.expectation() if q.arrivals else 0.0 for q in self.queues])
        rates[0] += 1 / self.arrivals.expectation()
        return rates

    @functools.cached_property
    def traffic(self) -> Array:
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
        stay = self.traffic @ means / self.outside.sum()
        time = means[self.watched or 0] if self.measure == "wait" else stay
        return float(time or 1 / self.outside.sum())

    @property
    def loads(self) -> list[float]:
        """The work offered to each queue, over what its servers can do."""
        pairs = zip(self.traffic.tolist(), self.queues, strict=True)
        return [rate * queue.service.expectation() / queue.servers for rate, queue in pairs]

    def chain(self, j: int, rate: float | None = None) -> BirthDeath:
        """The queue alone, with exponential times of the same means."""
        queue, reach = self.queues[j], self.filling(j)
        rate = float(self.traffic[j] if rate is None else rate)
        if not self.is_lossy(j) and rate * queue.service.expectation() >= queue.servers:
            rate = _HEAVIEST * queue.servers / queue.service.expectation()
        instant = _INSTANT * min(ties.shortest_mean(self.laws_at([j])), 1 / max(rate, 1e-300))
        return BirthDeath(
            rate,
            1 / (queue.service.expectation() or instant),
            queue.servers,
            1 / (queue.patience.expectation() or instant) if queue.patience else 0.0,
            self.room(j),
            int(reach) if reach < math.inf else queue.capacity or 0,
        )

    def derived(self, build: Callable[..., T], *arguments: Hashable) -> T:
        """`build(self, *arguments)`, which is computed once and kept with this model."""
        kept = vars(self).setdefault("_derived", {})
        if (build, arguments) not in kept:
            kept[build, arguments] = build(self, *arguments)
        return kept[build, arguments]

    def changed(self, **changes: Any) -> Self:
        """The network with other keys. What its laws and routes decide is not worked out again."""
        model = attrs.evolve(self, **changes)
        if not {"arrivals", "queues"} & set(changes):
            vars(model)["_shared"] = self.shared
        vars(model)["_spare"] = self.spare
        return model

    @property
    def spare(self) -> int:
        """How many times theory's supply of customers' records it has."""
        return vars(self).get("_spare", 1)

    @property
    def shared(self) -> dict[Any, Any]:
        """A store for what depends on the arrivals and the queues alone."""
        return vars(self).setdefault("_shared", {})

    def at_level(self, level: int) -> Self:
        return self.changed(level=level)
