"""Works out the numbers that sum up a state of a network.

A queue's peak is its backlog, plus the rise that a fluid would make before its stalls end. With a
deadline, the first number is the longest that any customer who is present can expect to take.
"""

import math

import attrs

from rareq import Array, ImportanceFunction
from rareq_plugins.models.network.approximations import BATCH
from rareq_plugins.models.network.summary.crowding import Crowding
from rareq_plugins.queues.clocks import SOURCE_BITS, SOURCES, STOPPED
from rareq_plugins.queues.lines import NOBODY
from rareq_plugins.queues.state import NetworkState
from rareq_plugins.queues.summaries import (
    LONGEST_INTERARRIVAL,
    PHASE_KIND,
    PHASE_PROMISE,
    capped,
)

SIZE = 0
"""The column of `queues` with what a customer there adds to the main number."""
SERVERS = 1
"""The queue's servers."""
MEAN = 2
"""Its mean service time."""
INFLOW = 3
"""The rate at which customers come to it."""
RESIDUAL = 4
"""The mean that is left of a service in progress."""
STALL = 5
"""The time to go from which a service is a stall."""
NEARNESS = 6
"""Where a loss there is one of the ways to the event, what puts its count on the main number."""
HORIZON = 7
"""The wait that brings the event about. At one of several servers, a longer service adds no more.
"""
IS_POOLED = 8
"""Whether its servers share one clock."""
PATIENCE = 9
"""The mean patience there, which stands in for one that is not drawn yet; inf if there is none."""
OWN_RATE = 10
"""The rate of the queue's own stream from outside; 0 if it has none."""
IN_BATCHES = 11
"""Whether some of that stream comes in batches."""
SOLE_STREAM = 12
"""The source of the one stream from which all its customers come straight, or else -1."""
OFFSET = 13
"""What is added to its count times `NEARNESS`."""
TOP = 14
"""Its counts are told apart up to about this one."""
IS_SLOW = 15
"""Whether only slow traffic comes to it, in a form that skips time."""
QUEUE_COLUMNS = 16
"""The width of `queues`."""

PEAK = 0
"""The column of `scratch` with a queue's peak."""
WORK = 1
"""The work in hand, beyond what is usual."""
STALLS = 2
"""How many of its services are stalls."""
DELAY = 3
"""What long services add to a wait."""
ONWARD = 4
"""The time that a customer can expect to spend in the network after this queue."""
SCRATCH_COLUMNS = 5
"""The width of `scratch`."""

KEPT_STALLS = 8
"""So many of a queue's longest stalls enter its peak. An event seldom takes more."""
STEPS = 60
"""A deadline is so many steps of the main number, which is about what the guide can learn."""
SAFE_NATS = 36.0
"""A customer who is this unlikely to give up is taken for one who never will."""
_STEPS_PER_SERVICE = 2.0
"""The steps of a number for each mean service that is left at a slow queue."""
FIXED_NUMBERS = 4
"""The numbers that every network has, before the peaks of the other queues."""


