"""The few numbers that sum up a tandem, for guided splitting.

A queue's backlog is its customers, plus those who will come before the service in progress ends.
"""

import math
from typing import Any, Self

import attrs
import numpy as np

from rareq import Array, ImportanceFunction, constant
from rareq_plugins.models.tandem.keys import Keys
from rareq_plugins.queues.summaries import (
    LONGEST_INTERARRIVAL,
    MOST_OTHERS,
    PHASE_KIND,
    PHASE_PROMISE,
    capped,
    phase_table,
    stall_length,
)


@attrs.define
class TandemSummary(ImportanceFunction):
    """The counted backlog, the longest stall, the phase, and the backlogs of `others`."""

    sizes: Array
    stalls: Array
    others: Array
    inflow: float
    level: float
    numbers: Array

    @classmethod
    def of(cls, model: Keys) -> Self:
        """The summary of this tandem."""
        count, means = model.counted_queues, [law.expectation() for law in model.services]
        others = np.sort(np.argsort(-np.array(means[: count - 1]), kind="stable")[:MOST_OTHERS])
        sizes = np.array(model.sizes[:count]) / max(model.sizes)
        parts = (
            constant(sizes),
            constant(list(map(stall_length, model.services))),
            constant(others, np.int64),
            1 / model.arrivals.expectation(),
            model.level / max(model.sizes),
            np.zeros(3 + len(others)),
        )
        if model.reading is None:
            return cls(*parts)
        return _Phased(*parts, phase_table(model.reading, model.distance))  # type: ignore[return-value]

    def score(self, state: Any) -> float:
        self.summarize(state, self.numbers)
        return self.numbers[0]

    def summarize(self, state: Any, numbers: Array) -> None:
        total, stall = -min(self.inflow * state.residual(0), LONGEST_INTERARRIVAL), 0.0
        for j in range(len(self.sizes)):
            left = state.residual(j + 1)
            total += self.sizes[j] * (state.customers[j + 1] + self.inflow * left)
            stall = max(stall, left - self.stalls[j])
        numbers[0] = capped(total, self.level)
        numbers[1] = math.log1p(self.inflow * stall) if stall > 0.0 else 0.0
        numbers[2] = 0.0
        for k in range(len(self.others)):
            j = self.others[k] + 1
            numbers[3 + k] = capped(
                state.customers[j] + self.inflow * state.residual(j), 2 * self.level
            )


@attrs.define
class _Phased(TandemSummary):
    phases: Array

    def summarize(self, state: Any, numbers: Array) -> None:
        TandemSummary.summarize(self, state, numbers)
        numbers[2] = state.phase
        if len(self.phases):
            numbers[0] += self.phases[state.phase, PHASE_PROMISE]
            numbers[2] = self.phases[state.phase, PHASE_KIND]
