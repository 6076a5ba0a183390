"""A tandem as its model file gives it, checked, with what follows from that at once."""

import functools
import math
from collections.abc import Callable, Hashable
from typing import Any, Literal, Self, TypeVar

import attrs
import numpy as np

import rareq
from rareq import (
    Array,
    Inapplicable,
    InputError,
    Law,
    Notice,
    option,
)
from rareq_plugins.arrivals import ArrivalProcess, Log, Paired, Reading
from rareq_plugins.laws import exponential_rate, is_discrete, ties, units
from rareq_plugins.tandem.memory import Memory
from rareq_plugins.tandem.record import Record
from rareq_plugins.tandem.replay import Player
from rareq_plugins.tandem.theory import Theory, is_heavy, loads_of
from rareq_plugins.tandem.watched import Watched, of_last
from rareq_plugins.tandem.worths import Worths, phases

T = TypeVar("T")
MAX_QUEUES, MAX_START = 100, 10**7
REMEMBERS = "the arrivals have a memory, and it takes their gaps for independent"


@attrs.frozen
class Queue:
    """One server, and the room that a customer takes in front of it."""

    service: Law
    size: float = attrs.field(default=1.0)

    @size.validator
    def _check(self, _: object, size: float) -> None:
        if not 1e-3 <= size <= 1e3:
            raise InputError(f"size is {size:g}, and must be from 0.001 to 1000")


def as_network(keys: dict[str, Any]) -> rareq.Model:
    """The network of single servers that has a tandem's keys."""
    queues = [{"service": queue.service, "size": queue.size} for queue in keys["queues"]]
    return rareq.load_model({"model": "network"} | keys | {"queues": queues})


