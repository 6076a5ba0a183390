"""A tandem's kernels, which are faster than the engine: with clocks, a phase, or as a chain."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

import rareq
from rareq import (
    Inapplicable,
    constant,
)
from rareq_plugins.laws import of_one_type, ties
from rareq_plugins.models.tandem import importance
from rareq_plugins.models.tandem.backlog import TandemSummary
from rareq_plugins.models.tandem.dynamics import RegenerativeDynamics, TandemDynamics, TandemState
from rareq_plugins.models.tandem.jump_chain import MarkovTandem, QueueLengths
from rareq_plugins.models.tandem.keys import REMEMBERS, Keys
from rareq_plugins.models.tandem.phased import PhasedDynamics, PhasedState
from rareq_plugins.queues.parts import Arrival


class Kernels(Keys):
    """Builds the state and the dynamics."""

    def _counts(self) -> dict[str, Any]:
        """The start in whole units of room, so that no rounding decides an overflow."""
        sizes, limit = self.whole_room()
        room = constant([0, *sizes, 0], np.int64)
        customers = np.array([0, *self.customers, 0], np.int64)
        return {
            "customers": customers,
            "total": int(customers.sum()),
            "occupancy": int(customers @ room),
            "room": room,
            "limit": limit,
        }

    def initial_state(self) -> TandemState:
        clocks = np.full(len(self.queues) + 1, math.inf)
        if self.residuals is not None:
            clocks = np.where([1, *self.customers], self.residuals, clocks)
        fields: dict[str, Any] = self._counts() | {"clocks": clocks}
        if self.reading is None:
            return TandemState(**fields)
        if self.metric.is_cycle:
            return PhasedState(**fields)
        phase = self.reading.renewing.renewal(max(law.expectation() for law in self.services))
        return PhasedState(**fields, phase=phase, renewal=phase)

    def transition(self) -> TandemDynamics:
        first = self.services[0] if self.reading else self.laws[0]
        laws = of_one_type(law.tilted(0.0) for law in (first, *self.services))
        tie = ties.tie_of((self.arrivals, *self.services))
        if self.reading is not None:
            # Paths are not thinned on their way down, since a burst may bring them back up.
            counting, steady = isinstance(self.metric, Arrival), not self.metric.is_cycle
            process = self.reading.renewing
            return PhasedDynamics(laws, tie, counting, math.inf, process=process, steady=steady)
        if self.metric.is_cycle:
            return TandemDynamics(laws, tie)
        light = self.counts_all and 0 < self.theory.gamma < math.inf
        thinning = 1 + math.log(4) / self.theory.gamma if light else math.inf
        return RegenerativeDynamics(laws, tie, isinstance(self.metric, Arrival), thinning)

    def sources(self) -> list[rareq.Source]:
        gaps = rareq.Source(0, "arrivals", None if self.reading else self.laws[0])
        services = enumerate(self.services, 1)
        return [gaps, *(rareq.Source(j, f"service at {j}", law) for j, law in services)]

    def denominator(self) -> rareq.Simulation | None:
        if self.metric.is_cycle:
            return None
        return rareq.Simulation(attrs.evolve(self.initial_state(), limit=0), self.transition())

    def markov_forms(self) -> Iterator[rareq.MarkovForm]:
        if self.memory is not None:
            raise Inapplicable(REMEMBERS)
        if (rates := self.markov_rates()) is None:
            raise Inapplicable("not every law is exponential, so the tandem is no Markov chain")
        if self.residuals is not None:
            raise Inapplicable("a start with residuals is no state of the Markov chain")
        if not self.metric.is_cycle:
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

    def importance_functions(self) -> dict[str, rareq.ImportanceFunction]:
        if self.memory is not None:
            raise Inapplicable(
                "the tandem's scores do not see a burst coming, so splitting would miss the bursts"
            )
        gap = self.laws[0].support()[1]
        gap = gap if gap < math.inf else self.laws[0].expectation()
        scores = importance.scores(self.theory, self.level, self.sizes, self._is_markov, gap)
        if self.starts_a_cycle or "gamma0-minus-gamma" not in scores:
            return scores
        # The others count customers behind the bottleneck in full, though those will just leave.
        return {"gamma0-minus-gamma": scores["gamma0-minus-gamma"]} | scores

    def summary(self) -> rareq.ImportanceFunction:
        return TandemSummary.of(self)

    @property
    def _is_markov(self) -> bool:
        return bool(self.markov_rates()) and self.metric.is_cycle and self.residuals is None

    def for_splitting(
        self, score: rareq.ImportanceFunction, estimator: rareq.Estimator
    ) -> rareq.Simulation:
        """The Markov form, for a score that reads no clock: copies there share no long service."""
        clockless = isinstance(score, importance.TandemScore) and not score.reads_clocks
        if not (clockless and self._is_markov):
            return super().for_splitting(score, estimator)
        rates = self.markov_rates() or []
        state, transition = QueueLengths(**self._counts()), MarkovTandem(constant(rates))
        return rareq.Simulation(state, transition, importance=score, estimator=estimator)
