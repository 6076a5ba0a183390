"""A tandem as its model file gives it, checked, with what theory says of it at once."""

import functools
import math
from typing import Any, ClassVar, Literal, Self

import attrs
import numpy as np

import rareq
from rareq import (
    Array,
    Inapplicable,
    InputError,
    Law,
    option,
)
from rareq_plugins import is_built_in
from rareq_plugins.laws import ties, units
from rareq_plugins.laws.arrivals import ArrivalProcess, Log, Paired, Profile
from rareq_plugins.laws.sampler import exponential_rate, is_discrete
from rareq_plugins.models.tandem.watched import Watched, of_last
from rareq_plugins.models.tandem.worths import Worths, phases
from rareq_plugins.queues.description import TRAFFIC, Description
from rareq_plugins.queues.features import COUNT_METRICS
from rareq_plugins.queues.station import Station
from rareq_plugins.queues.theory.decay import Theory, is_heavy, loads_of
from rareq_plugins.queues.theory.memory import Memory

MAX_QUEUES = 100
"""The kernel looks at every clock in each event."""
MAX_START = 10**7
"""The most customers at the start. They are only counted, so this can be far above the level."""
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
class Keys(Description):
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
    traffic: float = attrs.field(default=1.0, kw_only=True, metadata=TRAFFIC)

    deadline: ClassVar[None] = None  # type: ignore[misc]

    def __new__(cls, *values: Any, **keys: Any) -> Any:
        """With paired durations, which only a network plays, it is a network of single servers."""
        names = [field.name for field in attrs.fields(Keys)]
        keys = dict(zip(names, values, strict=False)) | keys
        queues = keys.get("queues", ())
        is_paired = any(isinstance(getattr(queue, "service", None), Paired) for queue in queues)
        if not is_paired or not is_built_in(cls):
            return super().__new__(cls)
        return as_network(keys)

    def __attrs_post_init__(self) -> None:
        if type(self.metric) not in COUNT_METRICS:
            raise InputError(f"{self._measure_key} is for a network, and not for a tandem")
        self._check_count(MAX_QUEUES)
        if any(isinstance(law, Paired) for law in self.services):
            raise InputError("a subclass of the tandem cannot play paired durations; use a network")
        self._settle_units()
        self._settle_streams()
        if isinstance(self.arrivals, Profile):
            raise InputError('a profile is for model = "network", and not for a tandem')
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
        self._check_start(MAX_START)
        count = len(self.queues)
        if self.watch is not None and not 1 <= self.watch <= count:
            raise InputError(f"watch is {self.watch}, and must be a queue from 1 to {count}")
        if isinstance(self.arrivals, Log) and (instability := self.instability()):
            raise InputError(
                f"over the whole of {self.arrivals.trace.name}, {instability}. Are the log and the "
                "service times in one unit? If so, no buffer is enough: add capacity"
            )
        if not self.metric.is_cycle:
            self._check_steady_state()

    def _check_steady_state(self) -> None:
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

    @functools.cached_property
    def stations(self) -> tuple[Station, ...]:
        return tuple(Station(queue.service, size=queue.size) for queue in self.queues)

    @property
    def watched(self) -> int | None:
        return None if self.watch is None else self.watch - 1

    @property
    def starts_a_cycle(self) -> bool:
        """Whether the start is one customer who has just found the system empty."""
        return self.customers[0] == sum(self.customers) == 1 and self.residuals is None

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
        if self.reading is not None:
            return self.reading.theory
        return self.kept(Theory, lambda: Theory.of(self.laws[0], self.services))

    @functools.cached_property
    def watched_rate(self) -> Watched | None:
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
        laws, sizes = self.laws[: count + 1], self.sizes[:count]
        return self.kept((Worths, sizes), lambda: Worths(laws, sizes, scale))

    def least_rate(self) -> float:
        """The best lower bound on the decay rate of a watched queue, or with unequal sizes."""
        low = self.theory.with_sizes(self.sizes)[0]
        low = self.watched_rate.bound / max(self.sizes) if self.watched_rate else low
        return max(low, self.worths.rate) if self.worths else low

    @property
    def memory(self) -> Memory | None:
        """What theory knows of arrivals with a memory; None for independent gaps."""
        if not isinstance(process := self.arrivals, ArrivalProcess):
            return None
        return self.kept(Memory, lambda: Memory(process, self.services))

    @functools.cached_property
    def reading(self) -> Memory | None:
        """`memory`; for a log that leaves its stretch open, at the worst stretch by theory."""
        return self.memory and self.memory.likeliest(self.counted_queues, self.distance)

    @property
    def stretch(self) -> float | None:
        """The stretch at which a log is played; None for other arrivals."""
        log = self.reading and self.reading.arrivals
        return log.length if isinstance(log, Log) else None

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
        for j, (load, law) in enumerate(zip(self.loads, self.services, strict=True), 1):
            if load >= 1 - 1e-12 and law.support()[1] > shortest:
                return (
                    f"queue {j} is unstable: its load is {load:.3g} (mean service "
                    f"{law.expectation():.3g}, mean gap {gap:.3g}), and must be under 1"
                )
        return None

    @property
    def loads(self) -> tuple[float, ...]:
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

    def miniature(self, level: int) -> Self:
        start: Array = np.array(self.customers) * level // self.level
        residuals = None
        if self.residuals is not None and start.any():
            scaled = np.array(self.residuals) * level / self.level
            residuals = tuple((scaled * np.append(1, start > 0)).tolist())
        # With a memory, methods differ in what a steady-state run is, but a cycle is one for all.
        return self.changed(
            level=level,
            start=tuple(start.tolist()) if start.any() else None,
            residuals=residuals,
            measure="cycle" if self.memory else self.measure,
        )
