"""Draws weighted by V: at each arrival one term is picked, and tilts all draws until the next."""

import math
from typing import Self

import attrs
import numpy as np

from rareq import Array, ChangeOfMeasure, Law, Random
from rareq_plugins.laws.arrivals import ArrivalProcess
from rareq_plugins.laws.arrivals.tiltable import Twist
from rareq_plugins.methods.tilts.burst.value import (
    BONUS,
    END,
    FIRST,
    QUEUE,
    ROUTE,
    SERVICE_LOG_MGF,
    TILT,
    ValueFunction,
)
from rareq_plugins.models.tandem import PhasedState

_NEGLIGIBLE = 14.0
"""A term this many nats under the largest gets no share. It would be picked once in a million."""


@attrs.define(eq=False)
class BurstTilt(ChangeOfMeasure):
    """The change of measure that draws from the mixture of the terms of V.

    The likelihood ratio is that of the whole mixture. The fields up to `log_lingering` are copied
    from the `ValueFunction`, and the others describe the time since the last arrival:

    - `shares`: each term over the largest. `total` is their sum, or 0 once it is settled.
    - `chosen`: the point at which each term is least.
    - `log_densities`: the log of the density that each term gives the draws, over the true one.
    - `closed`: whether the path has left the term's route, for good.
    - `term`: the term that was picked.
    """

    level: int
    twist: Twist
    terms: Array
    log_factors: Array
    points: Array
    columns: Array
    laws: tuple[Law, ...]
    log_lingering: Array
    shares: Array
    chosen: Array
    log_densities: Array
    closed: Array
    total: float = 0.0
    term: int = 0

    @classmethod
    def of(cls, value: ValueFunction) -> Self:
        """The measure for this V, with its scratch arrays."""
        count = len(value.terms)
        return cls(
            level=value.level,
            twist=value.twist,
            terms=value.terms,
            log_factors=value.log_factors,
            points=value.points,
            columns=value.columns,
            laws=value.laws,
            log_lingering=value.log_lingering,
            shares=np.zeros(count),
            chosen=np.zeros(count, np.int64),
            log_densities=np.zeros(count),
            closed=np.zeros(count, bool),
        )

    def begin(self, state: PhasedState) -> None:
        for term in range(len(self.closed)):
            self.closed[term] = False

    def arrive(
        self, state: PhasedState, source: int, process: ArrivalProcess, phase: int, random: Random
    ) -> tuple[float, int]:
        self._settle()
        self._weigh(state, phase)
        point, self.term = random.uniform() * self.total, 0
        for term in range(len(self.shares)):
            if point >= 0.0 and self.shares[term] > 0.0:
                point, self.term = point - self.shares[term], term
        step = self.twist.step(self.columns[self.chosen[self.term]], phase, random)
        for term in range(len(self.shares)):
            if self.shares[term] > 0.0:
                self.log_densities[term] = self.twist.log_density(self.columns[self.chosen[term]])
            if self.twist.has_left(self.terms[term, ROUTE]):
                self.closed[term] = True
        return step

    def draw(self, state: PhasedState, source: int, law: Law, random: Random) -> float:
        point = self.chosen[self.term] if self.terms[self.term, QUEUE] == source else 0
        value = self.laws[point].draw(0.0, random) if point else law.draw(0.0, random)
        for term in range(1, len(self.shares)):
            if self.terms[term, QUEUE] == source:
                own = self.chosen[term]
                gain = self.points[own, TILT] * value - self.points[own, SERVICE_LOG_MGF]
                self.log_densities[term] += gain
        return value

    def _weigh(self, state: PhasedState, phase: int) -> None:
        """Set each term's point, and its share relative to the largest."""
        shares, distance = self.shares, self.level
        top = shares[0] = self.log_lingering[phase]
        for term in range(1, len(shares)):
            queue = self.terms[term, QUEUE]
            distance = (self.level if queue == 1 else distance) - state.customers[queue]
            shares[term] = -math.inf
            if not self.closed[term]:
                least = self._least(term, phase, max(distance, 0), state.clocks[queue])
                shares[term] = self.log_factors[term] + least
                top = max(top, shares[term])
        self.total = 0.0
        for term in range(len(shares)):
            below = top - shares[term]
            shares[term] = 1.0 if below == 0.0 else math.exp(-below) if below < _NEGLIGIBLE else 0.0
            self.total += shares[term]

    def _least(self, term: int, phase: int, distance: int, service: float) -> float:
        """The log of a term without its κ: the least over its points, which sets `chosen`.

        A clock that is not set counts by its expectation.
        """
        least, best, points = math.inf, 0, self.points
        for point in range(self.terms[term, FIRST], self.terms[term, END]):
            work = points[point, TILT] * service
            value = (
                float(self.twist.log_values[phase, self.columns[point]])
                + (work if service < math.inf else points[point, SERVICE_LOG_MGF])
                - points[point, BONUS] * distance
            )
            if value < least:
                least, best = value, point
        self.chosen[term] = best
        return least

    def _settle(self) -> None:
        """Divide the likelihood ratio by the mixture's density of the draws since the arrival."""
        if self.total == 0.0:
            return
        top, density = -math.inf, 0.0
        for term in range(len(self.shares)):
            top = max(top, self.log_densities[term] if self.shares[term] > 0.0 else -math.inf)
        for term in range(len(self.shares)):
            if self.shares[term] > 0.0:
                below = top - self.log_densities[term]
                density += self.shares[term] * (math.exp(-below) if below else 1.0)
        self.log_ratio -= top
        self.multiply(self.total / density)
        self.total = 0.0

    def log_likelihood_ratio(self) -> float:
        self._settle()
        return ChangeOfMeasure.log_likelihood_ratio(self)

    def reset(self, log_ratio: float) -> None:
        ChangeOfMeasure.reset(self, log_ratio)
        self.total = 0.0
