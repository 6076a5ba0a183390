"""How near a queue with many servers is to the event, by who will still be there.

While servers are free, customers do not meet. The count at a later time is then those who stay
until then, plus a Poisson number of newcomers. So ten customers who are about to leave are worth
far less than ten who have just begun, which a count does not show.
"""

import math
from typing import Self

import attrs
import numpy as np

from rareq import Array, Component, constant
from rareq_plugins.models.network import approximations
from rareq_plugins.models.network.birth_death import log_poisson
from rareq_plugins.models.network.building import Buildable
from rareq_plugins.models.network.lengths import Lengths

_RENEWED = np.array([0.02, 0.06, 0.12, 0.22, 0.35, 0.55, 0.8])
"""The times ahead that are tried, by the share of the usual customers that is new by then."""
_FEWEST_SERVERS = 4
"""With fewer, the work in hand says enough."""
_LOG_SELDOM = -4.0
"""It does so too if the log chance that all servers are busy is above this."""
_LONGEST_LINE = 0.2
"""Or if the event takes a line of over this many customers for each server."""


def is_seldom_busy(model: Buildable, j: int) -> bool:
    """Whether much of the way to the event lies below the point where all servers are busy."""
    servers = model.queues[j].servers
    return servers >= _FEWEST_SERVERS and model.chain(j).log_tail(servers) < _LOG_SELDOM


@attrs.define(eq=False)
class Crowding(Component):
    """Each array has an entry for each queue, from 1.

    Attributes:
        goals: The count at the event; 0 for a queue that this is not made for.
        slopes: About -log of the chance of one customer more, at the goal.
        times: The times ahead, counted from the next arrival.
        costs: By time and number, -log of the chance of at least so many newcomers.
        starts: The time to the next arrival, where that is known.
        staying: The customers in service who will stay until each time.
    """

    goals: Array
    slopes: Array
    times: Array
    costs: Array
    starts: Array
    staying: Array

    @classmethod
    def of(cls, model: Buildable) -> Self:
        """The tables of this network."""
        goals = [0, *(goal_of(model, j) for j in range(len(model.queues)))]
        slopes, times = np.ones(len(goals)), np.zeros((len(goals), len(_RENEWED)))
        costs = np.zeros((*times.shape, max(goals) + 1))
        for j, queue in enumerate(model.queues, 1):
            if goals[j] and (lengths := Lengths.of(queue.service)) is not None:
                offered = float(model.inflows[j - 1]) * queue.service.expectation()
                slopes[j] = max(math.log(goals[j] / offered), 1.0 / goals[j])
                times[j] = [lengths.age(1 - share) for share in _RENEWED]
                costs[j] = [_costs(share * offered, max(goals)) for share in _RENEWED]
        tables = constant(goals, np.int64), constant(slopes), constant(times), constant(costs)
        return cls(*tables, np.zeros(len(goals)), np.zeros(times.shape, np.int64))

    def begin(self, j: int, next_arrival: float) -> None:
        """Start on a state, in which the queue's next customer comes after this time."""
        self.starts[j] = next_arrival
        for k in range(self.times.shape[1]):
            self.staying[j, k] = 0

    def add(self, j: int, left: float) -> None:
        """Count a service that has this time to go."""
        for k in range(self.times.shape[1]):
            self.staying[j, k] += left - self.starts[j] > self.times[j, k]

    def count(self, j: int, others: int) -> float:
        """The count that stands for the state. The `others` are present with no clock yet."""
        least = math.inf
        for k in range(self.times.shape[1]):
            missing = self.goals[j] - self.staying[j, k] - others
            least = min(
                least, self.costs[j, k, missing] if missing > 0 else missing * self.slopes[j]
            )
        return self.goals[j] - least / self.slopes[j]


def has_batches_at(model: Buildable, j: int) -> bool:
    """Whether customers come straight to the queue in batches, which then cause its crowds."""
    streams = [model.queues[j].arrivals, *[model.arrivals] * (j == 0)]
    return any(map(approximations.has_some_batches, streams))


def goal_of(model: Buildable, j: int) -> int:
    """The count at the event, if `Crowding` is made for this queue; else 0."""
    queue, goal = model.queues[j], approximations.needed(model, j)
    is_hidden = j not in model.pools and j not in model.paired and model.skipping is None
    if not (is_hidden and goal < 1 + (1 + _LONGEST_LINE) * queue.servers):
        return 0
    is_steady = not has_batches_at(model, j)
    is_known = queue.service.log_survival(np.zeros(1)) is not None
    is_rare = model.chain(j).log_tail(goal) < _LOG_SELDOM and queue.servers >= _FEWEST_SERVERS
    return round(goal) if is_steady and is_known and is_rare and model.loads[j] > 0 else 0


def _costs(mean: float, most: int) -> Array:
    logs = log_poisson(mean, 2 * most + 50)
    return -np.logaddexp.accumulate(logs[::-1])[::-1][: most + 1]
