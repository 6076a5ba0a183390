"""The network's change of measure: a mixture of exponential tilts, weighted by the terms of V.

One term is picked for each resampling interval of a few events, and tilts all its draws.
"""

import math
from typing import Any, Self

import attrs
import numpy as np

from rareq import Array, ChangeOfMeasure, Law, Random
from rareq_plugins.laws.arrivals import ArrivalProcess
from rareq_plugins.laws.arrivals.tiltable import Twist
from rareq_plugins.methods.tilts.network.guide import (
    AMONG,
    CUMULATIVE,
    END,
    FILLING,
    FIRST,
    KIND,
    LOG_DENSITY,
    LOG_MGF,
    OFFSET,
    OWN_LOG_MGF,
    OWN_TILT,
    QUEUE,
    SERVED,
    THETA,
    TILT,
    Guide,
)
from rareq_plugins.queues import NetworkState

_NEGLIGIBLE_NATS = 12.0
"""A term this far below the largest is left out of the mixture, as it would hardly be picked."""
_HOPELESS = -1e9
"""The log value of a term that cannot apply. It is finite so that differences stay defined."""
_NEVER = 1e100
"""A time that puts an event beyond the end of any run."""


@attrs.define(eq=False)
class NetworkTilt(ChangeOfMeasure):
    """The mixture of tilts. An interval begins with `weigh`, and ends when the ratio is asked for.

    Attributes:
        guide: The tables of V.
        log_constant: log C, the term that tilts nothing.
        shares: Each term's value over that of the largest.
        points: Each term's least member.
        extras: Each term's log density for the draws that `sums` and `counts` do not hold.
        sums: The sum of each source's draws in this interval.
        counts: The number of those draws.
        low: The first term that applies.
        high: The index after the last.
        total: The sum of the shares; 0 between intervals.
        term: The term that makes the draws; -1 until one is picked.
        ahead: The expected customers to be served before the tagged one.
        left: The time to the tagged customer's deadline.
    """

    guide: Guide
    log_constant: float
    shares: Array
    points: Array
    extras: Array
    sums: Array
    counts: Array
    low: int = 0
    high: int = 0
    total: float = 0.0
    term: int = -1
    ahead: float = 0.0
    left: float = 0.0

    @classmethod
    def of(cls, guide: Guide, log_constant: float, **more: Any) -> Self:
        """The measure, with room for its work."""
        terms, sources = len(guide.terms), guide.clocks.shape[1]
        work = np.zeros(terms), guide.terms[:, FIRST].copy(), np.zeros(terms)
        return cls(guide, log_constant, *work, np.zeros(sources), np.zeros(sources), **more)

    def observe(self, state: NetworkState) -> None:
        if self.total == 0.0:
            self.weigh(state)

    def weigh(self, state: NetworkState) -> float:
        """Begin an interval, and return log V."""
        guide, shares, top = self.guide, self.shares, _HOPELESS
        self.low = guide.untagged if state.tagged >= 0 else 0
        self.high = len(shares) if state.tagged >= 0 else guide.untagged
        for term in range(self.low, self.high):
            shares[term] = self._least(state, term) if term else self.log_constant
            shares[term] = _HOPELESS if self._is_closed(term) else shares[term]
            top = max(top, shares[term])
        self.total, self.term = 0.0, -1
        for term in range(self.low, self.high):
            below = top - shares[term]
            shares[term] = (
                1.0 if below == 0.0 else math.exp(-below) if below < _NEGLIGIBLE_NATS else 0.0
            )
            self.total += shares[term]
            self.extras[term] = 0.0
        for source in guide.sources:
            self.sums[source] = self.counts[source] = 0.0
        return top + math.log(self.total) if self.total > 1.0 else top

    def _least(self, state: NetworkState, term: int) -> float:
        """The log of a term. Its members are convex in strength, so it walks from the last best."""
        terms, log_chance = self.guide.terms, 0.0
        if terms[term, KIND] != FILLING:
            log_chance = self._place_tagged(state, terms[term, QUEUE], terms[term, KIND])
            if log_chance == _HOPELESS:
                self.points[term] = terms[term, FIRST]
                return log_chance
        point, least, direction = self._first_try(state, term), math.inf, 1
        trial, turned = point, False
        while True:
            value = math.inf
            if terms[term, FIRST] <= trial < terms[term, END]:
                value = self._log_member(state, trial, term)
            if value < least:
                turned, point, least = turned or trial != point, trial, value
            elif turned:
                self.points[term] = point
                return least + log_chance
            else:
                turned, direction = True, -1
            trial = point + direction

    def _place_tagged(self, state: NetworkState, queue: int, kind: int) -> float:
        """Set the customers `ahead` and the time `left`; return the log chance of getting there."""
        reach, here = self.guide.reach, state.tagged_at
        passed = here == queue and (state.tagged_end >= 0.0 if kind == SERVED else state.ahead < 0)
        if passed or reach[here, queue] == 0.0:
            return _HOPELESS
        due = state.since[state.tagged] + self.guide.deadline
        self.left = due - (max(state.time, state.tagged_end) if kind == SERVED else state.time)
        self.ahead = (state.busy[here] + state.ahead) * reach[here, queue]
        for other in range(1, len(reach)):
            if other != here and reach[here, other] > 0.0:
                self.ahead += state.customers[other] * reach[other, queue]
        return math.log(reach[here, queue]) if here != queue else 0.0

    def _log_member(self, state: NetworkState, k: int, term: int) -> float:
        """The exponent of member k in this state."""
        guide = self.guide
        value = guide.numbers[k, OFFSET]
        for source in guide.sources:
            work = state.ends[source] - state.timed[source] * state.time
            value += guide.clocks[k, source, TILT] * work
            value -= guide.clocks[k, source, LOG_MGF] * state.timed[source]
        if guide.terms[term, KIND] != FILLING:
            value += guide.clocks[k, guide.terms[term, QUEUE], LOG_MGF] * self.ahead
            return value - guide.numbers[k, THETA] * self.left
        for queue in range(1, len(state.customers)):
            value += guide.gradients[k, queue] * state.customers[queue]
        return value + self._log_phase(state, k)

    def _log_phase(self, state: NetworkState, k: int) -> float:
        return 0.0

    def _is_closed(self, term: int) -> bool:
        return False

    def _first_try(self, state: NetworkState, term: int) -> int:
        return self.points[term]

    def _member(self, random: Random) -> int:
        """The member that makes this interval's draws."""
        if self.term < 0:
            point = random.uniform() * self.total
            for term in range(self.low, self.high):
                if point >= 0.0 and self.shares[term] > 0.0:
                    point, self.term = point - self.shares[term], term
        return self.points[self.term]

    def draw(self, state: NetworkState, source: int, law: Law, random: Random) -> float:
        if state.tagged >= 0 and source != state.tagged_at and self.guide.is_last[state.tagged_at]:
            return _NEVER  # nothing else can delay the tagged customer now
        guide, k = self.guide, self._member(random)
        own = state.drawing == state.tagged and 0 < source < len(state.customers)
        column = source
        if own:
            column = guide.indices.shape[1] - 1
            k = k if guide.terms[self.term, QUEUE] == source else -1
        value = guide.laws[guide.indices[k, column] if k >= 0 else source].draw(0.0, random)
        if own:
            for term in range(self.low, self.high):
                if guide.terms[term, QUEUE] == source:
                    numbers = guide.numbers[self.points[term]]
                    self.extras[term] += numbers[OWN_TILT] * value - numbers[OWN_LOG_MGF]
        else:
            self.sums[source] += value
            self.counts[source] += 1.0
        return value

    def choose(self, state: NetworkState, rates: Array, random: Random) -> int:
        ways, k, point, way = self.guide.ways, self._member(random), random.uniform(), 0
        for other in range(len(rates) - 1):
            way += ways[k, state.routing, other, CUMULATIVE] < point
        for term in range(self.low, self.high):
            self.extras[term] += ways[self.points[term], state.routing, way, LOG_DENSITY]
        return way

    def log_likelihood_ratio(self) -> float:
        """End the interval: divide the ratio by the mixture's density of its draws."""
        if self.total > 0.0 and self.term >= 0:
            clocks, extras, top = self.guide.clocks, self.extras, -math.inf
            for term in range(self.low, self.high):
                if self.shares[term] > 0.0:
                    k = self.points[term]
                    for source in self.guide.sources:
                        extras[term] += clocks[k, source, TILT] * self.sums[source]
                        extras[term] -= clocks[k, source, LOG_MGF] * self.counts[source]
                    top = max(top, extras[term])
            self.log_ratio -= top
            if self.total > 1.0:
                density = 0.0
                for term in range(self.low, self.high):
                    if self.shares[term] > 0.0:
                        density += self.shares[term] * math.exp(extras[term] - top)
                self.log_ratio -= math.log(density / self.total)
        self.total = 0.0
        return self.log_ratio

    def reset(self, log_ratio: float) -> None:
        self.log_ratio, self.total = log_ratio, 0.0


