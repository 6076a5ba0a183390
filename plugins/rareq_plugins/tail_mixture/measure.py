"""Draws weighted by V, which makes each a finite mixture of exponential tilts."""

import math
from typing import Self

import attrs
import numpy as np

from rareq import Array, ChangeOfMeasure, Component, ImportanceFunction, Law, Random, constant
from rareq_plugins.tail_mixture.table import ARRIVAL_LOG_MGF, SERVICE_LOG_MGF, TILT, Table
from rareq_plugins.tandem import TandemState

_STEPS_PER_NAT, _NEGLIGIBLE = 32, 14
_FALLING = np.exp(-np.arange(_STEPS_PER_NAT * _NEGLIGIBLE) / _STEPS_PER_NAT)
_SHARES = constant([*_FALLING, 0.0])
"""exp(-x), roughly. The shares may be any function of the state, so rounding them adds no bias."""
_LONGEST_BLOCK = 64
_LARGE = 200.0


@attrs.define
class Terms(Component):
    """The terms of V in one state. `log_factors` are log(C / T_1(N-1)), then each log κ_j."""

    table: Table
    log_factors: Array
    logs: Array
    shares: Array
    points: Array
    log_top: float = 0.0

    @classmethod
    def of(cls, table: Table, log_factors: Array) -> "Terms":
        """Terms with room for their work."""
        count = len(log_factors)
        return cls(
            table,
            constant(log_factors),
            np.zeros(count),
            np.zeros(count),
            np.zeros(count, np.int64),
        )

    def weigh(self, state: TandemState) -> float:
        """Set each term's grid point and its share relative to the largest; return their sum."""
        table, logs, shares = self.table, self.logs, self.shares
        top = logs[0] = self.log_factors[0] + table.log_tails[0, 0]
        distance, gap = table.level, state.clocks[0]
        for j in range(1, len(shares)):
            distance = max(distance - state.customers[j], 0)
            point = self.points[j] = table.points[j, distance]
            tilt, service = table.tilts[point, TILT], state.clocks[j]
            # A clock that is not set counts by its expectation.
            of_gap, of_service = (
                table.tilts[point, ARRIVAL_LOG_MGF],
                table.tilts[point, SERVICE_LOG_MGF],
            )
            term = logs[j] = (
                (self.log_factors[j] + table.log_tails[j, distance])
                + (-tilt * gap if gap < math.inf else of_gap)
                + (tilt * service if service < math.inf else of_service)
            )
            top = max(top, term)
        self.log_top, total = top, 0.0
        for j in range(len(shares)):
            shares[j] = _SHARES[int(min(top - logs[j], _NEGLIGIBLE) * _STEPS_PER_NAT)]
            total += shares[j]
        return total

    def lead(self) -> float:
        """By how much the log of the largest term exceeds that of the next."""
        second, tops = -math.inf, 0
        for j in range(len(self.logs)):
            tops += self.logs[j] == self.log_top
            second = max(second, self.logs[j] if self.logs[j] < self.log_top else -math.inf)
        return self.log_top - second if tops == 1 else 0.0


@attrs.define
class TailMixture(ChangeOfMeasure):
    """Picks a term by its share, makes a block of draws under its tilt, and divides by the mixture.

    A block lasts while the shares cannot have moved much in ways that the draws do not explain, and
    longer if one term is far ahead. Its end depends on the path alone, never on the term picked.
    Within it a draw costs no more than a plain one: it only adds to `sums` and `counts`.
    """

    terms: Terms
    sums: Array
    counts: Array
    after: Array
    """The shares, each times the density that its term gives the block's draws."""
    total: float = 0.0
    term: int = 0
    point: int = 0
    draws_left: int = 0
    deadline: float = 0.0

    @classmethod
    def of(cls, terms: Terms, sources: int) -> Self:
        """The measure, with room for its work."""
        return cls(terms, np.zeros(sources), np.zeros(sources), np.zeros(len(terms.shares)))

    def draw(self, state: TandemState, source: int, law: Law, random: Random) -> float:
        if self.draws_left == 0 or state.time > self.deadline:
            self.settle()
            self._begin_block(state, random)
        self.draws_left -= 1
        # Every term tilts the gap, but a service time is tilted by its own queue's term alone.
        tilted = (self.point > 0) & ((source == 0) | (source == self.term))
        index = 2 * self.point + (source > 0) if tilted else -1 - source
        value = self.terms.table.laws[index].draw(0.0, random)
        self.sums[source] += value
        self.counts[source] += 1.0
        return value

    def _begin_block(self, state: TandemState, random: Random) -> None:
        terms = self.terms
        self.total = terms.weigh(state)
        term, passed, point = 0, 0.0, random.uniform() * self.total
        for j in range(len(terms.shares) - 1):
            passed += terms.shares[j]
            term += passed < point
        self.term, self.point, self.draws_left = term, terms.points[term], _LONGEST_BLOCK
        self.deadline = state.time + terms.table.block_time
        if self.total == 1.0:
            self.deadline += max(terms.lead() - _NEGLIGIBLE, 0.0) * terms.table.time_per_nat
        for source in range(len(self.sums)):
            self.sums[source] = self.counts[source] = 0.0

    def settle(self) -> None:
        """End the block: multiply the likelihood ratio by V before its draws over V after them."""
        if self.total == 0.0:
            return
        terms, after, top = self.terms, self.after, -math.inf
        for j in range(len(after)):
            tilts = terms.table.tilts[terms.points[j]]
            after[j] = (
                tilts[TILT] * (self.sums[j] - self.sums[0])
                - tilts[ARRIVAL_LOG_MGF] * self.counts[0]
                - tilts[SERVICE_LOG_MGF] * self.counts[j]
            )
            top = max(top, after[j] if terms.shares[j] > 0.0 else -math.inf)
        top = top if abs(top) > _LARGE or self.total == 1.0 else 0.0
        density = 0.0
        for j in range(len(after)):
            factor = math.exp(after[j] - top) if terms.shares[j] > 0.0 and after[j] != top else 1.0
            after[j] = terms.shares[j] * factor
            density += after[j]
        self.log_ratio -= top
        self.multiply(self.total / density)
        self.total, self.draws_left = 0.0, 0

    def log_likelihood_ratio(self) -> float:
        self.settle()
        return ChangeOfMeasure.log_likelihood_ratio(self)

    def reset(self, log_ratio: float) -> None:
        ChangeOfMeasure.reset(self, log_ratio)
        self.total, self.draws_left = 0.0, 0


@attrs.define
class LogV(ImportanceFunction):
    """log V, as a score."""

    terms: Terms

    def score(self, state: TandemState) -> float:
        total = self.terms.weigh(state)
        return self.terms.log_top + math.log(total)
