"""The terms of V in one state, and what each of them does to the draws."""

import abc
import math
from typing import Any, Self

import attrs
import numpy as np

from rareq import Array, Component, constant
from rareq_plugins.models.tandem import TandemState

NEGLIGIBLE = 14
"""A term this many nats under the largest gets no share. It would be picked once in a million."""
LONGEST_BLOCK = 64
"""The most draws that one pick serves. By then the pick is a small part of their cost."""
_STEPS_PER_NAT = 32
"""The resolution of `_SHARES`, which puts each share within about 3% of the true one."""
_SHARES = constant([*np.exp(-np.arange(_STEPS_PER_NAT * NEGLIGIBLE) / _STEPS_PER_NAT), 0.0])
"""A table of exp(-x). The shares may be any function of the state, so rounding adds no bias."""


@attrs.define
class Terms(Component, abc.ABC):
    """The terms of V, evaluated in one state at a time. Term 0 is the constant C.

    - `table`: a `Table` or a `Fan`. Both have `tilted`, `block_time` and `time_per_nat`.
    - `log_factors`: the log of each term's constant factor.
    - `logs`: the log of each term in the state last weighed, and `log_top` the largest of them.
    - `shares`: each term over the largest, rounded.
    - `points`: for each term, the entry of the table that gives its tilts in that state.
    """

    table: Any
    log_factors: Array
    logs: Array
    shares: Array
    points: Array
    log_top: float = 0.0

    @classmethod
    def of(cls, table: Component, log_factors: Array) -> Self:
        """The terms of this table, with their scratch arrays."""
        count = len(log_factors)
        return cls(
            table,
            constant(log_factors),
            logs=np.zeros(count),
            shares=np.zeros(count),
            points=np.zeros(count, np.uint32),
        )

    @abc.abstractmethod
    def weigh(self, state: TandemState) -> float:
        """Set each term's log and point, and return `share_out` of the largest."""

    @abc.abstractmethod
    def law(self, term: int, point: int, source: int) -> int:
        """The index of the law that a term draws this source from."""

    @abc.abstractmethod
    def tilt(self, term: int, point: int, source: int) -> float:
        """The tilt that a term puts on this source."""

    @abc.abstractmethod
    def log_density(self, term: int, sums: Array, counts: Array) -> float:
        """The log of the term's density over the true one, for draws with these sums."""

    def longest_block(self) -> int:
        """The most draws that one pick may serve."""
        return LONGEST_BLOCK

    def share_out(self, top: float) -> float:
        """Set each term's share relative to the largest, and return their sum."""
        logs, shares = self.logs, self.shares
        self.log_top, total = top, 0.0
        for j in range(len(shares)):
            shares[j] = _SHARES[int(min(top - logs[j], NEGLIGIBLE) * _STEPS_PER_NAT)]
            total += shares[j]
        return total

    def lead(self) -> float:
        """By how much the log of the largest term exceeds that of the next."""
        second, tops = -math.inf, 0
        for j in range(len(self.logs)):
            own = self.logs[j]
            tops += own == self.log_top
            second = max(second, own if own < self.log_top else -math.inf)
        return self.log_top - second if tops == 1 else 0.0
