"""The network's importance function: about the log of how much likelier the event has become."""

import math
from typing import Self

import attrs
import numpy as np

from rareq import Array, ImportanceFunction, constant
from rareq_plugins.models.network import approximations
from rareq_plugins.models.network.keys import Keys
from rareq_plugins.models.network.overflow_routes import reach
from rareq_plugins.queues.lines import NOBODY
from rareq_plugins.queues.state import NetworkState

_LONGEST_TABLE = 20_000
"""Beyond this count, the cost of a backlog goes on in a straight line."""
_UNKNOWN_RARITY = 20.0
"""Minus the log of the probability, where theory sees no way to the event."""


@attrs.define
class Pressure(ImportanceFunction):
    """Each queue adds what its backlog cost to build, but no more than its part of the goal.

    With a deadline, the age of the oldest customer counts too, at the rate `ageing`.
    """

    costs: Array
    importances: Array
    top: float
    ageing: float
    head_start: float
    is_scaled: bool
    """Whether theory knows the network's parts, so that a rise of 1 is about a factor of e."""

    @classmethod
    def of(cls, model: Keys) -> Self:
        """The score of this network."""
        count, chances = len(model.queues), model.derived(approximations.log_chances)
        top = max(-max(chances), 1.0) if max(chances) > -math.inf else _UNKNOWN_RARITY
        importances = np.array(model.sizes) * top / (model.level or math.inf)
        for j in range(count):
            if (goal := approximations.needed(model, j)) < math.inf:
                importances = np.maximum(
                    importances, reach(model.routing, (j,)) * top / max(goal, 1)
                )
        tables = [-model.derived(approximations.guide, j).log_tails[:-1] for j in range(count)]
        width = min(max(map(len, tables)), _LONGEST_TABLE) + 1
        costs = [np.pad(table[:width], (0, width - len(table[:width])), "edge") for table in tables]
        ageing = head_start = 0.0
        if model.metric.has_deadline and model.deadline and approximations.loss_lead(model) < 0:
            if model.metric.times_one_queue:
                j = model.watched or 0
                head_start = costs[j][min(model.queues[j].servers, width - 1)]
            ageing = max(top - head_start, 0.0) / model.deadline
        return cls(
            constant(costs),
            constant(importances),
            top,
            ageing,
            head_start,
            model.has_standard_parts,
        )

    def score(self, state: NetworkState) -> float:
        total, last = 0.0, self.costs.shape[1] - 1
        for j in range(len(self.importances)):
            backlog = max(state.backlog(j + 1), 0.0)
            cost = self.costs[j, min(int(backlog + 0.5), last)]
            total += min(cost * max(backlog / last, 1.0), self.importances[j] * backlog)
        if self.ageing > 0.0 and state.oldest() != NOBODY:
            total = max(total, self.head_start + self.ageing * state.oldest_age())
        return total + state.part_height

    def summit(self) -> float | None:
        return self.top if self.is_scaled else None
