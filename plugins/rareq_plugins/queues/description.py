"""What every model of queues is: arrivals, queues, a question and a start.

A tandem and a network are both this. They differ in which keys they take, and in their kernels.
"""

import abc
import functools
import math
from collections.abc import Callable, Hashable, Iterable
from typing import TYPE_CHECKING, Any, Self, TypeVar

import attrs

import rareq
from rareq import InputError, Law
from rareq_plugins.laws import measured, units
from rareq_plugins.laws.arrivals import ArrivalProcess, Profile
from rareq_plugins.laws.hastening import at_pace
from rareq_plugins.queues import features, parts
from rareq_plugins.queues.parts.metric import Wording
from rareq_plugins.queues.room import whole_room
from rareq_plugins.queues.station import Station, laws_of, names_of, with_laws

T = TypeVar("T")
TRAFFIC = {"help": "multiplies the rate of every stream of arrivals from outside"}
"""The metadata of a model's key `traffic`."""
TRAFFIC_RANGE = 1e-6, 1e6
"""The least and the most `traffic`."""


@attrs.frozen(slots=False)
class Description(
    rareq.Model,
    rareq.Scored,
    rareq.Solvable,
    rareq.Theoretical,
    rareq.Sizable,
    rareq.Cautious,
    rareq.Measured,
    rareq.Described,
    rareq.Reducible,
):
    """The facts that follow from the keys at once. Here queues count from 0."""

    if TYPE_CHECKING:  # a subclass makes these its keys, in its own order
        arrivals: Law | ArrivalProcess
        queues: tuple[Any, ...]
        measure: str | parts.Metric
        watch: int | str | None
        start: tuple[int, ...] | None
        residuals: tuple[float, ...] | None
        time_unit: units.TimeUnit
        deadline: float | None
        count_lost: bool
        traffic: float

    @property
    @abc.abstractmethod
    def stations(self) -> tuple[Station, ...]:
        """Each queue with all the keys that a queue can have."""

    @property
    @abc.abstractmethod
    def watched(self) -> int | None:
        """The queue that the question is about; None if it is about them all."""

    @property
    @abc.abstractmethod
    def loads(self) -> tuple[float, ...]:
        """The work offered to each queue, over what its servers can do."""

    @functools.cached_property
    def metric(self) -> parts.Metric:
        """What is counted."""
        return parts.metric_of(self.measure)

    @functools.cached_property
    def features(self) -> frozenset[features.Feature]:
        """What a formula, a solver or a tilt must handle in order to answer for this model."""
        return features.features_of(self.arrivals, self.stations, self.metric)

    @functools.cached_property
    def names(self) -> list[str]:
        """Each queue's name, or else its number."""
        return names_of(self.stations)

    @property
    def services(self) -> tuple[Law, ...]:
        """The law of each queue's service time."""
        return tuple(queue.service for queue in self.queues)

    @functools.cached_property
    def sizes(self) -> tuple[float, ...]:
        """The room that counts towards the level, for a customer at each queue."""
        queues = enumerate(self.queues)
        return tuple(queue.size if self.watched in (None, j) else 0.0 for j, queue in queues)

    @property
    def customers(self) -> tuple[int, ...]:
        """The start, with its default filled in."""
        return self._one_customer if self.start is None else tuple(self.start)

    @property
    def _one_customer(self) -> tuple[int, ...]:
        return 1, *[0] * (len(self.queues) - 1)

    def whole_room(self) -> tuple[list[int], int]:
        """Each size and the level in whole units, so that no rounding decides an overflow."""
        return whole_room(self.sizes, int(self.level or 0), self.metric.level_is_room)

    def laws_at(self, queues: Iterable[int] | None = None) -> list[Any]:
        """The main arrivals, each law of these queues (by default all), and then the client's."""
        chosen = self.queues if queues is None else (self.queues[j] for j in queues)
        owners = [*chosen, *filter(None, [getattr(self, "client", None)])]
        return [self.arrivals, *(law for owner in owners for law in laws_of(owner))]

    @property
    def unit(self) -> str:
        """That of its times, as it follows a number."""
        return "s" if units.are_in_seconds(self.laws_at(), self.time_unit) else "time units"

    # Checks, for a subclass to call once its keys are set.

    def _settle_units(self) -> bool:
        """Bring all laws into one unit of time. Says whether that changed any."""
        has_other_times = self.metric.has_deadline or self.metric.has_horizon
        has_other_times = has_other_times or bool(self.residuals)
        before = self.laws_at()
        arrivals, *others = settled = units.in_one_unit(before, has_other_times, self.time_unit)
        laws = iter(others)
        object.__setattr__(self, "arrivals", arrivals)
        object.__setattr__(self, "queues", tuple(with_laws(queue, laws) for queue in self.queues))
        if (client := getattr(self, "client", None)) is not None:
            object.__setattr__(self, "client", with_laws(client, laws))
        return any(new is not old for new, old in zip(settled, before, strict=True))

    def _settle_streams(self) -> None:
        """Speed up the arrivals by `traffic`. Measured gaps and patience get no tail by default."""
        if not self.traffic > 0:
            raise InputError(
                f"traffic is {self.traffic:g}, and must be above 0; 1.3 means 30% more arrivals"
            )
        if not TRAFFIC_RANGE[0] <= self.traffic <= TRAFFIC_RANGE[1]:
            raise InputError(f"traffic is {self.traffic:g}, and must be from 1e-6 to 1e6")

        def stream(law: Any) -> Any:
            return measured.playing(at_pace(law, self.traffic), "none")

        def settled(queue: Any) -> Any:
            arrivals, patience = getattr(queue, "arrivals", None), getattr(queue, "patience", None)
            laws = {
                "arrivals": arrivals and stream(arrivals),
                "patience": measured.playing(patience, "none"),
            }
            changes = {
                key: law for key, law in laws.items() if law is not getattr(queue, key, None)
            }
            return attrs.evolve(queue, **changes) if changes else queue

        object.__setattr__(self, "arrivals", stream(self.arrivals))
        object.__setattr__(self, "queues", tuple(map(settled, self.queues)))

    def _check_count(self, most: int) -> None:
        if not 1 <= (count := len(self.queues)) <= most:
            raise InputError(f"queues has {count} entries, and must have from 1 to {most}")

    def _check_start(self, most: int) -> None:
        if not self.metric.has_start:
            if self.residuals is not None:
                raise InputError(f"residuals have no meaning with {self._measure_key}")
            if self.start is not None and tuple(self.start) != self._one_customer:
                raise InputError(f"start has no meaning with {self._measure_key}; leave it out")
            return
        if (given := len(self.customers)) != len(self.queues):
            raise InputError(f"start has {given} entries, but there are {len(self.queues)} queues")
        fewest = int(self.metric.is_cycle)
        if min(self.customers) < 0 or not fewest <= sum(self.customers) <= most:
            raise InputError(
                f"start must hold from {fewest} to {most:,} customers, and none negative"
            )
        for name, queue, present in zip(self.names, self.stations, self.customers, strict=True):
            if present * queue.fan_out > (queue.capacity or math.inf) * queue.replicas:
                raise InputError(f"start puts {present} at queue {name}, beyond its capacity")
        if self.residuals is not None:
            self._check_residuals(self.residuals)

    def _check_residuals(self, residuals: tuple[float, ...]) -> None:
        if isinstance(self.arrivals, ArrivalProcess):
            raise InputError("residuals are for arrivals with independent gaps")
        count = len(self.queues) + 1
        if len(residuals) != count or not all(0 <= left < math.inf for left in residuals):
            raise InputError(
                f"residuals must be {count} times from 0 up: one for the next arrival, then one "
                "for each queue, which all its services in progress take"
            )
        for name, present, left in zip(self.names, self.customers, residuals[1:], strict=True):
            if left and not present:
                raise InputError(f"queue {name} starts empty, so its entry in residuals must be 0")

    @property
    def _measure_key(self) -> str:
        name = self.measure if isinstance(self.measure, str) else type(self.measure).__name__
        return f"measure = '{name}'"

    # What is worked out once.

    def derived(self, build: Callable[..., T], *arguments: Hashable) -> T:
        """`build(self, *arguments)`, which is computed once and kept with this model."""
        kept = vars(self).setdefault("_derived", {})
        if (build, arguments) not in kept:
            kept[build, arguments] = build(self, *arguments)
        return kept[build, arguments]

    @property
    def shared(self) -> dict[object, Any]:
        """A store for what depends on the arrivals and the queues, and not on the question."""
        return vars(self).setdefault("_shared", {})

    def kept(self, key: object, build: Callable[[], T]) -> T:
        """`build()`, which is computed once and kept in the `shared` store."""
        if key not in self.shared:
            self.shared[key] = build()
        return self.shared[key]

    def changed(self, **changes: Any) -> Self:
        """The model with other keys. Unless they are its laws, it has the same `shared` store."""
        model = attrs.evolve(self, **changes)
        if not {"arrivals", "queues", "traffic", "classes", "client"} & set(changes):
            vars(model)["_shared"] = self.shared
        return model

    def at_traffic(self, traffic: float) -> Self:
        """The model with so many times the arrivals that its laws were written with."""
        return self.changed(traffic=traffic)

    def at_level(self, level: int) -> Self:
        return self.changed(level=level)

    # In words.

    def describe(self) -> list[str]:
        gap = self.arrivals.expectation()
        lines = [f"Arrivals: {self.arrivals.describe()}, mean gap {gap:.4g}"]
        if self.traffic != 1:
            lines[0] += f" at {self.traffic:g} times the given traffic"
        for j, (station, load) in enumerate(zip(self.stations, self.loads, strict=True)):
            kind = "mean load" if station.schedule or isinstance(self.arrivals, Profile) else "load"
            facts = ", ".join([*station.facts(), f"{kind} {load:.3g}"])
            lines.append(f"Queue {self.names[j]}: {facts}{self._onward_text(j)}")
        if self.metric.is_cycle and (self.customers != self._one_customer or self.residuals):
            clocks = f", with residuals {list(self.residuals)}" if self.residuals else ""
            lines.append(f"Start: {list(self.customers)}{clocks}")
        elif self.metric.has_horizon and any(self.customers):
            lines.append(f"Start: {list(self.customers)}")
        return lines

    def _onward_text(self, queue: int) -> str:
        return ""

    def question(self) -> str:
        return self.metric.question(self._wording())

    def _wording(self) -> Wording:
        is_whole = self.watch is None
        return Wording(
            level=self.level,
            counted="customers" if set(self.sizes) <= {0, 1} else "units of room",
            where="in the system" if is_whole else f"at queue {self.names[self.watched or 0]}",
            until_empty="before it is empty" if is_whole else "before the system is empty",
            deadline=f"{self.deadline or 0:g} {self.unit}",
            has_one_queue=len(self.queues) == 1,
            counts_lost=False,
        )
