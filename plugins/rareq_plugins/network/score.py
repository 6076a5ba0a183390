"""The network's importance function: about the log of how much likelier the event has become."""

import math
from typing import Self

import attrs
import numpy as np

from rareq import Array, ImportanceFunction, constant
from rareq_plugins.network import rough
from rareq_plugins.network.containers import NOBODY
from rareq_plugins.network.layout import DEADLINES, Layout
from rareq_plugins.network.routes import reach
from rareq_plugins.network.state import NetworkState

_LONGEST_TABLE = 20_000


@attrs.define
class Pressure(ImportanceFunction):
    """Each queue adds what its backlog cost to build, but no more than it is worth at the goal.

    With a deadline, the age of the oldest customer counts too, at the rate `ageing`.
    """

    costs: Array
    worths: Array
    top: float
    ageing: float
    line: int
    """Where the oldest customer is found: a queue's line, or 0 for the whole network."""
    head_start: float

    @classmethod
    def of(cls, model: Layout) -> Self:
        """The score of this network."""
        count, chances = len(model.queues), model.derived(rough.log_chances)
        top = max(-max(chances), 1.0) if max(chances) > -math.inf else 20.0
        worths = model.sizes * top / (model.level or math.inf)
        for j in range(count):
            if (goal := rough.needed(model, j)) < math.inf:
                worths = np.maximum(worths, reach(model.routing, (j,)) * top / max(goal, 1))
        tables = [-model.derived(rough.guide, j).log_tails[:-1] for j in range(count)]
        width = min(max(map(len, tables)), _LONGEST_TABLE) + 1
        costs = [np.pad(table[:width], (0, width - len(table[:width])), "edge") for table in tables]
        ageing, line, head_start = 0.0, 0, 0.0
        if model.measure in DEADLINES and model.deadline and rough.loss_lead(model) < 0:
            if model.measure == "wait":
                j = model.watched or 0
                line, head_start = j + 1, costs[j][min(model.queues[j].servers, width - 1)]
            ageing = max(top - head_start, 0.0) / model.deadline
        return cls(constant(costs), constant(worths), top, ageing, line, head_start)

    def score(self, state: NetworkState) -> float:
        total, last = 0.0, self.costs.shape[1] - 1
        for j in range(len(self.worths)):
            backlog = max(state.backlog(j + 1), 0.0)
            cost = self.costs[j, min(int(backlog + 0.5), last)]
            total += min(cost * max(backlog / last, 1.0), self.worths[j] * backlog)
        if self.ageing > 0.0:
            oldest = state.lines.first(self.line) if self.line else state.elders.first(0)
            if oldest != NOBODY:
                age = state.time - state.since[oldest]
                total = max(total, self.head_start + self.ageing * age)
        return total

    def summit(self) -> float:
        return self.top