@attrs.define(eq=False, kw_only=True)
class BurstyNetworkTilt(NetworkTilt):
    """The mixture for main arrivals with a memory. They are untilted while a customer is tagged."""

    twist: Twist
    closed: Array
    """Whether the path has left each term's route, for good."""

    def reset(self, log_ratio: float) -> None:
        NetworkTilt.reset(self, log_ratio)
        for term in range(len(self.closed)):
            self.closed[term] = False

    def _is_closed(self, term: int) -> bool:
        return self.closed[term]

    def _first_try(self, state: NetworkState, term: int) -> int:
        """The phases' values are not convex in the strength, so a walk alone could get stuck."""
        guide, best, least = self.guide, self.points[term], math.inf
        if guide.terms[term, KIND] == FILLING and not self.closed[term]:
            for k in range(guide.terms[term, FIRST], guide.terms[term, END]):
                value = guide.numbers[k, OFFSET] + self._log_phase(state, k)
                for queue in range(1, len(state.customers)):
                    value += guide.gradients[k, queue] * state.customers[queue]
                best, least = (k, value) if value < least else (best, least)
        return best

    def _log_phase(self, state: NetworkState, k: int) -> float:
        return float(self.twist.log_values[state.phase, k])

    def arrive(
        self, state: NetworkState, source: int, process: ArrivalProcess, phase: int, random: Random
    ) -> tuple[float, int]:
        k = self._member(random)
        step = self.twist.step(0 if state.tagged >= 0 else k, phase, random)
        if state.tagged < 0:
            for term in range(1, self.high):
                if self.shares[term] > 0.0:
                    self.extras[term] += self.twist.log_density(self.points[term])
                if self.twist.has_left(self.guide.terms[term, AMONG]):
                    self.closed[term] = True
        return step
