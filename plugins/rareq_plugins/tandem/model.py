"""The tandem as a model file gives it."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, Literal

import attrs
import numpy as np

import rareq
from rareq import Array, Inapplicable, InputError, Law, Notice, Solution, constant, option
from rareq_plugins.laws import exponential_rate, is_discrete, of_one_type
from rareq_plugins.tandem import analysis, importance, stalls
from rareq_plugins.tandem.dynamics import CycleTime, SteadyState, TandemDynamics, TandemState
from rareq_plugins.tandem.markov import MarkovTandem, QueueLengths
from rareq_plugins.tandem.theory import Theory, is_heavy

MAX_QUEUES, MAX_START = 100, 10**7
_FINEST_UNIT = 10**6
_TIE = 1e-9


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

    arrivals: Law = option(help="the law of the gaps between arrivals")
    queues: tuple[Queue, ...] = option(help="a table for each queue, with `service` and `size`")
    start: tuple[int, ...] | None = option(None, "customers at each queue; by default [1, 0, ...]")
    measure: Literal["cycle", "stationary", "arrival"] = option("cycle", "which probability")
    watch: int | None = option(None, "count this queue alone")

    def __attrs_post_init__(self) -> None:
        count = len(self.queues)
        if not 1 <= count <= MAX_QUEUES:
            raise InputError(f"queues has {count} entries, and must have from 1 to {MAX_QUEUES}")
        if any(law.support()[0] < 0 for law in self.laws):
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
        """The law behind each clock: the arrivals, then each service."""
        return self.arrivals, *(queue.service for queue in self.queues)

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

    @functools.cached_property
    def theory(self) -> Theory:
        """Loads, the θ^(j) and decay rates."""
        return Theory.of(self.arrivals, self.laws[1:])

    @property
    def can_empty(self) -> bool:
        """Whether a gap can outlast one customer's way through all the queues."""
        gap = self.arrivals.support()[1]
        passage = math.fsum(law.support()[0] for law in self.laws[1:])
        if math.isclose(gap, passage, rel_tol=_TIE):
            return all(map(is_discrete, self.laws))
        return gap > passage

    def markov_rates(self) -> list[float] | None:
        """λ, μ_1, …, μ_d if every law is exponential."""
        rates = [rate for law in self.laws if (rate := exponential_rate(law))]
        return rates if len(rates) == len(self.laws) else None

    def instability(self) -> str | None:
        """The first queue that cannot keep up, in words."""
        for j, (load, theta) in enumerate(
            zip(self.theory.loads, self.theory.thetas, strict=True), 1
        ):
            if load >= 1 - 1e-12 and theta < math.inf:
                return (
                    f"queue {j} is unstable: its load is {load:.3g} (mean service "
                    f"{self.laws[j].expectation():.3g}, mean gap "
                    f"{self.arrivals.expectation():.3g}), and must be under 1"
                )
        return None

    def _heavy_tail(self) -> str | None:
        heavy = [j for j, law in enumerate(self.laws) if j and is_heavy(law)]
        cause = "has a heavy tail: its moment generating function is infinite"
        return f"the service time of queue {heavy[0]} {cause}" if heavy else None

    def cannot_be_tilted(self) -> str | None:
        """Why no exponential tilt leads to overflow, if none does."""
        bounded = "no service time ever exceeds a gap" if math.isinf(self.theory.theta) else None
        return self.instability() or self._heavy_tail() or bounded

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
        return TandemState(clocks=np.full(len(self.laws), math.inf), **self._counts())

    def transition(self) -> TandemDynamics:
        laws = of_one_type(law.tilted(0.0) for law in self.laws)
        lattice = [law.expectation() for law in self.laws if is_discrete(law)]
        tie = _TIE * max(lattice) if len(lattice) > 1 else 0.0
        if self.measure == "cycle":
            return TandemDynamics(laws, tie)
        light = self.counts_all and 0 < self.theory.gamma < math.inf
        thinning = 1 + math.log(4) / self.theory.gamma if light else math.inf
        return SteadyState(laws, tie, self.measure == "arrival", thinning)

    def markov_forms(self) -> Iterator[rareq.MarkovForm]:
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
        return importance.scores(self.theory, self.level, self.sizes)

    def denominator(self) -> rareq.Simulation | None:
        if self.measure == "cycle":
            return None
        return rareq.Simulation(attrs.evolve(self.initial_state(), limit=0), self.transition())

    def at_level(self, level: int) -> Tandem:
        return self._sharing_theory(level=level)

    def miniature(self, level: int) -> Tandem:
        start: Array = np.array(self.customers) * level // self.level
        return self._sharing_theory(
            level=level, start=tuple(start.tolist()) if start.any() else None
        )

    def _sharing_theory(self, **changes: Any) -> Tandem:
        model = attrs.evolve(self, **changes)
        vars(model)["theory"] = self.theory
        return model

    def resample(self, generator: np.random.Generator) -> Tandem | None:
        redrawn = [law.resample(generator) for law in self.laws]
        if not any(redrawn):
            return None
        arrivals, *services = (new or old for new, old in zip(redrawn, self.laws, strict=True))
        if not arrivals.expectation() > 0:
            arrivals = self.arrivals
        queues = tuple(map(Queue, services, (queue.size for queue in self.queues)))
        return attrs.evolve(self, arrivals=arrivals, queues=queues, measure="cycle")

    def known(self) -> Solution | None:
        if self.measure != "stationary" and self.initial_state().status() == rareq.GOAL:
            return Solution(0.0)
        # A queue that serves within every gap holds no more than what was ahead of it at the start.
        most = max(self.sizes) * (sum(self.customers) + len(self.queues) - 1)
        if math.isinf(self.theory.theta) and self.level > most:
            message = "No service time ever exceeds a gap, so the level can never be reached."
            return Solution(-math.inf, (Notice("cannot-overflow", message, distrust=True),))
        if not self.can_empty and self.theory.theta < math.inf and self.watch is None:
            message = "No gap is long enough for the system to empty, so it overflows in the end."
            return Solution(0.0, (Notice("never-empties", message),))
        return None

    def notices(self) -> list[Notice]:
        found = [notice for law in self.laws for notice in law.notices()]
        if instability := self.instability():
            remedy = "Overflow is then not rare, and no buffer is large enough: add capacity."
            found.append(Notice("unstable", f"{instability}. {remedy}"))
        elif heavy := self._heavy_tail():
            effect = (
                "Overflow then comes from one very long service, and falls slowly with the level."
            )
            found.append(Notice("heavy-tails", f"{heavy}. {effect}"))
        return found

    def doubts(self, log_probability: float) -> list[Notice]:
        distance = self.level - float(np.dot(self.sizes, self.customers))
        return stalls.doubts(self.laws, self.theory, self.sizes, distance, log_probability)

    def decay_rate(self) -> float:
        return self.theory.with_sizes(self.sizes)[1]

    def figures(self, log_probability: float, pilot: rareq.Pilot) -> dict[str, Any]:
        if self.measure != "cycle" or not self.starts_a_cycle:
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
        for j, (queue, load) in enumerate(zip(self.queues, self.theory.loads, strict=True), 1):
            law, size = queue.service, f", size {queue.size:g}" * (queue.size != 1)
            lines.append(
                f"Queue {j}: {law.describe()}, mean service {law.expectation():.4g}, "
                f"load {load:.3g}{size}"
            )
        return lines if self.starts_a_cycle else [*lines, f"Start: {list(self.customers)}"]

    def analyze(self) -> rareq.Analysis:
        return analysis.report(self)
