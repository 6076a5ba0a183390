"""The few numbers that sum up a tandem, for guided splitting.

A queue's backlog is its customers, plus those who will come before the service in progress ends.
"""

import math
from typing import Any, Self

import attrs
import numpy as np

from rareq import Array, ImportanceFunction, Law, constant
from rareq_plugins.arrivals import Tiltable
from rareq_plugins.tandem.layout import Layout
from rareq_plugins.tandem.memory import Memory

STALL, MOST_OTHERS = 4.0, 4
"""A service with this many means to go is a stall. So many queues get a number of their own."""
_BEYOND, _LONGEST_GAP, _MOST_PHASES = 1.3, 4.0, 12


def stall_length(law: Law) -> float:
    """From this time to go, a service is a stall; inf if its tail is at most exponential."""
    mean = law.expectation()
    return STALL * mean if mean > 0 and law.log_mgf(0.95 / mean) > 3.01 else math.inf


def capped(count: float, level: float) -> float:
    """The count, which grows only slowly once it is well beyond the level."""
    over = count / (_BEYOND * level + STALL)
    return count if over <= 1.0 else count / over * (1.0 + 0.05 * math.log(over))


def phase_table(memory: Memory | None, distance: float) -> Array:
    """A row for each phase of the arrivals: its kind, and the customers that it promises.

    The places of a log are too many to be kinds, so they are told apart by that promise alone.
    """
    if memory is None or not isinstance(memory.process, Tiltable):
        return constant(np.zeros((0, 2)))
    count = len(memory.process.shares())
    if count <= _MOST_PHASES or not memory.is_bounded:
        return constant(np.column_stack([np.arange(count) % _MOST_PHASES, np.zeros(count)]))
    bound = memory.bound()
    rung = bound.best_rung(distance)
    promise = bound.log_values(rung) / bound.weighting(rung).bonus
    return constant(np.column_stack([np.log1p(promise), promise]))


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
    def of(cls, model: Layout) -> Self:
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
        total, stall = -min(self.inflow * state.residual(0), _LONGEST_GAP), 0.0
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
            numbers[0] += self.phases[state.phase, 1]
            numbers[2] = self.phases[state.phase, 0]
