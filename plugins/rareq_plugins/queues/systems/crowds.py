"""Services that are never drawn, but end at the rate that their ages give.

With many servers the event turns on how soon the services in hand will end. If those times were
drawn, every copy of a path would share them, and no tilt could change them. So one clock rings at
the highest hazard rate of them all. It picks a service, which ends with the chance of its own
hazard over that highest (Lewis and Shedler 1979). The paths have the same law either way.
"""

import math

import attrs

from rareq import Array, ChangeOfMeasure, Component, Law, Random
from rareq_plugins.queues.lines import NOBODY
from rareq_plugins.queues.system_state import UNDRAWN, SystemState

CELLS_PER_NAT = 256.0
"""The cells of age grow with it. Age a lies in cell log(1 + a/unit) times this."""


@attrs.define
class NoCrowds(Component):
    """What a system has whose services are all drawn."""

    def has(self, queue: int) -> bool:
        """Whether this queue's services end by their hazard."""
        return False

    def add(self, state: SystemState, queue: int, task: int) -> None:
        """A service begins or resumes. `tasks.work` has its age, if it has one."""

    def take_out(self, state: SystemState, queue: int, task: int) -> None:
        """A service is interrupted."""

    def work_in_hand(self, state: SystemState, queue: int, times_left: Array) -> float:
        """The mean time that its services still need, by a table for each whole unit of age."""
        return 0.0

    def next_ring(self, state: SystemState, measure: ChangeOfMeasure, random: Random) -> float:
        """When the clock rings, if that is the next event; else inf, and the clock runs on."""
        return math.inf

    def ending(self, state: SystemState, random: Random) -> int:
        """The task whose service ends now that it has rung, or `NOBODY`."""
        return NOBODY


@attrs.define
class Crowds(NoCrowds):
    """The arrays have an entry, or a row, for each queue.

    Attributes:
        firsts: Where its services begin in `state.crowd` and `state.crowd_begun`.
        highest: Its highest hazard rate; 0 if its services are drawn.
        units: The unit of its ages.
        chances: For each cell of age, the hazard over the highest. The last holds for ever.
        source, law: Those of the unit exponential which sets the clock.
    """

    firsts: Array
    highest: Array
    units: Array
    chances: Array
    source: int
    law: Law

    def has(self, queue: int) -> bool:
        return self.highest[queue] > 0.0

    def add(self, state: SystemState, queue: int, task: int) -> None:
        at = self.firsts[queue] + state.crowd_sizes[queue]
        state.crowd[at] = task
        state.crowd_begun[at] = state.now() - max(state.tasks.work[task], 0.0)
        state.tasks.work[task] = UNDRAWN
        state.crowd_sizes[queue] += 1

    def take_out(self, state: SystemState, queue: int, task: int) -> None:
        at = self.firsts[queue]
        while state.crowd[at] != task:
            at += 1
        state.tasks.work[task] = state.now() - state.crowd_begun[at]
        self._remove(state, queue, at)

    def _remove(self, state: SystemState, queue: int, at: int) -> None:
        state.crowd_sizes[queue] -= 1
        last = self.firsts[queue] + state.crowd_sizes[queue]
        state.crowd[at], state.crowd_begun[at] = state.crowd[last], state.crowd_begun[last]

    def work_in_hand(self, state: SystemState, queue: int, times_left: Array) -> float:
        total, now, own = 0.0, state.now(), times_left[queue]
        per_time, last = 1.0 / self.units[queue], len(own) - 1.0
        for at in range(self.firsts[queue], self.firsts[queue] + state.crowd_sizes[queue]):
            total += own[int(min((now - state.crowd_begun[at]) * per_time, last))]
        return total

    def _rate(self, state: SystemState) -> float:
        rate = 0.0
        for queue in range(1, len(self.highest)):
            rate += self.highest[queue] * state.crowd_sizes[queue]
        return rate

    def next_ring(self, state: SystemState, measure: ChangeOfMeasure, random: Random) -> float:
        rate = self._rate(state)
        if rate == 0.0:
            return math.inf
        if state.crowd_hazard == UNDRAWN:
            state.crowd_hazard = measure.draw(state, self.source, self.law, random)
        passing = rate * max(state.next_ring() - state.time, 0.0)
        if state.crowd_hazard >= passing:
            state.crowd_hazard -= passing
            return math.inf
        wait, state.crowd_hazard = state.crowd_hazard / rate, UNDRAWN
        return state.time + wait

    def ending(self, state: SystemState, random: Random) -> int:
        point, queue = random.uniform() * self._rate(state), 0
        for own in range(1, len(self.highest)):
            if self.highest[own] * state.crowd_sizes[own] > 0.0 and point >= 0.0:
                queue = own
                point -= self.highest[own] * state.crowd_sizes[own]
        place = min(int(-point / self.highest[queue]), state.crowd_sizes[queue] - 1)
        at = self.firsts[queue] + max(place, 0)
        cell = self._cell_of(queue, state.now() - state.crowd_begun[at])
        if random.uniform() >= self.chances[queue, cell]:
            return NOBODY
        task = state.crowd[at]
        self._remove(state, queue, at)
        return task

    def _cell_of(self, queue: int, age: float) -> int:
        cell = CELLS_PER_NAT * math.log(1.0 + max(age, 0.0) / self.units[queue])
        return min(int(cell), self.chances.shape[1] - 1)
