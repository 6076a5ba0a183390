"""How loaded a played network is: a gauge for each queue that may cause the event."""

import attrs

from rareq import Array, ImportanceFunction
from rareq_plugins.network.containers import NOBODY, SOURCE_BITS, SOURCES
from rareq_plugins.network.played import PlayedState

SERVERS, MEAN, INFLOW, HORIZON, SIZE = range(5)
"""The columns of `queues`. Work beyond the horizon cannot bring the event any nearer."""
IN_SERVICE, WAITING = range(2)
"""The columns of `scratch`: the work at each queue."""
NO_DEADLINE, RESPONSE_LINE = -1, 0


@attrs.define
class NetworkLoad(ImportanceFunction):
    """With a deadline, a gauge is the wait of one who came now; else, a fluid's coming peak.

    The gauges are those of the `watched` queues, and then one for them all. The last is the
    outlook: the longest that a customer who is present will take, or the room in use.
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
        """One of them, other than the outlook."""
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
        """The customer's own, if the log has it; else the mean."""
        if self.columns[queue] != NOBODY and state.rows[slot] != NOBODY:
            duration = self.durations[self.columns[queue], state.rows[slot]]
            if duration >= 0.0:
                return duration
        return self.queues[queue, MEAN]

    def _scan(self, state: PlayedState) -> None:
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
        return latest

    def _first_free(self, state: PlayedState, queue: int) -> float:
        """The time until a server of this queue is free, if anybody waits there."""
        soonest, clocks = 1e300, state.clocks
        for at in range(clocks.size * (state.customers[queue] > state.busy[queue])):
            if clocks.items[at] & SOURCES == queue:
                soonest = min(soonest, clocks.keys[at] - state.time)
        return soonest

    def _onward(self, state: PlayedState, queue: int, slot: int) -> float:
        time = 0.0
        for later in range(1, len(self.queues)):
            if self.visits[queue, later] > 0.0:
                wait = self.scratch[later, WAITING] / self.queues[later, SERVERS]
                time += self.visits[queue, later] * (wait + self._duration(state, later, slot))
        return time