@attrs.define(eq=False)
class NetworkSummary(ImportanceFunction):
    """The main number, the longest stall, the phase, the stalled servers, and other peaks.

    Then come how near anybody is to giving up, the time that the latest customer has still to go,
    which queue leads, and the state's regime.
    """

    queues: Array
    stall_weights: Array
    """What a queue's longest stall counts for, and what each next one adds while it lasts."""
    crowding: Crowding
    others: Array
    phases: Array
    visits: Array
    """The mean visits to each queue, after leaving each other."""
    level: float
    pace: float
    """The main arrivals' rate, times what one adds to the main number."""
    line: int
    """The queue of a wait, 0 for a response, and -1 without a deadline."""
    unit: float
    impatient: Array
    """The queues at which to give up is a part of the event."""
    outlasts: bool
    """Whether a customer must outlast its own patience in order to be late."""
    handicap: float
    """A wait that is longer by this is about as rare as a newcomer with enough patience."""
    lull: float
    """Where arrivals come in batches, so long a time to the next one is a phase of its own."""
    arrival_size: float
    """What the next main arrival adds to the main number."""
    has_leader: bool
    """Whether many queues may cause the event. The main number is then that of the nearest."""
    has_regimes: bool
    """Whether the network has a part of the user's, or skips time."""
    scratch: Array
    stalls: Array
    numbers: Array
    leader: int = 0
    """The queue that gave the main number, in the state that was last summed up."""

    def score(self, state: NetworkState) -> float:
        self.summarize(state, self.numbers)
        return self.numbers[0]

    def way_number(self) -> int | None:
        before = FIXED_NUMBERS + len(self.others) + bool(len(self.impatient)) + (self.line >= 0)
        return before if self.has_leader else None

    def summarize(self, state: NetworkState, numbers: Array) -> None:
        self._scan(state)
        self.leader = 0
        total, longest, stalled, is_in_batch = 0.0, 0.0, 0.0, False
        for j in range(1, len(self.queues)):
            self._peak(state, j)
            if self.queues[j, OWN_RATE] > 0.0:
                is_in_batch = self._look_ahead(state, j) or is_in_batch
            if self.queues[j, IS_SLOW]:  # its count moves seldom, so the work in hand stands apart
                self.scratch[j, PEAK] = state.customers[j]
                stalled += _STEPS_PER_SERVICE * self._services_left(state, j)
            total += self.queues[j, SIZE] * self.scratch[j, PEAK]
            if self.scratch[j, STALLS]:
                longest = max(longest, self.queues[j, INFLOW] * self._stalled_time(j))
                stalled += self.scratch[j, STALLS] * (self.queues[j, SERVERS] > 1)
        if state.timed[0]:
            gap = min(self.pace * (state.ends[0] - state.time), LONGEST_INTERARRIVAL)
            total -= gap - self.arrival_size
        numbers[1], numbers[2], numbers[3] = (
            math.log1p(longest) if longest else 0.0,
            state.phase,
            stalled,
        )
        if state.timed[0] and state.ends[0] - state.time > self.lull:
            numbers[2] = 1.0
        if len(self.phases):
            total += self.phases[state.phase, PHASE_PROMISE]
            numbers[2] = self.phases[state.phase, PHASE_KIND]
        if is_in_batch:
            numbers[2] = -1.0 - numbers[2]
        at = FIXED_NUMBERS
        for k in range(len(self.others)):
            j = self.others[k]
            numbers[at] = capped(self.scratch[j, PEAK], self.queues[j, TOP])
            at += 1
        if len(self.impatient):
            numbers[at] = self._nats_to_give_up(state)
            at += 1
        if self.line >= 0:
            latest, left, offered = self._latest(state)
            numbers[at] = capped(left / self.unit, self.level) / 6 + (self.outlasts and left > 0.0)
            if self.line > 0 or self.outlasts:
                latest = max(latest + self.handicap * (left > 0.0), offered)
                latest /= 1.0 + self.handicap / (self.unit * STEPS)
            at += 1
            if self.line == 0 or len(self.phases) == 0 or self.outlasts:
                total = 0.0
            total = (
                max(latest, total * self.queues[self.line, MEAN] / self.queues[self.line, SERVERS])
                / self.unit
            )
        for j in range(1, len(self.queues)):
            own = self.queues[j, OFFSET] + self.queues[j, NEARNESS] * self.scratch[j, PEAK]
            if self.queues[j, NEARNESS] > 0.0 and own > total:
                total, self.leader = own, j
        if self.has_leader:
            numbers[at] = self.leader
            at += 1
        if self.has_regimes:
            numbers[at] = state.regime()
        numbers[0] = capped(total, self.level)

    def _scan(self, state: NetworkState) -> None:
        """Sum the work in hand at each queue, and sort its longest stalls."""
        scratch, stalls, clocks = self.scratch, self.stalls, state.clocks
        for j in range(len(scratch)):
            scratch[j, WORK] = scratch[j, STALLS] = 0.0
            if self.crowding.goals[j]:
                self.crowding.begin(j, self._next_arrival(state, j))
        for at in range(clocks.size):
            j = clocks.items[at] & SOURCES
            if 0 < j < len(scratch):
                left, usual = clocks.keys[at] - state.time, self.queues[j, STALL]
                if self.crowding.goals[j]:
                    self.crowding.add(j, left)
                left *= state.busy[j] if self.queues[j, IS_POOLED] else 1
                excess = min(left, usual) - min(self.queues[j, RESIDUAL], usual / 2)
                horizon = self.queues[j, HORIZON]
                scratch[j, WORK] += excess if left < horizon else horizon
                if left > usual:
                    place = int(scratch[j, STALLS])
                    scratch[j, STALLS] = min(place + 1, KEPT_STALLS)
                    while place > 0 and stalls[j, place - 1] < left - usual:
                        stalls[j, place] = stalls[j, place - 1]
                        place -= 1
                    stalls[j, place] = left - usual

    def _next_arrival(self, state: NetworkState, j: int) -> float:
        """The time to it, if the queue's customers come from one stream that is drawn; else 0."""
        source = int(self.queues[j, SOLE_STREAM])
        return state.ends[source] - state.time if source >= 0 and state.timed[source] else 0.0

    def _look_ahead(self, state: NetworkState, j: int) -> bool:
        """Add the next arrival of the queue's own stream to its peak. Is a batch coming in?"""
        source, gap = 2 * (len(self.queues) - 1) + j, 0.0
        if state.timed[source]:
            gap = self.queues[j, OWN_RATE] * (state.ends[source] - state.time)
        if self.queues[j, IN_BATCHES]:
            return gap * BATCH < 1.0
        if state.timed[source] and not self.crowding.goals[j]:
            self.scratch[j, PEAK] += 1.0 - min(gap, LONGEST_INTERARRIVAL)
        return False

    def _services_left(self, state: NetworkState, j: int) -> float:
        """The work in hand, in mean services. One that is not drawn yet counts as 1."""
        left = (state.ends[j] - state.timed[j] * state.time) / self.queues[j, MEAN]
        return left + state.busy[j] - state.timed[j]

    def _stalled_time(self, j: int) -> float:
        total = 0.0
        for k in range(int(self.scratch[j, STALLS])):
            total += self.stall_weights[j, k] * self.stalls[j, k]
        return total

    def _peak(self, state: NetworkState, j: int) -> None:
        queue, own, stalls = self.queues[j], self.scratch[j], self.stalls[j]
        rise, count = queue[INFLOW] / queue[SERVERS] * own[WORK], int(own[STALLS])
        for k in range(count):
            span = stalls[k] - (stalls[k + 1] if k + 1 < count else 0.0)
            rise += span * max(queue[INFLOW] - (queue[SERVERS] - k - 1) / queue[MEAN], 0.0)
        own[PEAK], own[DELAY] = state.customers[j] + rise, rise / max(queue[INFLOW], 1e-300)
        if self.crowding.goals[j]:
            own[PEAK] = self.crowding.count(j, state.customers[j] - state.timed[j])

    def _wait(self, j: int, ahead: float) -> float:
        each = self.queues[j, MEAN] / self.queues[j, SERVERS]
        return max(self.scratch[j, DELAY] + (ahead + 1.0) * each, 0.0)

    def _patience_left(self, state: NetworkState, customer: int) -> float:
        """Inf if the customer has no patience, or it is not drawn yet."""
        running = state.timers.running
        if not len(running.places) or running.places[customer] == STOPPED:
            return math.inf
        return running.keys[running.places[customer]] - state.time

    def _nats_to_give_up(self, state: NetworkState) -> float:
        """About -log of the chance that the likeliest of those who wait will give up.

        Fewer services must end within its patience than it has still to wait for. Their number is
        about Poisson, whose square root is about normal with the variance 1/4.
        """
        least = SAFE_NATS
        for k in range(len(self.impatient)):
            j, ahead = self.impatient[k], 0
            rate = self.queues[j, SERVERS] / self.queues[j, MEAN]
            customer = state.lines.first(j)
            while customer != NOBODY:
                patience, wait = self._patience_left(state, customer), self._wait(j, ahead)
                margin = math.sqrt(max(patience, 0.0)) - math.sqrt(wait)
                least = min(least, 2.0 * rate * max(margin, 0.0) ** 2)
                customer, ahead = state.lines.behind(customer), ahead + 1
        return least

    def _latest(self, state: NetworkState) -> tuple[float, float, float]:
        """The longest time that a customer can expect to take, and how much of it is to come.

        Last comes the longest wait that a newcomer with endless patience could expect.
        """
        scratch, lines, latest, left, offered = self.scratch, state.lines, 0.0, 0.0, 0.0
        for j in range(1, len(scratch) * (self.line == 0)):
            scratch[j, ONWARD] = 0.0
            for k in range(1, len(scratch)):
                waiting = state.customers[k] - self.queues[k, SERVERS]
                wait = self._wait(k, waiting) if waiting >= 0 and k != j else 0.0
                scratch[j, ONWARD] += self.visits[j, k] * (wait + self.queues[k, MEAN])
        for at in range(state.clocks.size * (self.line == 0)):
            item = state.clocks.items[at]
            if 0 < item & SOURCES < len(scratch):
                own = state.clocks.keys[at] - state.time + scratch[item & SOURCES, ONWARD]
                whole = own + state.time - state.since[item >> SOURCE_BITS]
                if whole > latest:
                    latest, left, self.leader = whole, own, item & SOURCES
        for at in range(state.pending * (self.line == 0)):
            item = state.undrawn[at]
            if 0 < item & SOURCES < len(scratch):
                own = self.queues[item & SOURCES, MEAN] + scratch[item & SOURCES, ONWARD]
                whole = own + state.time - state.since[item >> SOURCE_BITS]
                if whole > latest:
                    latest, left, self.leader = whole, own, item & SOURCES
        for j in range(max(self.line, 1), self.line + 1 if self.line else len(scratch)):
            beyond = 0.0 if self.line else self.queues[j, MEAN] + scratch[j, ONWARD]
            slot, ahead = lines.after[lines.slots + j], 0
            while slot < lines.slots:
                wait = self._wait(j, ahead)
                patience = self._patience_left(state, slot) if self.outlasts else math.inf
                if self.outlasts and patience == math.inf:
                    patience = self.queues[j, PATIENCE]
                age = state.time - state.since[slot]
                needs = self.unit * STEPS - age if self.line else wait
                if patience >= needs and age + wait + beyond > latest:
                    latest, left, self.leader = age + wait + beyond, wait + beyond, j
                slot, ahead = lines.after[slot], ahead + (wait <= patience)
            idle = self.queues[j, SERVERS] - state.busy[j]
            offered = max(offered, self._wait(j, ahead - idle))
        return latest, left, offered
