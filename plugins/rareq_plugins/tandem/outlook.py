"""What theory says of a tandem before any run, and what it holds against an estimate."""

import math
from collections.abc import Sequence

import numpy as np

import rareq
from rareq import (
    Law,
    Notice,
    Solution,
)
from rareq_plugins.arrivals import Tiltable
from rareq_plugins.laws import ties
from rareq_plugins.tandem import stalls
from rareq_plugins.tandem.layout import Layout
from rareq_plugins.tandem.memory import Memory
from rareq_plugins.tandem.theory import Theory

_NEVER_EMPTIES = Solution(
    0.0,
    (
        Notice(
            "never-empties",
            "No gap is long enough for the system to empty, so it overflows in the end.",
        ),
    ),
)


class Outlook(Layout):
    """Known answers, decay rates and hazards."""

    def known(self) -> Solution | None:
        if self.measure != "stationary" and self.initial_state().status() == rareq.GOAL:
            return Solution(0.0)
        if self.residuals is not None:
            return None  # a residual may be longer than any time of its law
        if self.watch and self.watched and self.watched.bounded:
            paced = self.customers[self.watch - self.watched.bounded : self.watch]
            if self.level > max(self.sizes) * (sum(paced) + len(paced)):
                message = (
                    f"Queue {self.watch} is never slower than what feeds it, so it cannot fill."
                )
                return Solution(-math.inf, (Notice("cannot-overflow", message, distrust=True),))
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

    def decay_rate(self) -> float | None:
        if self.memory and not isinstance(self.memory.process, Tiltable):
            return 0.0 if self.instability() else None
        if self.watched is not None:
            return self.watched.rate and self.watched.rate / max(self.sizes)
        low, conjectured, _ = self.theory.with_sizes(self.sizes)
        if low == conjectured or self.markov_rates() or self.worths is None:
            return conjectured
        # Conjecture 3.7 holds for exponential times, but not for all others.
        agree = math.isclose(self.least_rate(), conjectured, rel_tol=2e-3)
        return conjectured if agree else self.least_rate()

    def rough_level(self, log_probability: float) -> float | None:
        if self.heavy_tail() and not self.instability():
            inflow, is_cycle = 1 / self.arrivals.expectation(), self.measure == "cycle"
            laws = self.services[: self.counted_queues]
            time = max(stalls.stall_time(law, inflow, 1, log_probability, is_cycle) for law in laws)
            ordinary = log_probability / math.log(max(*self._loads(), 1e-9))
            return max(self.sizes) * (inflow * time + ordinary)
        if self.watched and not (self.watched.is_known or self.memory) and self.watched.bound:
            return -log_probability / self.least_rate()
        if self.memory is None or not self.memory.is_bounded or self.heavy_tail():
            return super().rough_level(log_probability)
        bounds = [memory.bound(end=self.counted_queues) for memory in self.memory.readings]
        return max(self.sizes) * max(bound.distance(log_probability) for bound in bounds)

    def hazards(self) -> rareq.Hazards:
        if instability := self.instability():
            remedy = "Overflow is then not rare, and no buffer is large enough: add capacity."
            return rareq.Hazards(unstable=f"{instability}. {remedy}")
        effect = "Overflow then comes from one very long service, and falls slowly with the level."
        heavy = self.heavy_tail()
        return rareq.Hazards(heavy_tail=heavy and f"{heavy}. {effect}")

    def doubts(self, log_probability: float) -> list[Notice]:
        return stalls.doubts(self.services, self.theory.thetas, self._rarity, log_probability)

    def splitting_doubts(self, log_probability: float) -> list[Notice]:
        counted = slice(self.counted_queues)
        return stalls.unseen(self.services[counted], self.theory.thetas[counted], log_probability)

    def notices(self) -> list[Notice]:
        scales = ties.unresolved((self.arrivals, *self.services))
        return [*super().notices(), *scales, *self.derived(_short_samples)]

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


def _short_samples(model: Outlook) -> list[Notice]:
    return [] if model.instability() else stalls.short_samples(model.services, model._rarity)
