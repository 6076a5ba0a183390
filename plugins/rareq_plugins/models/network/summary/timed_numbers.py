"""The summary of a system whose rate and servers follow the clock."""

from typing import Any

import attrs
import numpy as np

from rareq import Array, constant
from rareq_plugins.models.network.summary import system_choosing
from rareq_plugins.models.network.summary.system_numbers import INFLOW, PACE, SERVERS, SystemSummary
from rareq_plugins.models.network.time.outline import Outline
from rareq_plugins.models.network.time.periods import inflow_at, loads_by_period

_MOST_LABELS = 64
"""Up to so many slots each have bins of their own. More are grouped by how crowded they are."""
_GROUPS = 32
_TIME = 2
"""The number that tells the time of day."""


@attrs.define(eq=False, kw_only=True)
class TimedSummary(SystemSummary):
    """Number 2 is the slot's label, and number 9 also has the busyness.

    Attributes:
        labels: For each slot.
        inflows: By slot and queue, the mean rate at one line.
        holding: For each queue, the mean time for which a server is held.
    """

    labels: Array
    inflows: Array
    holding: Array

    def even_numbers(self) -> list[int]:
        return [_TIME]

    def summarize(self, state: Any, numbers: Array) -> None:
        factor = state.round_factor * state.period_factor
        for queue in range(1, len(self.queues)):
            own, servers = self.queues[queue], max(state.servers[self.layout.firsts[queue]], 0.5)
            own[SERVERS], own[PACE] = servers, self.holding[queue] / servers
            own[INFLOW] = factor * self.inflows[state.slot, queue]
        SystemSummary.summarize(self, state, numbers)
        if not len(self.phases):
            numbers[_TIME] = self.labels[state.slot]
        numbers[9] += min(state.busyness(), 1.0)


def summary_of(model: Any) -> TimedSummary:
    """The summary of this system."""
    slots, plain = model.derived(Outline.of), system_choosing.summary_of(model)
    rates, queues = model.calendar.rates[slots.periods], list(enumerate(model.queues))
    inflows = [inflow_at(model, j, rates) / queue.replicas for j, queue in queues]
    labels = np.arange(len(rates))
    if len(labels) > _MOST_LABELS:
        loads = loads_by_period(model).max(axis=1)[slots.periods]
        labels = np.argsort(np.argsort(loads, kind="stable")) * _GROUPS // len(labels)
    fields: dict[str, Any] = attrs.asdict(plain, recurse=False)
    fields |= {"queues": plain.queues.copy(), "gap_weight": 0.0}
    return TimedSummary(
        **fields,
        labels=constant(labels),
        inflows=constant(np.column_stack([rates, *inflows])),
        holding=constant([0.0, *model.held]),
    )