@attrs.frozen(slots=False)
class Layout(rareq.Model):
    """The keys of a tandem. Each of its abilities builds on this."""

    arrivals: Law | ArrivalProcess = option(help="the law of the gaps between arrivals")
    queues: tuple[Queue, ...] = option(help="a table for each queue, with `service` and `size`")
    start: tuple[int, ...] | None = option(None, "customers at each queue; by default [1, 0, ...]")
    measure: Literal["cycle", "stationary", "arrival"] = option("cycle", "which probability")
    watch: int | None = option(None, "count this queue alone")
    residuals: tuple[float, ...] | None = option(
        None, "at the start, the time left to the next arrival and then to each service's end"
    )
    time_unit: units.TimeUnit = attrs.field(default=None, kw_only=True, metadata=units.TIME_UNIT)

    def __new__(cls, *values: Any, **keys: Any) -> Any:
        """With paired durations, which only a network plays, it is a network of single servers."""
        names = [field.name for field in attrs.fields(Layout)]
        keys = dict(zip(names, values, strict=False)) | keys
        queues = keys.get("queues", ())
        is_paired = any(isinstance(getattr(queue, "service", None), Paired) for queue in queues)
        if not is_paired or not cls.__module__.startswith("rareq_plugins."):
            return super().__new__(cls)
        return as_network(keys)

    def __attrs_post_init__(self) -> None:
        count = len(self.queues)
        if not 1 <= count <= MAX_QUEUES:
            raise InputError(f"queues has {count} entries, and must have from 1 to {MAX_QUEUES}")
        if any(isinstance(law, Paired) for law in self.services):
            raise InputError("a subclass of the tandem cannot play paired durations; use a network")
        self._settle_units()
        if any(law.support()[0] < 0 for law in (self.arrivals, *self.services)):
            raise InputError("a law of arrivals or service can go negative, but a time cannot")
        for j, law in enumerate((self.arrivals, *self.services)):
            if math.isinf(law.expectation()):
                what = f"the service time of queue {j}" if j else "the gap between arrivals"
                raise InputError(
                    f"{what} has an infinite mean: the tail of {law.describe()} is too heavy"
                )
        if not self.arrivals.expectation() > 0:
            raise InputError("arrivals: every gap is 0, so time never moves")
        if len(self.customers) != count:
            raise InputError(
                f"start has {len(self.customers)} entries, but there are {count} queues"
            )
        if min(self.customers) < 0 or not 0 < sum(self.customers) <= MAX_START:
            raise InputError(
                f"start must hold from 1 to {MAX_START:,} customers, and none negative"
            )
        if self.watch is not None and not 1 <= self.watch <= count:
            raise InputError(f"watch is {self.watch}, and must be a queue from 1 to {count}")
        if isinstance(self.arrivals, Log) and (instability := self.instability()):
            raise InputError(
                f"over the whole of {self.arrivals.trace.name}, {instability}. Are the log and the "
                "service times in one unit? If so, no buffer is enough: add capacity"
            )
        if self.residuals is not None:
            self._check_residuals(self.residuals)
        if self.measure != "cycle":
            self._check_steady_state()

    def _settle_units(self) -> None:
        laws = self.arrivals, *self.services
        arrivals, *services = units.in_one_unit(laws, bool(self.residuals), self.time_unit)
        queues = tuple(
            queue if service is queue.service else attrs.evolve(queue, service=service)
            for queue, service in zip(self.queues, services, strict=True)
        )
        object.__setattr__(self, "arrivals", arrivals)
        object.__setattr__(self, "queues", queues)

    def _check_residuals(self, residuals: tuple[float, ...]) -> None:
        if self.memory is not None:
            raise InputError("residuals are for arrivals with independent gaps")
        if len(residuals) != len(self.queues) + 1 or not all(0 <= r < math.inf for r in residuals):
            raise InputError(
                f"residuals must be {len(self.queues) + 1} times from 0 up: one for the next "
                "arrival, then one for each queue"
            )
        for j, (count, left) in enumerate(zip(self.customers, residuals[1:], strict=True), 1):
            if left and not count:
                raise InputError(f"queue {j} starts empty, so its entry in residuals must be 0")

    def _check_steady_state(self) -> None:
        if self.residuals is not None:
            raise InputError(f"residuals have no meaning with measure = '{self.measure}'")
        if not self.starts_a_cycle:
            raise InputError(f"start has no meaning with measure = '{self.measure}'; leave it out")
        if instability := self.instability():
            raise InputError(f"measure = '{self.measure}' needs a steady state, but {instability}")
        if not self.can_empty:
            raise InputError(
                f"measure = '{self.measure}' is estimated over busy cycles, but no gap is long "
                "enough for this system ever to be empty"
            )

    @property
    def laws(self) -> tuple[Law, ...]:
        """The law behind each clock: the arrivals, if they are independent, then each service."""
        if isinstance(self.arrivals, ArrivalProcess):
            raise Inapplicable(REMEMBERS)
        return self.arrivals, *self.services

    @property
    def services(self) -> tuple[Law, ...]:
        """The law of each queue's service time."""
        return tuple(queue.service for queue in self.queues)

    @property
    def customers(self) -> tuple[int, ...]:
        """The start, with its default filled in."""
        return (1, *[0] * (len(self.queues) - 1)) if self.start is None else tuple(self.start)

    @property
    def starts_a_cycle(self) -> bool:
        """Whether the start is one customer who has just found the system empty."""
        return self.customers[0] == sum(self.customers) == 1 and self.residuals is None

    @property
    def sizes(self) -> tuple[float, ...]:
        """The room that counts towards the level, for a customer at each queue."""
        queues = enumerate(self.queues, 1)
        return tuple(queue.size if self.watch in (None, j) else 0.0 for j, queue in queues)

    @property
    def counts_all(self) -> bool:
        """Whether the level is simply the number of customers in the system."""
        return all(size == 1 for size in self.sizes)

    @property
    def counted_queues(self) -> int:
        """The queues up to the last one that counts towards the level."""
        return self.watch or len(self.queues)

    @property
    def distance(self) -> float:
        """The fewest customers that must join those queues for the level to be reached."""
        present = sum(self.customers[: self.counted_queues])
        return max(self.level / max(self.sizes) - present, 1.0)

    @functools.cached_property
    def theory(self) -> Theory:
        """Loads, the θ^(j) and decay rates."""
        return self.reading.theory if self.reading else Theory.of(self.laws[0], self.services)

    @functools.cached_property
    def watched(self) -> Watched | None:
        """What theory knows of the watched queue; None if there is none."""
        if self.watch is None:
            return None
        gaps = None if self.memory else self.laws[0]
        return of_last(gaps, self.services[: self.watch], self.theory)

    @functools.cached_property
    def worths(self) -> Worths | None:
        """The phases of the way to overflow; None if there is no tilt, or too many phases."""
        count = self.counted_queues
        if self.cannot_be_tilted() or not phases(self.sizes[:count]):
            return None
        if not all(law.expectation() > 0 for law in self.services[:count]):
            return None
        scale = min(*self.theory.gammas[:count], 3.0)
        return Worths(self.laws[: count + 1], self.sizes[:count], scale)

    def least_rate(self) -> float:
        """The best lower bound on the decay rate of a watched queue, or with unequal sizes."""
        low = self.theory.with_sizes(self.sizes)[0]
        low = self.watched.bound / max(self.sizes) if self.watched else low
        return max(low, self.worths.rate) if self.worths else low

    @functools.cached_property
    def memory(self) -> Memory | None:
        """What theory knows of arrivals with a memory; None for independent gaps."""
        remembers = isinstance(self.arrivals, ArrivalProcess)
        return Memory(self.arrivals, self.services) if remembers else None  # type: ignore[arg-type]

    @functools.cached_property
    def reading(self) -> Memory | None:
        """`memory`; for a log that leaves its stretch open, at the worst stretch by theory."""
        return self.memory and self.memory.likeliest(self.counted_queues, self.distance)

    @functools.cached_property
    def _undecided(self) -> list[Notice]:
        """A warning if this is a reading that may not be the likeliest."""
        return []

    @property
    def stretch(self) -> float | None:
        """The stretch at which a log is played; None for other arrivals."""
        log = self.reading and self.reading.arrivals
        return log.length if isinstance(log, Log) else None

    @functools.cached_property
    def _record(self) -> Record | None:
        return Record.of(self.arrivals, self.services, Player(self.services, self.sizes))

    def derived(self, build: Callable[..., T], *arguments: Hashable) -> T:
        """`build(self, *arguments)`, which is computed once and kept with this model."""
        kept = vars(self).setdefault("_derived", {})
        if (build, arguments) not in kept:
            kept[build, arguments] = build(self, *arguments)
        return kept[build, arguments]

    @property
    def can_empty(self) -> bool:
        """Whether a gap can outlast one customer's way through all the queues."""
        gap = self.arrivals.support()[1]
        passage = math.fsum(law.support()[0] for law in self.services)
        if math.isclose(gap, passage, rel_tol=ties.TIE):
            is_fixed = isinstance(self.arrivals, ArrivalProcess) or is_discrete(self.arrivals)
            return is_fixed and all(map(is_discrete, self.services))
        return gap > passage

    def markov_rates(self) -> list[float] | None:
        """λ, μ_1, …, μ_d if every law is exponential."""
        if self.memory is not None:
            return None
        rates = [rate for law in self.laws if (rate := exponential_rate(law))]
        return rates if len(rates) == len(self.laws) else None

    def instability(self) -> str | None:
        """The first queue that cannot keep up, in words."""
        gap, shortest = self.arrivals.expectation(), self.arrivals.support()[0]
        for j, (load, law) in enumerate(zip(self._loads(), self.services, strict=True), 1):
            if load >= 1 - 1e-12 and law.support()[1] > shortest:
                return (
                    f"queue {j} is unstable: its load is {load:.3g} (mean service "
                    f"{law.expectation():.3g}, mean gap {gap:.3g}), and must be under 1"
                )
        return None

    def _loads(self) -> tuple[float, ...]:
        return loads_of(self.arrivals.expectation(), self.services)

    def heavy_tail(self) -> str | None:
        """The first queue whose service time has a heavy tail, in words."""
        heavy = [j for j, law in enumerate(self.services, 1) if is_heavy(law)]
        cause = "has a heavy tail: its moment generating function is infinite"
        return f"the service time of queue {heavy[0]} {cause}" if heavy else None

    def cannot_be_tilted(self) -> str | None:
        """Why no exponential tilt of independent times leads to overflow, if none does."""
        if self.memory is not None:
            return REMEMBERS
        bounded = "no service time ever exceeds a gap" if math.isinf(self.theory.theta) else None
        return self.instability() or self.heavy_tail() or bounded

    def at_level(self, level: int) -> Self:
        return self._sharing_theory(level=level)

    def miniature(self, level: int) -> Self:
        start: Array = np.array(self.customers) * level // self.level
        residuals = None
        if self.residuals is not None and start.any():
            scaled = np.array(self.residuals) * level / self.level
            residuals = tuple((scaled * np.append(1, start > 0)).tolist())
        # With a memory, methods differ in what a steady-state run is, but a cycle is one for all.
        return self._sharing_theory(
            level=level,
            start=tuple(start.tolist()) if start.any() else None,
            residuals=residuals,
            measure="cycle" if self.memory else self.measure,
        )

    def _sharing_theory(self, **changes: Any) -> Self:
        model = attrs.evolve(self, **changes)
        for name in ("memory" if self.memory else "theory", "_record", "_undecided", "worths"):
            vars(model)[name] = getattr(self, name)
        return model

    def readings(self) -> list[Reading]:
        """The tandem at each stretch, if it has a log that leaves the stretch open."""
        readings = []
        for memory in self.memory.readings if self.memory else ():
            if memory is not self.memory:
                model = self._sharing_theory(arrivals=memory.arrivals)
                vars(model)["memory"] = memory
                ceiling = 0.0  # a subclass may move otherwise than theory expects
                if type(self).__module__.startswith("rareq_plugins."):
                    ceiling = memory.log_ceiling(self.counted_queues, self.distance)
                readings.append(Reading(f"stretch {model.stretch:g}", model, ceiling))
        return readings
