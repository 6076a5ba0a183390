"""Where a network of queues stands. Queues count from 1, and entry 0 of an array is the outside."""

from typing import ClassVar, Self

import attrs
import numpy as np

from rareq import FAILED, GOAL, RUNNING, Array, Component, SteadyState
from rareq_plugins.queues.clocks import SOURCE_BITS, STOPPED, Heap
from rareq_plugins.queues.lines import EVERYONE, NOBODY, Lines

FREE = 0
"""The line in `lines` that holds the records which nobody uses."""
WHOLE_NETWORK = 0
"""In place of a queue, for what is timed from a customer's entry to its departure."""

USUAL = 0
"""The column of `scales` with a queue's mean count."""
SHARPNESS = 1
"""One over the spread of that count."""
INFLOW = 2
"""Its arrival rate for each server."""
RESIDUAL = 3
"""The mean that is left of a service in progress."""


@attrs.define
class Records(Component):
    """What is known of each customer. These are kept only for a network with a part of your own.

    Attributes:
        entered: When the customer came into the network, on the clock of `state.now()`.
        joined: When it came to the queue where it is.
        queue: That queue, or 0 once it has left.
        is_waiting: Whether it still waits for a server there.
    """

    entered: Array
    joined: Array
    queue: Array
    is_waiting: Array

    @classmethod
    def of(cls, count: int) -> Self:
        """So many blank records."""
        return cls(np.zeros(count), np.zeros(count), *np.zeros((2, count), np.int64))

    def waits_at(self, queue: int, customer: int) -> bool:
        """Whether this is a customer who waits at this queue."""
        if not 0 <= customer < len(self.queue):
            return False
        return self.queue[customer] == queue and self.is_waiting[customer] == 1


@attrs.define
class TimerClocks(Component):
    """The clocks of all timers. Each has a handle: there is one for each timer and customer.

    Attributes:
        running: The clocks that are drawn.
        undrawn: The first `pending` of these are items that the next step draws.
        records: How many customers there can be. Customer c has the handles c, c + `records`, …
        most_timers: The most timers at one queue, and so the handles of each customer. Those of
            the timers themselves come after them all.
    """

    running: Heap
    undrawn: Array
    records: int
    most_timers: int
    pending: int = 0

    def set(self, handle: int, source: int) -> None:
        """Have the next step draw this clock, in place of any that the handle has."""
        self.cancel(handle)
        self.undrawn[self.pending] = (handle << SOURCE_BITS) + source
        self.pending += 1

    def cancel(self, handle: int) -> None:
        """Stop the clock that this handle has, if it has one."""
        if self.running.places[handle] != STOPPED:
            self.running.remove(self.running.places[handle])
        for at in range(self.pending):
            if self.undrawn[at] >> SOURCE_BITS == handle:
                self.pending -= 1
                self.undrawn[at] = self.undrawn[self.pending]
                break

    def cancel_all(self, customer: int) -> None:
        """Stop every clock of this customer."""
        for timer in range(self.most_timers):
            self.cancel(timer * self.records + customer)

    def customer_of(self, handle: int) -> int:
        """Whose handle this is; `NOBODY` for a timer's own."""
        if handle < self.records:  # the usual case, which spares a division
            return handle
        return handle % self.records if handle < self.most_timers * self.records else NOBODY


