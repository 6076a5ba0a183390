"""The events of a system: its start, its draws, and the clocks that ring."""

import math

import attrs

from rareq import Array, ChangeOfMeasure, Random
from rareq_plugins.laws.arrivals.tiltable import locate
from rareq_plugins.queues.clocks import SOURCE_BITS, SOURCES
from rareq_plugins.queues.engine.arrivals import PairedEngine
from rareq_plugins.queues.engine.loop import HAS_ARRIVALS, SERVERS, Engine
from rareq_plugins.queues.engine.sources import AT_FULLEST, ORDINARY
from rareq_plugins.queues.lines import NOBODY
from rareq_plugins.queues.system_state import NEWCOMER, SystemState
from rareq_plugins.queues.systems.visiting import Visiting


@attrs.define(kw_only=True)
class SystemEngine(Visiting):
    """The dynamics of a system that has no client.

    Attributes:
        stride: The events in a step. With many replicas, one event seldom changes what matters.
        is_phased: Whether the main arrivals come from `process`.
        drawn_as: By a clock's source, class and kind of service: the source that the measure sees.
        longest_draws: For each of those, the time beyond which a path needs no more records.
        shares: The chance of each class. Row 1 is for the rows of a log that no `where` takes.
        class_source: The source of the first class, in that choice.
        row_classes: The class of each row of a log, or `NOBODY`. It is empty if none has a `where`.
        has_own_heights: Whether a part of the user's may have a height.
    """

    stride: int
    is_phased: bool
    drawn_as: Array
    longest_draws: Array
    shares: Array
    class_source: int
    row_classes: Array
    has_own_heights: bool

    def step(self, state: SystemState, measure: ChangeOfMeasure, random: Random) -> None:
        for _ in range(self.stride):
            self._event_apart(state, measure, random)

    def events_in_step(self) -> int:
        return self.stride

    def _event_apart(self, state: SystemState, measure: ChangeOfMeasure, random: Random) -> None:
        """The start is an event of its own, since it may be at the level already."""
        state.entrant, is_done = NOBODY, False
        while state.moves > 0 or not is_done:
            if state.moves > 0:
                self._move(state, measure, random)
                continue
            self._draw(state, measure, random)
            if state.is_starting:
                self._set_up(state, measure, random)
                is_done = not state.is_starting
            elif state.resuming or state.has_free_servers:
                self._use_free_server(state, random)
            elif state.moves == 0:
                self._ring_next(state, measure, random)
                is_done = True
        if state.has_entered:
            state.has_entered = False
            self.metric.on_arrival(state)
        if self.has_own_heights:
            state.part_height = self._part_height(state)

    def _set_up(self, state: SystemState, measure: ChangeOfMeasure, random: Random) -> None:
        """Each call starts one queue's stream and timers, or brings in one customer."""
        count, call = len(self.queues) - 1, state.calls
        state.calls += 1
        if call == 0:
            state.total = 0
            self._set_out(state, measure, random)
            self._call_for(state, 0, 0)
        elif call <= count:
            self._start_queue(state, call)
        elif call - count <= self.start[count] and state.keeps_start:
            self._arrive(state, 1 + locate(self.start, call - count - 1), NOBODY, measure, random)
        else:
            state.is_starting, state.has_entered = False, False

    def _set_out(self, state: SystemState, measure: ChangeOfMeasure, random: Random) -> None:
        if self.is_phased:
            state.phase = locate(self.openings, random.uniform())

    def _start_queue(self, state: SystemState, queue: int) -> None:
        if self.queues[queue, HAS_ARRIVALS]:
            self._call_for(state, 2 * (len(self.queues) - 1) + queue, 0)
        first = self.layout.firsts[queue]
        for line in range(first, first + self.layout.replicas[queue]):
            self.timers.on_start(state, line)

    def _use_free_server(self, state: SystemState, random: Random) -> None:
        """One line whose pause has ended, or where a timer has put servers on duty, is served."""
        line = state.resuming or self._short_of_work(state)
        state.resuming = 0
        if line:
            self._fill_servers(state, line, True, random)

    def _short_of_work(self, state: SystemState) -> int:
        for line in range(1, len(state.customers)):
            is_idle = state.busy[line] < state.servers[line] and not state.is_paused(line)
            if is_idle and state.lines.first(line) != NOBODY:
                return line
        state.has_free_servers = False
        return 0

    def _part_height(self, state: SystemState) -> float:
        highest = max(self.disciplines.height(state), self.routers.height(state))
        highest = max(highest, self.timers.height(state), self.metric.height(state))
        for queue in range(1, len(self.queues)):
            highest = max(highest, float(self._off_duty(state, queue)))
        return max(highest, self.balancers.height(state))

    def _off_duty(self, state: SystemState, queue: int) -> int:
        return self.queues[queue, SERVERS] * self.layout.replicas[queue] - state.servers[queue]

    # Drawing the clocks.

    def _interarrival(self, state: SystemState, measure: ChangeOfMeasure, random: Random) -> float:
        if self.is_phased:
            return PairedEngine._interarrival(self, state, measure, random)
        return self._length(state, 0, measure, random)

    def _row_before(self, phase: int) -> int:
        rows = max(self.durations.shape[1], len(self.row_classes))
        return phase - 2 if phase > 1 else rows - 1

    def _length(
        self, state: SystemState, source: int, measure: ChangeOfMeasure, random: Random
    ) -> float:
        rank, kind = 0, ORDINARY
        if 0 < source < len(self.queues):
            rank, kind = state.tasks.classes[state.drawing], self._kind_of_service(state, source)
        source = self.drawn_as[source, rank, kind]
        length = PairedEngine._length(self, state, source, measure, random)
        state.is_negligible = state.is_negligible or length > self.longest_draws[source]
        return length

    def _kind_of_service(self, state: SystemState, queue: int) -> int:
        is_fullest = state.records.queue[state.drawing] == state.fullest[queue]
        return AT_FULLEST if is_fullest else ORDINARY

    def _set(self, state: SystemState, item: int, length: float) -> None:
        task = item >> SOURCE_BITS
        if not 0 < item & SOURCES < len(self.queues):
            Engine._set(self, state, item, length)
            return
        self._work_on(state, task, length)
        if self._is_watched(state, task):
            self.metric.on_service_drawn(state, task, state.time + length)

    # Ringing them.

    def _ring_next(self, state: SystemState, measure: ChangeOfMeasure, random: Random) -> None:
        now = self.crowds.next_ring(state, measure, random)
        if now == math.inf:
            self._ring(state, measure, random)
            return
        self._pass_time(state, now)
        task = self.crowds.ending(state, random)
        if task != NOBODY:
            self._finish_service(state, task)

    def _ring_clock(self, state: SystemState, measure: ChangeOfMeasure, random: Random) -> None:
        clocks, count = state.clocks, len(self.queues) - 1
        at = self._eldest_due(state) if self.rings_eldest_first else 0
        source, task = clocks.items[at] & SOURCES, clocks.items[at] >> SOURCE_BITS
        now = clocks.keys[at] + self.ranks[source]
        clocks.remove(at)
        is_service = 0 < source <= count
        if not is_service:
            state.timed[source] -= 1
            state.ends[source] = state.ends[source] - now if state.timed[source] else 0.0
        self._pass_time(state, now)
        if is_service:
            self._finish_service(state, task)
        elif source > 3 * count:
            self._ring_for_client(state, source, task)
        else:
            queue, row = max(source - 2 * count, 1), NOBODY if source else state.row
            state.exposure += self.exposures[queue]
            self._call_for(state, source, 0)
            self._arrive(state, queue, row, measure, random)

    def _ring_for_client(self, state: SystemState, source: int, request: int) -> None:
        """There is no client."""

    def _arrive(
        self, state: SystemState, queue: int, row: int, measure: ChangeOfMeasure, random: Random
    ) -> None:
        """Somebody comes from outside, with this row of the log or with `NOBODY`'s."""
        customer = self._new_task(state, NEWCOMER, NOBODY)
        if customer == NOBODY:
            return
        is_logged = row != NOBODY and len(self.row_classes) > 0
        rank = self.row_classes[row] if is_logged else NOBODY
        if rank == NOBODY and state.class_count > 1:
            shares = self.shares[int(is_logged)]
            rank = measure.choose_among(state, self.class_source, shares, random)
        state.tasks.classes[customer], state.since[customer] = max(rank, 0), state.time
        if len(state.rows):
            state.rows[customer] = row
        state.add_present(customer, 1)
        state.has_entered = self._is_watched(state, customer)
        self._enter(state, queue, customer)

    def _enter(self, state: SystemState, queue: int, customer: int) -> None:
        state.send(customer, queue)
