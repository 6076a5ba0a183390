"""The tandem as a model file gives it."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from fractions import Fraction
from typing import Any, Literal, TypeVar

import attrs
import numpy as np

import rareq
from rareq import (
    Array,
    ArrivalProcess,
    Inapplicable,
    InputError,
    Law,
    Notice,
    Solution,
    constant,
    option,
)
from rareq_plugins.arrivals import Log, Ring, Tiltable
from rareq_plugins.laws import exponential_rate, is_discrete, of_one_type
from rareq_plugins.tandem import analysis, importance, stalls
from rareq_plugins.tandem.dynamics import CycleTime, SteadyState, TandemDynamics, TandemState
from rareq_plugins.tandem.markov import MarkovTandem, QueueLengths
from rareq_plugins.tandem.memory import Memory
from rareq_plugins.tandem.phased import PhasedDynamics, PhasedState
from rareq_plugins.tandem.record import Record
from rareq_plugins.tandem.theory import Theory, is_heavy, loads_of

T = TypeVar("T")
MAX_QUEUES, MAX_START = 100, 10**7
_FINEST_UNIT = 10**6
_TIE = 1e-9
_NEVER_EMPTIES = Solution(
    0.0,
    (
        Notice(
            "never-empties",
            "No gap is long enough for the system to empty, so it overflows in the end.",
        ),
    ),
)
_REMEMBERS = "the arrivals have a memory, and it takes their gaps for independent"


@attrs.frozen
class Queue:
    """One server, and the room that a customer takes in front of it."""

    service: Law
    size: float = attrs.field(default=1.0)

    @size.validator
    def _check(self, _: object, size: float) -> None:
        if not 1e-3 <= size <= 1e3:
            raise InputError(f"size is {size:g}, and must be from 0.001 to 1000")


@attrs.frozen(slots=False)
class Tandem(rareq.Model):
    """GI/GI/1 queues in series; overflow is `level` customers in all of them together."""

    arrivals: Law | ArrivalProcess = option(help="the law of the gaps between arrivals")
    queues: tuple[Queue, ...] = option(help="a table for each queue, with `service` and `size`")
    start: tuple[int, ...] | None = option(None, "customers at each queue; by default [1, 0, ...]")
    measure: Literal["cycle", "stationary", "arrival"] = option("cycle", "which probability")
    watch: int | None = option(None, "count this queue alone")

    def __attrs_post_init__(self) -> None:
        count = len(self.queues)
        if not 1 <= count <= MAX_QUEUES:
            raise InputError(f"queues has {count} entries, and must have from 1 to {MAX_QUEUES}")
        if any(law.support()[0] < 0 for law in (self.arrivals, *self.services)):
            raise InputError("a law of arrivals or service can go negative, but a time cannot")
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
                f"over the whole of {self.arrivals.file.name}, {instability}. Are the log and the "
                "service times in one unit? If so, no buffer is enough: add capacity"
            )
        if self.measure != "cycle":
            self._check_steady_state()

    def _check_steady_state(self) -> None:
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
            raise Inapplicable(_REMEMBERS)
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
        return self.customers[0] == sum(self.customers) == 1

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
    def memory(self) -> Memory | None:
        """What theory knows of arrivals with a memory; None for independent gaps."""
        remembers = isinstance(self.arrivals, ArrivalProcess)
        return Memory(self.arrivals, self.services) if remembers else None  # type: ignore[arg-type]

    @functools.cached_property
    def reading(self) -> Memory | None:
        """`memory`; for a log that leaves its stretch open, at the worst stretch by theory."""
        return self.memory and self.memory.likeliest(self.counted_queues, self.distance)

    @property
    def stretch(self) -> float | None:
        """The stretch at which a log is played; None for other arrivals."""
        log = self.reading and self.reading.arrivals
        return log.length if isinstance(log, Log) else None

    @functools.cached_property
    def _record(self) -> Record | None:
        return Record.of(self.arrivals, self.services, self.sizes)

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
        if math.isclose(gap, passage, rel_tol=_TIE):
            return len(self._discrete_means()) > len(self.queues)
        return gap > passage

    def _discrete_means(self) -> list[float]:
        """The mean of each clock that takes only isolated values."""
        means = [law.expectation() for law in self.services if is_discrete(law)]
        arrivals = self.arrivals
        tying = isinstance(arrivals, ArrivalProcess) or is_discrete(arrivals)
        return [arrivals.expectation(), *means] if tying else means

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
            return _REMEMBERS
        bounded = "no service time ever exceeds a gap" if math.isinf(self.theory.theta) else None
        return self.instability() or self.heavy_tail() or bounded

    def _counts(self) -> dict[str, Any]:
        """The start in whole units of room, so that no rounding decides an overflow."""
        exact = [Fraction(size).limit_denominator(_FINEST_UNIT) for size in self.sizes]
        unit = min(math.lcm(*(size.denominator for size in exact)), _FINEST_UNIT)
        room = constant([0, *(round(size * unit) for size in exact), 0], np.int64)
        customers = np.array([0, *self.customers, 0], np.int64)
        return {
            "customers": customers,
            "total": int(customers.sum()),
            "occupancy": int(customers @ room),
            "room": room,
            "limit": int(self.level) * unit,
        }

    def initial_state(self) -> TandemState:
        fields: dict[str, Any] = self._counts() | {
            "clocks": np.full(len(self.queues) + 1, math.inf)
        }
        if self.reading is None:
            return TandemState(**fields)
        if self.measure == "cycle":
            return PhasedState(**fields)
        phase = self.reading.renewing.renewal(max(law.expectation() for law in self.services))
        return PhasedState(**fields, phase=phase, renewal=phase)

    def transition(self) -> TandemDynamics:
        first = self.services[0] if self.reading else self.laws[0]
        laws = of_one_type(law.tilted(0.0) for law in (first, *self.services))
        lattice = self._discrete_means()
        tie = _TIE * max(lattice) if len(lattice) > 1 else 0.0
        if self.reading is not None:
            # Paths are not thinned on their way down, since a burst may bring them back up.
            counting, steady = self.measure == "arrival", self.measure != "cycle"
            process = self.reading.renewing
            return PhasedDynamics(laws, tie, counting, math.inf, process=process, steady=steady)
        if self.measure == "cycle":
            return TandemDynamics(laws, tie)
        light = self.counts_all and 0 < self.theory.gamma < math.inf
        thinning = 1 + math.log(4) / self.theory.gamma if light else math.inf
        return SteadyState(laws, tie, self.measure == "arrival", thinning)

    def markov_forms(self) -> Iterator[rareq.MarkovForm]:
        if self.memory is not None:
            raise Inapplicable(_REMEMBERS)
        if (rates := self.markov_rates()) is None:
            raise Inapplicable("not every law is exponential, so the tandem is no Markov chain")
        if self.measure != "cycle":
            raise Inapplicable("it gives only measure = 'cycle'")
        state, move_rates = QueueLengths(**self._counts()), constant(rates)
        queues, level = len(self.queues), int(self.level)
        if all(self.sizes):
            volume = math.prod((level + j) / (j + 1) / g for j, g in enumerate(self.sizes))
            states = math.comb(level + queues - 1, queues) - 1 if self.counts_all else volume
            yield rareq.MarkovForm(state, MarkovTandem(move_rates), int(min(states, 1e300)))
            return
        for doubling in itertools.count():
            cap = max(level, max(self.customers), 16) << doubling
            states = math.ceil(level / max(self.sizes)) * (cap + 1) ** (queues - 1)
            yield rareq.MarkovForm(state, MarkovTandem(move_rates, cap), states)

    def simulation(self, **parts: Any) -> rareq.Simulation:
        """Where it can, splitting runs on the Markov form: copies there share no long service."""
        splits = isinstance(parts.get("importance"), importance.TandemScore)
        splits = splits and "measure" not in parts and self.measure == "cycle"
        if splits and (rates := self.markov_rates()):
            state, transition = QueueLengths(**self._counts()), MarkovTandem(constant(rates))
            return rareq.Simulation(state, transition, **parts)
        return super().simulation(**parts)

    def importance_functions(self) -> dict[str, rareq.ImportanceFunction]:
        if self.memory is not None:
            raise Inapplicable(
                "the tandem's scores do not see a burst coming, so splitting would miss the bursts"
            )
        return importance.scores(self.theory, self.level, self.sizes)

    def denominator(self) -> rareq.Simulation | None:
        if self.measure == "cycle":
            return None
        return rareq.Simulation(attrs.evolve(self.initial_state(), limit=0), self.transition())

    def at_level(self, level: int) -> Tandem:
        return self._sharing_theory(level=level)

    def miniature(self, level: int) -> Tandem:
        start: Array = np.array(self.customers) * level // self.level
        # With a memory, methods differ in what a steady-state run is, but a cycle is one for all.
        return self._sharing_theory(
            level=level,
            start=tuple(start.tolist()) if start.any() else None,
            measure="cycle" if self.memory else self.measure,
        )

    def _sharing_theory(self, **changes: Any) -> Tandem:
        model = attrs.evolve(self, **changes)
        for name in ("memory" if self.memory else "theory", "_record"):
            vars(model)[name] = getattr(self, name)
        return model

    def data_readings(self) -> list[rareq.Reading]:
        readings = []
        for memory in self.memory.readings if self.memory else ():
            if memory is not self.memory:
                model = self._sharing_theory(arrivals=memory.arrivals)
                vars(model)["memory"] = memory
                ceiling = memory.log_ceiling(self.counted_queues, self.distance)
                readings.append(rareq.Reading(f"stretch {model.stretch:g}", model, ceiling))
        return readings

    def data_figures(self) -> dict[str, Any]:
        return self._record.figures(int(self.level), self.stretch) if self._record else {}

    def resample(self, generator: np.random.Generator) -> Tandem | None:
        first = self.reading.arrivals if self.reading else self.arrivals
        sources: list[Any] = [first, *self.services]
        redrawn: list[Any] = [source.resample(generator) for source in sources]
        if not any(redrawn):
            return None
        arrivals, *services = (new or old for new, old in zip(redrawn, sources, strict=True))
        if not arrivals.expectation() > 0:
            arrivals = self.arrivals
        queues = tuple(map(Queue, services, (queue.size for queue in self.queues)))
        return attrs.evolve(self, arrivals=arrivals, queues=queues, measure="cycle")

    def known(self) -> Solution | None:
        if self.measure != "stationary" and self.initial_state().status() == rareq.GOAL:
            return Solution(0.0)
        if self.reading is not None:
            return self._known_with(self.reading)
        # A queue that serves within every gap holds no more than what was ahead of it at the start.
        most = max(self.sizes) * (sum(self.customers) + len(self.queues) - 1)
        if math.isinf(self.theory.theta) and self.level > most:
            message = "No service time ever exceeds a gap, so the level can never be reached."
            return Solution(-math.inf, (Notice("cannot-overflow", message, distrust=True),))
        if not self.can_empty and self.theory.theta < math.inf and self.watch is None:
            return _NEVER_EMPTIES
        return None

    def _known_with(self, memory: Memory) -> Solution | None:
        if self.level > max(self.sizes) * (sum(self.customers) - 1 + memory.most_present):
            message = "Even the longest service times leave the queues short of this level."
            return Solution(-math.inf, (Notice("cannot-overflow", message, distrust=True),))
        rises = not self.can_empty and self.watch is None and 0 < self.theory.theta < math.inf
        return _NEVER_EMPTIES if rises else None

    def notices(self) -> list[Notice]:
        found = [notice for law in (self.arrivals, *self.services) for notice in law.notices()]
        if self._record is not None and not self.instability():
            process = self.reading and self.reading.process
            jump = process.jump if isinstance(process, Ring) else 1.0
            found += self._record.notices(int(self.level), jump, self.counted_queues, self.distance)
        if instability := self.instability():
            remedy = "Overflow is then not rare, and no buffer is large enough: add capacity."
            found.append(Notice("unstable", f"{instability}. {remedy}"))
        elif heavy := self.heavy_tail():
            effect = (
                "Overflow then comes from one very long service, and falls slowly with the level."
            )
            found.append(Notice("heavy-tails", f"{heavy}. {effect}"))
        return found

    def doubts(self, log_probability: float) -> list[Notice]:
        return stalls.doubts(self.services, self.theory.thetas, self._rarity, log_probability)

    def _rarity(self, services: Sequence[Law]) -> float:
        """About minus the log of the probability, with these services."""
        if self.reading is None:
            room = self.level - float(np.dot(self.sizes, self.customers))
            return Theory.of(self.laws[0], services).with_sizes(self.sizes)[1] * room
        same = services == self.services
        memory = self.reading if same else Memory(self.reading.process, services)
        if not memory.is_bounded:
            return 0.0
        return -memory.bound(end=self.counted_queues).log_chance(self.distance)

    def decay_rate(self) -> float | None:
        if self.memory and not isinstance(self.memory.process, Tiltable):
            return 0.0 if self.instability() else None
        return self.theory.with_sizes(self.sizes)[1]

    def rough_level(self, log_probability: float) -> float | None:
        if self.memory is None or not self.memory.is_bounded or self.heavy_tail():
            return super().rough_level(log_probability)
        bounds = [memory.bound(end=self.counted_queues) for memory in self.memory.readings]
        return max(self.sizes) * max(bound.distance(log_probability) for bound in bounds)

    def figures(self, log_probability: float, pilot: rareq.Pilot) -> dict[str, Any]:
        if self.measure != "cycle" or not self.starts_a_cycle or self.memory:
            return {}
        # By Wald's identity, the mean time is that of one attempt over its chance of success.
        cycle = pilot.run(self.simulation(estimator=CycleTime()), 1e6)
        if cycle.relative_error > 0.2:
            return {}
        return {
            "log10_mean_time_to_overflow": (cycle.log_mean - log_probability) / math.log(10),
            "mean_cycle_time": math.exp(cycle.log_mean),
            "mean_cycle_time_relative_error": cycle.relative_error,
        }

    def question(self) -> str:
        what = "customers" if set(self.sizes) <= {0, 1} else "units of room"
        where = "in the system" if self.watch is None else f"at queue {self.watch}"
        return {
            "cycle": f"Chance of {self.level} {what} {where} before it is empty",
            "stationary": f"Share of time with {self.level} or more {what} {where}",
            "arrival": f"Share of arrivals that leave {self.level} or more {what} {where}",
        }[self.measure].replace(" it is", " it is" if self.watch is None else " the system is")

    def describe(self) -> list[str]:
        lines = [
            f"Arrivals: {self.arrivals.describe()}, mean gap {self.arrivals.expectation():.4g}"
        ]
        for j, (queue, load) in enumerate(zip(self.queues, self._loads(), strict=True), 1):
            law, size = queue.service, f", size {queue.size:g}" * (queue.size != 1)
            lines.append(
                f"Queue {j}: {law.describe()}, mean service {law.expectation():.4g}, "
                f"load {load:.3g}{size}"
            )
        return lines if self.starts_a_cycle else [*lines, f"Start: {list(self.customers)}"]

    def analyze(self) -> rareq.Analysis:
        return analysis.report(self)
