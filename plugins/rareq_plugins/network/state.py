"""Where a network stands. Queues count from 1, and entry 0 of each array is the outside.

With d queues, source 0 is the main arrivals, j the service at queue j, d + j the patience there,
and 2d + j its own arrivals.
"""

import attrs

from rareq import FAILED, GOAL, RUNNING, Array, SteadyState
from rareq_plugins.network.containers import NOBODY, Heap, Lines

EVERYONE = -2
USUAL, SHARPNESS, INFLOW, RESIDUAL = range(4)
"""The columns of `scales`: a queue's usual count, one over its spread, its inflow for each server,
and the mean that is left of a service in progress."""


@attrs.define
class NetworkState(SteadyState):
    """Customers have records only if `since` has room: for patience, or for a deadline."""

    customers: Array
    busy: Array
    clocks: Heap
    """The ends of services, and the next arrivals."""
    tempers: Heap
    """When each waiting customer gives up."""
    timed: Array
    """For each source, how many of its clocks are drawn; and in `ends`, their sum."""
    ends: Array
    undrawn: Array
    """The first `pending` of these are clocks that the next step draws."""
    since: Array
    """When each customer entered the network, or for a wait the queue."""
    lines: Lines
    """Line j waits at queue j, and line 0 holds the free slots."""
    elders: Lines
    """For a response, all customers in order of entry."""
    scales: Array = attrs.field(repr=False)
    unrest: Array = attrs.field(repr=False)
    """What each phase of the arrivals adds to the height, as a burst is on its way."""
    limit: int
    is_cycle: bool
    total: int = 0
    occupancy: int = 0
    pending: int = 0
    time: float = 0.0
    epoch: float = 0.0
    """The time that has been taken off all clocks, to keep their digits."""
    phase: int = 0
    is_starting: bool = True
    calls: int = 0
    """How far the first step has come in setting up the start."""
    routing: int = 0
    """The queue whose customer is being routed, while the measure chooses."""
    drawing: int = 0
    """The slot of the customer whose clock the measure is drawing."""
    entrant: int = NOBODY
    """The customer whose deadline began to run in the last step."""
    tagged: int = EVERYONE
    """Whose lateness earns. One who is tagged is at `tagged_at`, behind `ahead` who wait."""
    tagged_at: int = 0
    ahead: int = 0
    tagged_end: float = 0.0
    """The end of the tagged customer's service, once it is drawn; else -1."""
    is_negligible: bool = False
    """Whether the path has had a service so long that it hardly adds to the answer."""

    def status(self) -> int:
        if not self.is_cycle:
            return SteadyState.status(self)
        if self.occupancy >= self.limit:
            return GOAL
        return RUNNING if self.total > 0 else FAILED

    def height(self) -> float:
        highest = -1e9
        for j in range(1, len(self.customers)):
            own = (self.backlog(j) - self.scales[j, USUAL]) * self.scales[j, SHARPNESS]
            highest = max(highest, own)
        return highest + (self.unrest[self.phase] if len(self.unrest) else 0.0)

    def backlog(self, queue: int) -> float:
        """Its customers, plus those who will come while its services last longer than usual."""
        longer = self.ends[queue] - self.timed[queue] * (self.time + self.scales[queue, RESIDUAL])
        return self.customers[queue] + self.scales[queue, INFLOW] * longer
