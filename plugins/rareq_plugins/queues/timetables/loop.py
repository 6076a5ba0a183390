"""The events of a timetable: one slot follows another, with its own rate and servers.

A profile's next arrival is drawn anew as each slot begins, which a Poisson process allows.
"""

import math
from typing import Any

import attrs

from rareq import Array, ChangeOfMeasure, Random
from rareq_plugins.queues.lines import NOBODY
from rareq_plugins.queues.systems.loop import SystemEngine
from rareq_plugins.queues.systems.retrying import RetryingEngine
from rareq_plugins.queues.timetables.crediting import ByPeriod
from rareq_plugins.queues.timetables.state import DRAWS, LENGTH, PROFILE_PERIOD

UNSCHEDULED = -1
"""Stands for the servers of a queue that has no schedule."""
UNUSED = 0
"""Stands for the source of a factor, or of a row, that is never drawn."""


@attrs.define(kw_only=True, slots=False)
class TimedEngine(SystemEngine):
    """The dynamics of a system with a profile or a schedule.

    Attributes:
        has_profile: Whether the main arrivals are a profile's. Source 0 then has a mean of 1.
        duties: By slot and queue, the servers of each replica; or `UNSCHEDULED`.
        interrupts: For each queue, whether a server who leaves puts its customer back.
        round_source, period_source: Those of the two factors.
        row_source: That of the exponential draw which picks a row of the profile's log.
        rows: Each period's rows in turn, the longest first.
        first_rows: Where each period of the profile begins among them, and then their number.
        stretches: By queue and period, what multiplies a service.
        weights: What each period's earnings count for.
        exposure_pace: The exposure in a unit of time, unless the metric adds that itself.
    """

    has_profile: bool
    duties: Array
    interrupts: Array
    round_source: int
    period_source: int
    row_source: int
    rows: Array
    first_rows: Array
    stretches: Array
    weights: Array
    exposure_pace: float

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.metric, ByPeriod):
            self.metric = ByPeriod(inner=self.metric, weights=self.weights)

    def _set_out(self, state: Any, measure: ChangeOfMeasure, random: Random) -> None:
        SystemEngine._set_out(self, state, measure, random)
        slot, end = 0, state.slots[0, LENGTH]
        while end <= state.opening and slot + 1 < len(state.slots):
            slot += 1
            end += state.slots[slot, LENGTH]
        state.slot, state.next_change = slot, max(end - state.opening, 0.0)
        self._begin_slot(state, 2, measure, random)

    def _ring(self, state: Any, measure: ChangeOfMeasure, random: Random) -> None:
        if state.next_change > state.next_ring():
            SystemEngine._ring(self, state, measure, random)
            return
        self._pass_time(state, max(state.next_change, state.time))
        state.slot = (state.slot + 1) % len(state.slots)
        state.next_change += state.slots[state.slot, LENGTH]
        self._begin_slot(state, int(state.slots[state.slot, DRAWS]), measure, random)
        if self.has_profile:
            self._forget_arrival(state)
            self._call_for(state, 0, 0)

    def _pass_time(self, state: Any, now: float) -> None:
        state.exposure += self.exposure_pace * max(now - state.time, 0.0)
        SystemEngine._pass_time(self, state, now)

    def _begin_slot(self, state: Any, draws: int, measure: ChangeOfMeasure, random: Random) -> None:
        if draws > 1 and self.round_source != UNUSED:
            state.round_factor = self._drawn(state, self.round_source, measure, random)
        if draws > 0 and self.period_source != UNUSED:
            state.period_factor = self._drawn(state, self.period_source, measure, random)
        for line in range(1, len(state.servers)):
            queue = self.layout.queue_of[line]
            count = self.duties[state.slot, queue]
            if count != UNSCHEDULED and self.layout.is_real(line) and count != state.servers[line]:
                self.set_servers(state, line, count)
                if self.interrupts[queue]:
                    self._send_home(state, line)

    def _drawn(self, state: Any, source: int, measure: ChangeOfMeasure, random: Random) -> float:
        return measure.draw(state, source, self.laws[source], random)

    def _send_home(self, state: Any, line: int) -> None:
        """Those who got their servers last lose them. One who is away on a call keeps its own."""
        task = state.lines.last(state.serving(line))
        while task != NOBODY and state.busy[line] > state.servers[line]:
            self._interrupt(state, line, task)
            task = state.lines.last(state.serving(line))

    def _forget_arrival(self, state: Any) -> None:
        for at in range(state.clocks.size):
            if state.clocks.items[at] == 0:
                state.clocks.remove(at)
                break
        state.timed[0], state.ends[0] = 0, 0.0

    def _interarrival(self, state: Any, measure: ChangeOfMeasure, random: Random) -> float:
        if not self.has_profile:
            return SystemEngine._interarrival(self, state, measure, random)
        if state.rate() <= 0.0:
            return math.inf
        state.row = self._next_row(state, measure, random)
        return self._drawn(state, 0, measure, random) / state.rate()

    def _next_row(self, state: Any, measure: ChangeOfMeasure, random: Random) -> int:
        """Any of the period's, with equal chances. A deep draw gives one of its longest."""
        period = int(state.slots[state.slot, PROFILE_PERIOD])
        if self.row_source == UNUSED or self.first_rows[period] == self.first_rows[period + 1]:
            return NOBODY
        first, count = (
            self.first_rows[period],
            self.first_rows[period + 1] - self.first_rows[period],
        )
        place = math.exp(-self._drawn(state, self.row_source, measure, random))
        return self.rows[first + min(int(place * count), count - 1)]

    def _set(self, state: Any, item: int, length: float) -> None:
        if item != 0 or length < math.inf:
            self._set_clock(state, item, length)

    def _set_clock(self, state: Any, item: int, length: float) -> None:
        SystemEngine._set(self, state, item, length)

    def _length(self, state: Any, source: int, measure: ChangeOfMeasure, random: Random) -> float:
        length = SystemEngine._length(self, state, source, measure, random)
        if 0 < source < len(self.queues):
            length *= self.stretches[source, state.arrived_in[state.drawing]]
        return length

    def _new_task(self, state: Any, role: int, parent: int) -> int:
        task = SystemEngine._new_task(self, state, role, parent)
        if task != NOBODY:
            own = state.period() if parent == NOBODY else state.arrived_in[parent]
            state.arrived_in[task] = own
        return task

    def _visit(
        self, state: Any, queue: int, task: int, measure: ChangeOfMeasure, random: Random
    ) -> None:
        state.concerned = state.arrived_in[task]
        SystemEngine._visit(self, state, queue, task, measure, random)

    def _off_duty(self, state: Any, queue: int) -> int:
        """Those whom the schedule sends home make no state unusual."""
        count = self.duties[state.slot, queue]
        if count == UNSCHEDULED:
            return SystemEngine._off_duty(self, state, queue)
        return count * self.layout.replicas[queue] - state.servers[queue]


@attrs.define(kw_only=True, slots=False)
class TimedRetryingEngine(TimedEngine, RetryingEngine):
    """The same with a client."""

    def _set_clock(self, state: Any, item: int, length: float) -> None:
        RetryingEngine._set(self, state, item, length)
