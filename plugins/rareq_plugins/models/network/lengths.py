"""How long the clocks of one law run: its usual draws, and its rare long ones."""

import math
from typing import Self

import attrs
import numpy as np

from rareq import Array, Law

_TIMES = np.geomspace(1e-12, 1e15, 5400)
"""The grid, in units of a law's mean. Its steps are about 1%, and it covers any time in use."""
_BULK_POINTS = 4000
"""The even steps over which the moments of the usual draws are summed."""


@attrs.frozen(eq=False)
class Lengths:
    """A law's tail on a grid.

    Attributes:
        law: The law.
        times: The grid.
        survivals: P(X > t) at each time.
        overhangs: E (X - t)⁺ at each time. Times the rate of draws, this is the mean number of
            running clocks that are older than t.
    """

    law: Law
    times: Array
    survivals: Array
    overhangs: Array

    @classmethod
    def of(cls, law: Law) -> Self | None:
        """None if the law is always 0, or does not give its `log_survival`."""
        times = law.expectation() * _TIMES
        if not times[0] > 0 or (logs := law.log_survival(times)) is None:
            return None
        survivals = np.exp(logs)
        pieces = survivals * np.gradient(times)
        return cls(law, times, survivals, np.cumsum(pieces[::-1])[::-1])

    def _first(self, is_reached: Array) -> float:
        return float(self.times[np.argmax(is_reached) if is_reached.any() else -1])

    def outlasted(self, chance: float) -> float:
        """The time that a draw passes with this chance."""
        return self._first(self.survivals <= chance)

    def age(self, share: float) -> float:
        """The age that a running clock has passed for this share of all running time."""
        return self._first(self.overhangs <= share * self.overhangs[0])

    def chance_over(self, time: float) -> float:
        """P(X > time)."""
        return math.exp(np.asarray(self.law.log_survival(np.array([time])))[0])

    def moments_under(self, time: float) -> tuple[float, float]:
        """The mean of the draws up to this time, and their squared coefficient of variation."""
        step, beyond = time / _BULK_POINTS, self.chance_over(time)
        times = step * (np.arange(_BULK_POINTS) + 0.5)
        survivals = (np.exp(np.asarray(self.law.log_survival(times))) - beyond) / (1 - beyond)
        mean, square = step * survivals.sum(), 2 * step * (times @ survivals)
        return float(mean), float(max(square / mean**2 - 1, 0.0)) if mean > 0 else 0.0