@attrs.define
class NetworkState(SteadyState):
    """The state of a network. Parts read it, and change it only through their own methods.

    Customers have numbers and stand in `lines` only if a part needs to tell them apart. Otherwise
    they are just counted.
    """

    surveyed: ClassVar[tuple[str, ...]] = ("memory",)
    customers: Array
    """At each queue, those in service included."""
    busy: Array
    """The servers at work at each queue."""
    servers: Array
    """Those on duty, which a timer may change."""
    clocks: Heap
    """The ends of services, and the next arrivals."""
    timers: TimerClocks
    """The clocks of the timers, such as when each waiting customer abandons."""
    timed: Array
    """For each source of `clocks`, how many of its clocks run."""
    ends: Array
    """The sum of the times at which those ring."""
    undrawn: Array
    """The first `pending` of these are items of `clocks` that the next step draws."""
    since: Array
    """When each customer's deadline began to run."""
    lines: Lines
    """Line j holds those who wait at queue j."""
    by_age: Lines
    """For a response time, all customers in the order of their entry."""
    records: Records
    """More on each customer."""
    memory: Array
    """The numbers that parts remember."""
    scales: Array = attrs.field(repr=False)
    phase_heights: Array = attrs.field(repr=False)
    """What each phase of the arrivals adds to the height, as a burst is on its way."""
    limit: int
    """The level, in the whole units of `occupancy`."""
    is_cycle: bool
    timed_line: int = attrs.field(default=WHOLE_NETWORK, repr=False)
    """The queue at which a wait is timed, or `WHOLE_NETWORK`."""
    ageing: float = attrs.field(default=0.0, repr=False)
    """The height for each unit of `oldest_age`, where a short line does not mean a short wait."""
    part_height: float = 0.0
    """The most that any part gives as its `height`, or the servers who are off duty."""
    total: int = 0
    """The customers in the network."""
    occupancy: int = 0
    """The room in use that counts towards the level."""
    pending: int = 0
    time: float = 0.0
    """The time of the last event, counted from `epoch`."""
    epoch: float = 0.0
    """The time that has been taken off all clocks, to keep their digits."""
    phase: int = 0
    """That of the main arrivals, if they have a memory."""
    is_starting: bool = True
    has_free_servers: bool = False
    """Whether a timer has put servers on duty, who have yet to look for customers."""
    calls: int = 0
    """How far the first step has come in setting up the start."""
    routing: int = 0
    """The queue whose customer is being routed, while the measure chooses."""
    drawing: int = 0
    """The customer whose clock the measure is drawing."""
    judged: float = -1.0
    """How long the customer took who was last held to the deadline; inf for one who was lost."""
    judgements: int = 0
    longest_judged: float = 0.0
    """How many were held to it since a replay last cleared these, and the longest that one took."""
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

    def now(self) -> float:
        """The time since the start of the path."""
        return self.epoch + self.time

    def is_at_level(self) -> bool:
        """Whether the room in use has reached the model's level."""
        return self.occupancy >= self.limit

    def status(self) -> int:
        if not self.is_cycle:
            return SteadyState.status(self)
        if self.occupancy >= self.limit:
            return GOAL
        return RUNNING if self.total > 0 else FAILED

    def height(self) -> float:
        """About the standard deviations by which the most unusual queue lies above its mean."""
        highest = -1e9
        for j in range(1, len(self.customers)):
            own = (self.backlog(j) - self.scales[j, USUAL]) * self.scales[j, SHARPNESS]
            highest = max(highest, own)
        if self.ageing > 0.0:
            highest = max(highest, self.ageing * self.oldest_age() - 1.0)
        highest += self.part_height
        return highest + (self.phase_heights[self.phase] if len(self.phase_heights) else 0.0)

    def regime(self) -> float:
        """A number that tells apart states whose queues are alike, but whose futures are not."""
        return self.part_height

    def backlog(self, queue: int) -> float:
        """Its customers, plus those who will come while its services last longer than usual."""
        longer = self.ends[queue] - self.timed[queue] * (self.time + self.scales[queue, RESIDUAL])
        return self.customers[queue] + self.scales[queue, INFLOW] * longer

    def oldest(self) -> int:
        """For a wait or a response, the customer whose deadline has run longest, or `NOBODY`."""
        if self.timed_line == WHOLE_NETWORK:
            return self.by_age.first(0)
        return self.lines.first(self.timed_line)

    def oldest_age(self) -> float:
        """How long that deadline has run; 0 if there is none."""
        oldest = self.oldest()
        return 0.0 if oldest == NOBODY else self.time - self.since[oldest]

    def set_back(self, time: float) -> None:
        """For the engine: move so much time from all clocks into the `epoch`."""
        self.clocks.shift(time)
        self.timers.running.shift(time)
        for source in range(len(self.ends)):
            self.ends[source] -= self.timed[source] * time
        for customer in range(len(self.since)):
            self.since[customer] -= time
        self.time, self.epoch = self.time - time, self.epoch + time
        self.tagged_end -= time if self.tagged_end >= 0.0 else 0.0


@attrs.define(kw_only=True)
class PairedState(NetworkState):
    """`rows` has the row of each customer, or `NOBODY` for one of another stream."""

    rows: Array
    row: int = 0
    """That of the main arrival that is next."""
    entering_row: int = NOBODY
