"""The terms of V in one state, and what each of them does to the draws."""

import abc
import math
from typing import Any, Self

import attrs
import numpy as np

from rareq import Array, Component, constant
from rareq_plugins.tandem import TandemState

NEGLIGIBLE, LONGEST_BLOCK = 14, 64
_STEPS_PER_NAT = 32
_FALLING = np.exp(-np.arange(_STEPS_PER_NAT * NEGLIGIBLE) / _STEPS_PER_NAT)
_SHARES = constant([*_FALLING, 0.0])
"""exp(-x), roughly. The shares may be any function of the state, so rounding them adds no bias."""


@attrs.define
class Terms(Component, abc.ABC):
    """Term 0 is the constant. `table` has `tilted`, `block_time` and `time_per_nat`."""

    table: Any
    log_factors: Array
    logs: Array
    shares: Array
    points: Array
    """For each term, the entry of the table that gives its tilts in this state."""
    log_top: float = 0.0

    @classmethod
    def of(cls, table: Any, log_factors: Array) -> Self:
        """Terms with room for their work."""
        count = len(log_factors)
        work = np.zeros(count), np.zeros(count), np.zeros(count, np.uint32)
        return cls(table, constant(log_factors), *work)

    @abc.abstractmethod
    def weigh(self, state: TandemState) -> float:
        """Set each term's log and point, and return `share_out` of the largest."""

    @abc.abstractmethod
    def law(self, term: int, point: int, source: int) -> int:
        """The index of the law that a term draws this source from."""

    @abc.abstractmethod
    def tilt(self, term: int, point: int, source: int) -> float:
        """The tilt of that law."""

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
