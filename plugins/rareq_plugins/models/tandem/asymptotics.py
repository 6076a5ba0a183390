"""What theory says of a tandem before any run, and what it holds against an estimate."""

import math

import rareq
from rareq import (
    Notice,
    Solution,
)
from rareq_plugins.laws.arrivals.tiltable import Tiltable
from rareq_plugins.models.tandem.log import Logged
from rareq_plugins.queues.theory import stalls
from rareq_plugins.queues.theory.memory import Memory

_NEVER_EMPTIES = Solution(
    0.0,
    (
        Notice(
            "never-empties",
            "No gap is long enough for the system to empty, so it overflows in the end.",
        ),
    ),
)


class Asymptotics(Logged):
    """Known answers, decay rates and hazards."""

    def known(self) -> Solution | None:
        if not self.metric.is_time_average and self.initial_state().status() == rareq.GOAL:
            return Solution(0.0)
        if self.residuals is not None:
            return None  # a residual may be longer than any time of its law
        if self.watch and self.watched_rate and self.watched_rate.bounded:
            paced = self.customers[self.watch - self.watched_rate.bounded : self.watch]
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
        if self.watched_rate is not None:
            return self.watched_rate.rate and self.watched_rate.rate / max(self.sizes)
        low, conjectured, _ = self.theory.with_sizes(self.sizes)
        if low == conjectured or self.markov_rates() or self.worths is None:
            return conjectured
        # Conjecture 3.7 holds for exponential times, but not for all others.
        agree = math.isclose(self.least_rate(), conjectured, rel_tol=2e-3)
        return conjectured if agree else self.least_rate()

    def rough_level(self, log_probability: float) -> float | None:
        if self.heavy_tail() and not self.instability():
            inflow, is_cycle = 1 / self.arrivals.expectation(), self.metric.is_cycle
            laws = self.services[: self.counted_queues]
            time = max(stalls.stall_time(law, inflow, 1, log_probability, is_cycle) for law in laws)
            ordinary = log_probability / math.log(max(*self.loads, 1e-9))
            return max(self.sizes) * (inflow * time + ordinary)
        if (
            self.watched_rate
            and not (self.watched_rate.is_known or self.memory)
            and self.watched_rate.bound
        ):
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
