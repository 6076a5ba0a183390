"""The lines of a system and their servers: who is served, interrupted, paused or shares."""

import math

import attrs

from rareq import Array, InputError, Random
from rareq_plugins.queues.clocks import SOURCE_BITS, STOPPED
from rareq_plugins.queues.engine.arrivals import PairedEngine
from rareq_plugins.queues.engine.loop import ROOM, SERVERS
from rareq_plugins.queues.layout import Layout
from rareq_plugins.queues.lines import EVERYONE, NOBODY
from rareq_plugins.queues.parts.router import OUT
from rareq_plugins.queues.system_state import (
    BEGUN,
    RUNNING_FREELY,
    UNDRAWN,
    UNSERVED,
    SystemState,
)
from rareq_plugins.queues.systems.crowds import NoCrowds


@attrs.define(kw_only=True)
class Serving(PairedEngine):
    """A discipline or a timer is told a line's number, and a metric or a router that of its queue.

    Attributes:
        watched_class: The one class that the metric is told of, or `EVERYONE`.
        counts_all_classes: Whether the level counts the other classes too, as a room does.
        counts_calls: Whether it counts a task whose customer also holds a server elsewhere.
        draws_early: For each queue, whether a service is drawn when its task joins the line. The
            work ahead of a task is then known, which tells a method far more than the count does.
        has_timers: Whether any timer but the pauses must hear of waits and services.
    """

    layout: Layout
    watched_class: int
    counts_all_classes: bool
    counts_calls: bool
    draws_early: Array
    has_timers: bool
    crowds: NoCrowds

    def _is_watched(self, state: SystemState, task: int) -> bool:
        return self.watched_class == EVERYONE or state.tasks.classes[task] == self.watched_class

    def _room_of(self, state: SystemState, queue: int, task: int) -> int:
        """What this task adds to the level at this queue."""
        is_counted = self.counts_all_classes or self._is_watched(state, task)
        is_counted = is_counted and (self.counts_calls or not state.tasks.is_in_call(task))
        return self.queues[queue, ROOM] if is_counted else 0

    # What a timer may do.

    def delay_service(self, state: SystemState, queue: int, customer: int, length: float) -> None:
        if not (self.layout.is_real(queue) and 0.0 <= length < math.inf):
            raise InputError("a timer delays services at no queue, or by no finite time from 0 up")
        if self.layout.is_shared[self.layout.queue_of[queue]]:
            raise InputError("a timer delays a service where the servers are shared; set_servers")
        task, is_found = state.lines.first(state.serving(queue)), customer == EVERYONE
        while task != NOBODY:
            if customer == EVERYONE or task == customer:
                self._put_off(state, task, length)
                is_found = True
            task = state.lines.behind(task)
        if not is_found:
            raise InputError("a timer delays the service of a customer who is not being served")

    def _put_off(self, state: SystemState, task: int, length: float) -> None:
        clocks, at = state.clocks, state.clocks.places[task]
        if at != STOPPED:
            key, item = clocks.keys[at], clocks.items[at]
            clocks.remove(at)
            clocks.push(key + length, item)

    def set_servers(self, state: SystemState, queue: int, count: int) -> None:
        own = self.layout.queue_of[queue] if self.layout.is_real(queue) else 0
        if not (own > 0 and 0 <= count <= self.queues[own, SERVERS]):
            raise InputError("a timer may set from 0 up to a queue's `servers`; give it the most")
        state.has_free_servers = state.has_free_servers or count > state.servers[queue]
        state.servers[own] += (count - state.servers[queue]) * (own != queue)
        state.servers[queue] = count
        if self.layout.is_shared[own]:
            self._share_anew(state, queue)

    def expect_pause(self, state: SystemState, line: int, wait: float) -> None:
        """A line's next pause begins after this time."""
        state.pause_starts[line] = state.time + wait
        state.pause_starts[0] = min(state.pause_starts[0], state.time + wait)

    def pause(self, state: SystemState, line: int, length: float) -> None:
        """Stop all servers of a line, until `resume` is called after this time."""
        state.resumes[line] = state.time + length
        self._add_backlog(state, line, length)
        starts = state.pause_starts
        starts[0] = starts[line] = math.inf
        for other in range(1, len(starts) * (state.pause_spacing > 0.0)):
            starts[0] = min(starts[0], starts[other])
        if self.layout.is_shared[self.layout.queue_of[line]]:
            self._share_anew(state, line)
        else:
            self.delay_service(state, line, EVERYONE, length)

    def resume(self, state: SystemState, line: int) -> None:
        """End a line's pause."""
        state.resumes[line], state.resuming = RUNNING_FREELY, line
        if self.layout.is_shared[self.layout.queue_of[line]]:
            self._share_anew(state, line)

    # Coming and going.

    def _join_line(self, state: SystemState, line: int, task: int) -> None:
        queue, records = self.layout.queue_of[line], state.records
        waits = not self.layout.is_shared[queue] and not self._gets_server(state, line, task)
        records.queue[task], records.is_waiting[task] = line, 1
        records.joined[task] = state.now()
        state.tasks.stages[task], state.tasks.work[task] = UNSERVED, UNDRAWN
        if queue == state.timed_line:
            state.since[task] = state.time
        self._count(state, line, task, 1)
        if self._is_watched(state, task):
            self.metric.on_join(state, queue, task, waits)
        if self.draws_early[queue]:
            self._call_for(state, queue, task)
        if waits:
            state.line_up(line, task)
            if self.has_timers:
                self.timers.on_wait(state, line, task)
        else:
            self._take_server(state, line, task)

    def _gets_server(self, state: SystemState, line: int, task: int) -> bool:
        """Whether a newcomer is served at once. It may interrupt another for that."""
        if state.is_paused(line):
            return False
        if state.busy[line] < state.servers[line]:
            return state.lines.first(line) == NOBODY
        return self._displaces(state, line, task)

    def _displaces(self, state: SystemState, line: int, task: int) -> bool:
        if not self.layout.may_interrupt[self.layout.queue_of[line]]:
            return False
        other = self.disciplines.displaced(state, line, task)
        if other != NOBODY:
            self._interrupt(state, line, other)
        return other != NOBODY

    def _leave_line(self, state: SystemState, task: int, random: Random) -> None:
        """For one who waits there, or holds a server. It stands in none of the `lines` by now."""
        line = state.records.queue[task]
        self._count(state, line, task, -1)
        state.timers.cancel_all(task)
        state.records.queue[task] = OUT
        if not state.records.is_waiting[task]:
            self._add_busy(state, line, -1)
            if self.layout.is_shared[self.layout.queue_of[line]]:
                self._share_anew(state, line)
            else:
                self._fill_servers(state, line, False, random)

    def _count(self, state: SystemState, line: int, task: int, change: int) -> None:
        layout, queue = self.layout, self.layout.queue_of[line]
        if layout.is_ordered[queue]:  # the line goes to the near end of those that are as long
            first, count = layout.firsts[queue], state.customers[line] + (change > 0)
            edge = state.first_with(count, first, first + layout.replicas[queue])
            state.swap(state.positions[line], edge - (change > 0))
        state.customers[line] += change
        state.occupancy += change * self._room_of(state, queue, task)
        if line != queue:
            state.customers[queue] += change
            is_fuller = state.customers[line] > state.customers[state.fullest[queue]]
            if is_fuller and not self.draws_early[queue]:
                state.fullest[queue] = line

    def _add_backlog(self, state: SystemState, line: int, time: float) -> None:
        """Where the work is known, it decides which line is the fullest."""
        queue = self.layout.queue_of[line]
        state.clears[line] = max(state.clears[line], state.time) + time
        if line != queue and state.clears[line] > state.clears[queue]:
            state.clears[queue] = state.clears[line]
            state.fullest[queue] = line if self.draws_early[queue] else state.fullest[queue]

    def _add_busy(self, state: SystemState, line: int, change: int) -> None:
        queue = self.layout.queue_of[line]
        state.busy[line] += change
        if line != queue:
            state.busy[queue] += change

    # Services.

    def _fill_servers(
        self, state: SystemState, line: int, has_rested: bool, random: Random
    ) -> None:
        """Serve all who wait and can have a server. Who came during a rest may yet interrupt."""
        may_interrupt = has_rested and self.layout.may_interrupt[self.layout.queue_of[line]]
        while state.lines.first(line) != NOBODY and not state.is_paused(line):
            is_free = state.busy[line] < state.servers[line]
            if not (is_free or may_interrupt):
                break
            task = self.disciplines.next_customer(state, line, random)
            if not (is_free or self._displaces(state, line, task)):
                break
            state.step_out(task)
            self._take_server(state, line, task)

    def _take_server(self, state: SystemState, line: int, task: int) -> None:
        tasks, queue = state.tasks, self.layout.queue_of[line]
        self._add_busy(state, line, 1)
        state.records.is_waiting[task] = 0
        state.line_up(state.serving(line), task)
        if tasks.stages[task] == UNSERVED:
            tasks.stages[task] = BEGUN
            if not (self.draws_early[queue] or self.crowds.has(queue)):
                self._call_for(state, queue, task)
            if self._is_watched(state, task):
                self.metric.on_service(state, queue, task)
        if self.crowds.has(queue):
            self.crowds.add(state, queue, task)
        elif tasks.work[task] != UNDRAWN:
            self._start_clock(state, line, task, tasks.work[task])
        if self.has_timers:
            self.timers.on_service(state, line, task)

    def _work_on(self, state: SystemState, task: int, work: float) -> None:
        """A task's service has this much to go."""
        line = state.records.queue[task]
        state.tasks.work[task] = work
        self._add_backlog(state, line, work / self.queues[self.layout.queue_of[line], SERVERS])
        if self.layout.is_shared[self.layout.queue_of[line]]:
            self._stop_clock(state, state.shared.firsts[line])
            state.shared.advance(line, state.time)
            state.shared.add(line, task, work)
            self._set_speed(state, line)
        elif not state.records.is_waiting[task]:
            self._start_clock(state, line, task, work)

    def _start_clock(self, state: SystemState, line: int, task: int, length: float) -> None:
        queue, begin = self.layout.queue_of[line], max(state.time, state.resumes[line])
        state.clocks.push(begin + length - self.ranks[queue], (task << SOURCE_BITS) + queue)

    def _stop_clock(self, state: SystemState, task: int) -> None:
        if task != NOBODY and state.clocks.places[task] != STOPPED:
            state.clocks.remove(state.clocks.places[task])

    def _interrupt(self, state: SystemState, line: int, task: int) -> None:
        """The task goes back to the head of the line, and keeps the work that it has had."""
        at = state.clocks.places[task]
        if self.crowds.has(self.layout.queue_of[line]):
            self.crowds.take_out(state, self.layout.queue_of[line], task)
        elif at != STOPPED:
            end = state.clocks.keys[at] + self.ranks[self.layout.queue_of[line]]
            state.tasks.work[task] = max(end - max(state.time, state.resumes[line]), 0.0)
            state.clocks.remove(at)
        state.timers.cancel_all(task)
        state.step_out(task)
        state.put_first(line, task)
        state.records.is_waiting[task] = 1
        self._add_busy(state, line, -1)

    def _stop_serving(self, state: SystemState, task: int) -> None:
        """A service has ended. The task keeps its server until it leaves the line."""
        line = state.records.queue[task]
        state.step_out(task)
        if self.layout.is_shared[self.layout.queue_of[line]]:
            state.shared.advance(line, state.time)
            state.shared.end_first(line)

    def _share_anew(self, state: SystemState, line: int) -> None:
        """Bring a line whose servers are shared up to date, after its speed may have changed."""
        self._stop_clock(state, state.shared.firsts[line])
        state.shared.advance(line, state.time)
        self._set_speed(state, line)

    def _set_speed(self, state: SystemState, line: int) -> None:
        """Also the clock of that line's next end. It is up to date, and has no clock."""
        shared, first = state.shared, state.shared.firsts[line]
        servers = 0 if state.is_paused(line) else state.servers[line]
        crowding = max(state.customers[line], servers, 1)
        shared.speeds[line] = servers / crowding
        if first != NOBODY and servers > 0:
            left = max(shared.marks[first] - shared.attained[line], 0.0)
            self._start_clock(state, line, first, left * (crowding / servers))
