"""A network of first-come, first-served queues, from event to event.

A step draws the clocks that the last event called for, and then rings the earliest. Clocks within
`tie` of each other ring in order of `ranks`: services from the last queue back, then patience, then
arrivals. For a response, services that end together at one queue do so in order of age.
"""

import attrs
import numpy as np

from rareq import Array, ChangeOfMeasure, Law, Outgrown, Random, Transition
from rareq_plugins.arrivals import ArrivalProcess, locate
from rareq_plugins.network.containers import NOBODY, SOURCE_BITS, SOURCES
from rareq_plugins.network.state import EVERYONE, NetworkState

CYCLE, STATIONARY, ARRIVAL, LOSS, WAIT, RESPONSE = range(6)
SERVERS, CAPACITY, ROOM, IMPATIENT, FED, WAYS = range(6)
"""The columns of `queues`. A queue is fed if it has arrivals of its own."""


@attrs.define
class NetworkDynamics(Transition):
    """Queue j has `queues[j, WAYS]` ways out: to `targets[j]`, with `chances[j]`."""

    laws: tuple[Law, ...]
    queues: Array
    targets: Array
    chances: Array
    ranks: Array
    start: Array
    """The customers of the start, summed over the queues before each."""
    residuals: Array
    """For a start with them, those of the arrivals and of each service."""
    measure: int
    watch: int
    deadline: float
    pay: float
    """What a late customer, or a unit of time at the level, earns."""
    horizon: float
    """The time at which all clocks are set back. It is a power of 2, so that is done exactly."""
    count_lost: bool
    longest: Array
    """For each queue, the service beyond which a path matters too little to need more records."""

    def step(self, state: NetworkState, measure: ChangeOfMeasure, random: Random) -> None:
        while True:
            self._draw(state, measure, random)
            if not state.is_starting:
                break
            self._begin(state, random)
        state.entrant = NOBODY
        clocks = state.clocks
        if state.tempers.keys[0] < clocks.keys[0]:
            self._give_up(state)
            return
        at = self._eldest_due(state) if self.measure == RESPONSE else 0
        item = clocks.items[at]
        source, slot = item & SOURCES, item >> SOURCE_BITS
        now = clocks.keys[at] + self.ranks[source]
        clocks.remove(at)
        state.timed[source] -= 1
        state.ends[source] = state.ends[source] - now if state.timed[source] else 0.0
        self._pass_time(state, now)
        count = len(self.queues) - 1
        entering = source == 0 or source > count
        if entering:
            state.exposure += 1.0
            self._call_for(state, source, 0)
            target = max(source - 2 * count, 1)
        else:
            target = self._finish(state, source, slot, measure, random)
        is_lost = target > 0 and self._is_full(state, target)
        if is_lost:
            self._turn_away(state, target, entering)
        elif entering and len(state.since) > 0 and state.lines.first(0) == NOBODY:
            self._run_out(state)
        elif target > 0:
            self._join(state, target, self._admit(state) if entering else slot)
        if not entering and (is_lost or target == 0):
            self._depart(state, slot, is_lost)
        if entering and self.measure == ARRIVAL and state.occupancy >= state.limit:
            state.earned += 1.0

    def _eldest_due(self, state: NetworkState) -> int:
        """The place of the clock that rings. Of services that end together, the eldest's does."""
        clocks, count = state.clocks, len(self.queues) - 1
        source, due = clocks.items[0] & SOURCES, clocks.keys[0] + self.ranks[count + 1] / 2
        if min(clocks.keys[1], clocks.keys[2]) > due or not 0 < source <= count:
            return 0
        if self.queues[source, WAYS] == 1 and self.targets[source, 0] == 0:
            return 0  # all leave, in whichever order
        best, since = 0, state.since
        for at in range(1, clocks.size):
            item = clocks.items[at]
            is_due = clocks.keys[at] <= due and item & SOURCES == source
            if is_due and since[item >> SOURCE_BITS] < since[clocks.items[best] >> SOURCE_BITS]:
                best = at
        return best

    def _begin(self, state: NetworkState, random: Random) -> None:
        """Each call starts one stream, or brings in one customer of the start."""
        count, call = len(self.queues) - 1, state.calls
        state.calls += 1
        if call == 0:
            state.total, state.occupancy = 0, 0
            self._open(state, random)
            self._call_for(state, 0, 0)
        elif call <= count:
            state.customers[call] = 0
            if self.queues[call, FED]:
                self._call_for(state, 2 * count + call, 0)
        elif state.total < self.start[count]:
            self._join(state, 1 + locate(self.start, state.total), self._admit(state))
        else:
            state.is_starting = False
        source = state.undrawn[0] & SOURCES
        if state.pending and source < len(self.residuals):
            self._set(state, state.undrawn[0], self.residuals[source])
            state.pending = 0

    def _open(self, state: NetworkState, random: Random) -> None:
        """Set the phase of the arrivals at the start."""

    def _gap(self, state: NetworkState, measure: ChangeOfMeasure, random: Random) -> float:
        return measure.draw(state, 0, self.laws[0], random)

    def _call_for(self, state: NetworkState, source: int, slot: int) -> None:
        state.undrawn[state.pending] = (slot << SOURCE_BITS) + source
        state.pending += 1

    def _draw(self, state: NetworkState, measure: ChangeOfMeasure, random: Random) -> None:
        for at in range(state.pending):
            item = state.undrawn[at]
            if item == 0:
                self._set(state, item, self._gap(state, measure, random))
            else:
                source, state.drawing = item & SOURCES, item >> SOURCE_BITS
                self._set(state, item, self._length(state, source, measure, random))
        state.pending = 0

    def _length(
        self, state: NetworkState, source: int, measure: ChangeOfMeasure, random: Random
    ) -> float:
        return measure.draw(state, source, self.laws[source], random)

    def _set(self, state: NetworkState, item: int, length: float) -> None:
        source, end, count = item & SOURCES, state.time + length, len(self.queues) - 1
        if count < source <= 2 * count:
            state.tempers.push(end - self.ranks[source], item)
            return
        state.clocks.push(end - self.ranks[source], item)
        state.timed[source] += 1
        state.ends[source] += end
        if 0 < source <= count:
            state.tagged_end = end if item >> SOURCE_BITS == state.tagged else state.tagged_end
            state.is_negligible = state.is_negligible or length > self.longest[source]

    def _pass_time(self, state: NetworkState, now: float) -> None:
        if self.measure == STATIONARY and state.occupancy >= state.limit and now > state.time:
            state.earned += self.pay * (now - state.time)
        state.time = now
        if now > self.horizon:
            back = self.horizon * np.floor(now / self.horizon)
            state.clocks.shift(back)
            state.tempers.shift(back)
            for source in range(len(state.ends)):
                state.ends[source] -= state.timed[source] * back
            for slot in range(len(state.since) * (self.measure >= WAIT)):
                state.since[slot] -= back
            state.time, state.epoch = now - back, state.epoch + back
            state.tagged_end -= back if state.tagged_end >= 0.0 else 0.0

    def _run_out(self, state: NetworkState) -> None:
        """An arrival finds no free record."""
        if not state.is_negligible:
            raise Outgrown("over a million customers would be present at once, which is the limit")

    def _turn_away(self, state: NetworkState, queue: int, entering: bool) -> None:
        """One whose deadline has begun to run is judged on leaving, and not here."""
        state.earned += 1.0 if self.measure == LOSS else 0.0
        is_asked = queue == self.watch if self.measure == WAIT else entering
        if self.measure >= WAIT and self.count_lost and is_asked:
            self._miss(state)

    def _miss(self, state: NetworkState) -> None:
        state.earned += self.pay if state.tagged < 0 else 0.0

    def _is_full(self, state: NetworkState, queue: int) -> bool:
        over = state.occupancy + self.queues[queue, ROOM] > state.limit
        return state.customers[queue] >= self.queues[queue, CAPACITY] or (
            over and self.measure == LOSS
        )

    def _admit(self, state: NetworkState) -> int:
        """The slot of a customer who enters the network."""
        state.total += 1
        if not len(state.since):
            return 0
        slot = state.lines.first(0)
        state.lines.leave(slot)
        if self.measure == RESPONSE:
            state.since[slot], state.entrant = state.time, slot
            state.elders.join(0, slot)
        return slot

    def _join(self, state: NetworkState, queue: int, slot: int) -> None:
        state.customers[queue] += 1
        state.occupancy += self.queues[queue, ROOM]
        waits = state.busy[queue] >= self.queues[queue, SERVERS]
        if len(state.since):
            if self.measure == WAIT and queue == self.watch:
                state.since[slot], state.entrant = state.time, slot if waits else NOBODY
            if slot == state.tagged or (slot == state.entrant and state.tagged < 0):
                state.tagged_at, state.tagged_end = queue, -1.0
                state.ahead = state.customers[queue] - state.busy[queue] - 1 if waits else NOBODY
            if waits:
                state.lines.join(queue, slot)
                if self.queues[queue, IMPATIENT]:
                    self._call_for(state, len(self.queues) - 1 + queue, slot)
            else:
                self._end_wait(state, queue, slot, False)
        if not waits:
            state.busy[queue] += 1
            self._call_for(state, queue, slot)

    def _finish(
        self, state: NetworkState, queue: int, slot: int, measure: ChangeOfMeasure, random: Random
    ) -> int:
        """End a service, start the next, and return where the customer is bound."""
        state.customers[queue] -= 1
        state.occupancy -= self.queues[queue, ROOM]
        if state.customers[queue] < state.busy[queue]:
            state.busy[queue] -= 1
        elif len(state.since):
            following = state.lines.first(queue)
            state.lines.leave(following)
            if self.queues[queue, IMPATIENT]:
                state.tempers.remove(state.tempers.places[following])
            state.ahead -= queue == state.tagged_at and state.ahead >= 0
            self._end_wait(state, queue, following, False)
            self._call_for(state, queue, following)
        else:
            self._call_for(state, queue, 0)
        ways = self.queues[queue, WAYS]
        if ways == 1:
            return self.targets[queue, 0]
        state.routing = queue
        return self.targets[queue, measure.choose(state, self.chances[queue, :ways], random)]

    def _give_up(self, state: NetworkState) -> None:
        item = state.tempers.items[0]
        source, slot = item & SOURCES, item >> SOURCE_BITS
        queue, now = source - (len(self.queues) - 1), state.tempers.keys[0] + self.ranks[source]
        state.tempers.remove(0)
        self._pass_time(state, now)
        state.lines.leave(slot)
        state.customers[queue] -= 1
        state.occupancy -= self.queues[queue, ROOM]
        state.earned += 1.0 if self.measure == LOSS else 0.0
        self._end_wait(state, queue, slot, True)
        self._depart(state, slot, True)

    def _end_wait(self, state: NetworkState, queue: int, slot: int, is_lost: bool) -> None:
        if self.measure == WAIT and queue == self.watch:
            self._judge(state, slot, is_lost and self.count_lost)

    def _depart(self, state: NetworkState, slot: int, is_lost: bool) -> None:
        state.total -= 1
        if len(state.since):
            state.lines.join(0, slot)
            if self.measure == RESPONSE:
                state.elders.leave(slot)
                self._judge(state, slot, is_lost and self.count_lost)

    def _judge(self, state: NetworkState, slot: int, has_missed: bool) -> None:
        if state.tagged == EVERYONE or state.tagged == slot:
            is_late = has_missed or state.time - state.since[slot] > self.deadline
            state.earned += self.pay if is_late else 0.0
            state.tagged = NOBODY if state.tagged == slot else EVERYONE


@attrs.define(kw_only=True)
class PhasedNetworkDynamics(NetworkDynamics):
    """The main gaps come from `process`. `openings` accumulates the law of its first phase."""

    process: ArrivalProcess
    openings: Array

    def _open(self, state: NetworkState, random: Random) -> None:
        state.phase = locate(self.openings, random.uniform())

    def _gap(self, state: NetworkState, measure: ChangeOfMeasure, random: Random) -> float:
        gap, phase = measure.arrive(state, 0, self.process, state.phase, random)
        state.phase = phase
        return gap
