"""Sums over replications, kept in logs and in constant memory."""

import math
from typing import Any, Self

import attrs
import numpy as np

from rareq.interfaces import Array

KEPT_VALUES = 1000


def _log_add(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high if low == -math.inf else high + math.log1p(math.exp(low - high))


@attrs.frozen(eq=False)
class Tally:
    """What a set of independent runs came to. A hit is a run whose value is not 0."""

    runs: int = 0
    hits: int = 0
    events: int = 0
    abandoned: int = 0
    log_sum: float = -math.inf
    log_square_sum: float = -math.inf
    largest: Array = attrs.field(factory=lambda: np.empty(0))
    """The logs of the largest values, in ascending order."""
    profile: Array = attrs.field(factory=lambda: np.empty(0))
    """The sum of the estimator's `profiled` array."""
    history: tuple[tuple[int, float, float], ...] = ()
    """The runs and both sums, each time that the runs had doubled."""
    peak_particles: int = 0
    """For splitting, the most paths that one run had at once."""

    @classmethod
    def of(cls, log_values: Array, **counts: Any) -> Self:
        """The tally of runs whose hits have these logs."""
        if not len(log_values):
            return cls(**counts)
        top = float(log_values.max())
        scaled = np.exp(log_values - top)
        sums = top + math.log(scaled.sum()), 2 * top + math.log(np.square(scaled).sum())
        counts.update(hits=len(log_values), largest=np.sort(log_values)[-KEPT_VALUES:].copy())
        return cls(log_sum=sums[0], log_square_sum=sums[1], **counts)

    def __add__(self, later: "Tally") -> "Tally":
        history = self.history
        if self.runs >= 2 * (history[-1][0] if history else 1):
            history += ((self.runs, self.log_sum, self.log_square_sum),)
        width = max(len(self.profile), len(later.profile))
        return Tally(
            self.runs + later.runs,
            self.hits + later.hits,
            self.events + later.events,
            self.abandoned + later.abandoned,
            _log_add(self.log_sum, later.log_sum),
            _log_add(self.log_square_sum, later.log_square_sum),
            np.sort(np.concatenate([self.largest, later.largest]))[-KEPT_VALUES:],
            np.resize(self.profile, width) + np.resize(later.profile, width),
            history,
            max(self.peak_particles, later.peak_particles),
        )

    @property
    def log_mean(self) -> float:
        """The log of the estimate; -inf with no hit."""
        return self.log_sum - math.log(self.runs) if self.hits else -math.inf

    @property
    def effective_runs(self) -> float:
        """How many equal runs would carry the estimate as well: (Σx)² / Σx²."""
        return math.exp(2 * self.log_sum - self.log_square_sum) if self.hits else 0.0

    @property
    def relative_variance(self) -> float:
        """One run's variance over its squared mean; inf with no hit.

        It is at least 1/runs: runs that all agree do not show that the next one would.
        """
        if not self.hits:
            return math.inf
        spread = (self.runs / self.effective_runs - 1) * self.runs / max(self.runs - 1, 1)
        return max(spread, 1 / self.runs)

    @property
    def relative_error(self) -> float:
        """The standard error over the estimate; inf with no hit."""
        return math.sqrt(self.relative_variance / max(self.runs, 1))

    @property
    def cost(self) -> float:
        """Events per run times relative variance: the figure that a pilot should minimise."""
        return self.relative_variance * (self.events + 1) / max(self.runs, 1)
