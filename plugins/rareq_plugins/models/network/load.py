"""How loaded a played network is: a gauge for each queue that may cause the event."""

import attrs

from rareq import Array, ImportanceFunction
from rareq_plugins.models.network.played import PlayedState
from rareq_plugins.queues.clocks import SOURCE_BITS, SOURCES
from rareq_plugins.queues.lines import NOBODY

SERVERS = 0
"""The column of `queues` with a queue's servers."""
MEAN = 1
"""Its mean service time."""
INFLOW = 2
"""The rate at which customers come to it."""
HORIZON = 3
"""Work beyond this time cannot bring the event any nearer."""
SIZE = 4
"""The room that a customer takes there."""

IN_SERVICE = 0
"""The column of `scratch` with the work that a queue's servers have in hand."""
WAITING = 1
"""The work in its line."""

NO_DEADLINE = -1
"""The `line` of a question with a level."""
RESPONSE_LINE = 0
"""The `line` of a question with a deadline for the whole stay."""
_FARTHEST = 2.0
"""A wait counts up to so many horizons. A stall far beyond them would stretch a guide's grid."""


@attrs.define
class NetworkLoad(ImportanceFunction):
    """With a deadline, a gauge is the wait of one who came now; else, a fluid's coming peak.

    The gauges are those of the `watched` queues, and then one for them all. The last says what is
    bound to happen: the longest that a customer who is present will take, or the room in use.
    """

    queues: Array
    watched: Array
    visits: Array
    """The mean visits to each queue, after leaving each other."""
    durations: Array
    columns: Array
    line: int
    """The queue of a wait, or `RESPONSE_LINE`, or `NO_DEADLINE`."""
    scratch: Array

    def score(self, state: PlayedState) -> float:
        work = float(state.total) * self.queues[1, MEAN]
        for source in range(1, len(self.queues)):
            work += state.ends[source] - state.timed[source] * state.time
        return work

    def summarize(self, state: PlayedState, numbers: Array) -> None:
        self._scan(state)
        for k in range(len(numbers) - 1):
            numbers[k] = self._scanned(state, k)
        numbers[len(numbers) - 1] = state.room if self.line == NO_DEADLINE else self._latest(state)

    def gauge(self, state: PlayedState, k: int) -> float:
        """The value of gauge `k`, which must not be the last."""
        self._scan(state)
        return self._scanned(state, k)

    def _scanned(self, state: PlayedState, k: int) -> float:
        if k < len(self.watched):
            return self._at(state, self.watched[k])
        total = 0.0
        for queue in range(1, len(self.queues)):
            total += self.queues[queue, SIZE] * self._at(state, queue)
        return total

    def _at(self, state: PlayedState, queue: int) -> float:
        if self.line == NO_DEADLINE:
            return state.customers[queue] + self.queues[queue, INFLOW] * self._delay(queue)
        return self._delay(queue)

    def _delay(self, queue: int) -> float:
        work = self.scratch[queue, IN_SERVICE] + self.scratch[queue, WAITING]
        return work / self.queues[queue, SERVERS]

    def _duration(self, state: PlayedState, queue: int, slot: int) -> float:
        """A customer's service time at a queue: its own if the log has it, and else the mean."""
        if self.columns[queue] != NOBODY and state.rows[slot] != NOBODY:
            duration = self.durations[self.columns[queue], state.rows[slot]]
            if duration >= 0.0:
                return duration
        return self.queues[queue, MEAN]

    def _scan(self, state: PlayedState) -> None:
        """Write each queue's work in service and work in line to `scratch`."""
        scratch, clocks, lines = self.scratch, state.clocks, state.lines
        for queue in range(1, len(scratch)):
            scratch[queue, IN_SERVICE] = 0.0
            waiting = state.customers[queue] - state.busy[queue]
            scratch[queue, WAITING] = waiting * self.queues[queue, MEAN]
            if waiting and self.columns[queue] != NOBODY:
                slot, work = lines.first(queue), 0.0
                while slot < lines.slots:
                    work += min(self._duration(state, queue, slot), self.queues[queue, HORIZON])
                    slot = lines.after[slot]
                scratch[queue, WAITING] = work
        for at in range(clocks.size):
            queue = clocks.items[at] & SOURCES
            if 0 < queue < len(scratch):
                left = min(clocks.keys[at] - state.time, self.queues[queue, HORIZON])
                scratch[queue, IN_SERVICE] += left

    def _latest(self, state: PlayedState) -> float:
        """The longest wait or stay that any customer who is present can expect."""
        latest, lines, clocks = 0.0, state.lines, state.clocks
        is_response = self.line == RESPONSE_LINE
        for queue in range(1, len(self.queues)):
            if self.line == queue or is_response:
                slot, ahead = lines.after[lines.slots + queue], self._first_free(state, queue)
                while slot < lines.slots:
                    own = self._duration(state, queue, slot)
                    rest = own + self._onward(state, queue, slot) if is_response else 0.0
                    latest = max(latest, state.time - state.since[slot] + ahead + rest)
                    ahead += min(own, self.queues[queue, HORIZON]) / self.queues[queue, SERVERS]
                    slot = lines.after[slot]
        for at in range(clocks.size * is_response):
            queue, slot = clocks.items[at] & SOURCES, clocks.items[at] >> SOURCE_BITS
            if 0 < queue < len(self.queues):
                so_far = clocks.keys[at] - state.since[slot]
                latest = max(latest, so_far + self._onward(state, queue, slot))
        return min(latest, _FARTHEST * self.queues[1, HORIZON])

    def _first_free(self, state: PlayedState, queue: int) -> float:
        """The time until a server of this queue is free, if anybody waits there."""
        soonest, clocks = 1e300, state.clocks
        for at in range(clocks.size * (state.customers[queue] > state.busy[queue])):
            if clocks.items[at] & SOURCES == queue:
                soonest = min(soonest, clocks.keys[at] - state.time)
        return soonest

    def _onward(self, state: PlayedState, queue: int, slot: int) -> float:
        """The time that a customer can expect to spend in the network after leaving this queue."""
        time = 0.0
        for later in range(1, len(self.queues)):
            if self.visits[queue, later] > 0.0:
                wait = self.scratch[later, WAITING] / self.queues[later, SERVERS]
                time += self.visits[queue, later] * (wait + self._duration(state, later, slot))
        return time
