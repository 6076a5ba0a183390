"""A customer's way through a system: replicas, fan-out, calls and routes.

A visit that fans out, or a call, makes tasks for which the customer then waits. One event may thus
end a task, the visit that waited for it, and the call that made that visit. So whoever is to move
on is put on a stack, with a queue's number, `OUT` or `BACK`, and the loop works that stack off.
"""

import attrs

from rareq import Array, ChangeOfMeasure, InputError, Random
from rareq_plugins.queues.clocks import SOURCE_BITS, SOURCES
from rareq_plugins.queues.engine.loop import CAPACITY
from rareq_plugins.queues.lines import NOBODY
from rareq_plugins.queues.parts import Balancer
from rareq_plugins.queues.parts.router import OUT
from rareq_plugins.queues.state import FREE
from rareq_plugins.queues.system_state import (
    BRANCH,
    CALL,
    CALLED,
    CUSTOMER,
    NEWCOMER,
    SystemState,
)
from rareq_plugins.queues.systems.serving import Serving

BACK = SOURCES
"""The target of a task whose visit is over."""
_HAS_GIVEN_UP = 2
"""In `records.is_waiting`: the task holds no server, and no timer can pick it again."""


@attrs.define(kw_only=True)
class Visiting(Serving):
    """Moves the tasks.

    Attributes:
        counts_each_task: Whether the metric hears of each task that is lost, or of each customer.
        picks: Room for the lines of one visit.
    """

    balancers: Balancer
    counts_each_task: bool
    picks: Array

    def abandon(self, state: SystemState, queue: int, customer: int) -> None:
        if not state.records.waits_at(queue, customer):
            raise InputError("a timer has a customer abandon who does not wait at that queue")
        state.step_out(customer)
        state.records.is_waiting[customer] = _HAS_GIVEN_UP
        if self._is_news_of_loss(state, customer):
            self.metric.on_abandon(state, self.layout.queue_of[queue], customer)
        state.send(customer, BACK)

    def _new_task(self, state: SystemState, role: int, parent: int) -> int:
        """A record that is like its parent's, if it has one; `NOBODY` if none is left."""
        task, tasks = state.lines.first(FREE), state.tasks
        if task == NOBODY:
            self._run_out(state)
            return NOBODY
        state.lines.leave(task)
        tasks.roles[task], tasks.parents[task], tasks.is_lost[task] = role, parent, 0
        state.records.entered[task] = state.now()
        if parent != NOBODY:
            tasks.classes[task], state.since[task] = tasks.classes[parent], state.since[parent]
            if len(state.rows):
                state.rows[task] = state.rows[parent]
        return task

    def _move(self, state: SystemState, measure: ChangeOfMeasure, random: Random) -> None:
        """Take the last task on the stack one step further."""
        state.moves -= 1
        item = state.moving[state.moves]
        task, target = item >> SOURCE_BITS, item & SOURCES
        if target == BACK:
            target = self._end_visit(state, task, measure, random)
        if target == OUT:
            self._end_task(state, task)
        else:
            self._visit(state, target, task, measure, random)

    def _visit(
        self, state: SystemState, queue: int, task: int, measure: ChangeOfMeasure, random: Random
    ) -> None:
        tasks, count = state.tasks, self.layout.fan_outs[queue]
        has_room = self._pick_lines(state, queue, task, measure, random)
        if has_room and tasks.roles[task] == NEWCOMER:
            tasks.roles[task] = CUSTOMER
            self._let_in(state, task)
        tasks.visits[task], tasks.awaited[task] = queue, 0
        for k in range(count):
            if not (has_room if count == 1 else self._has_room(state, self.picks[k], task)):
                if self._is_news_of_loss(state, task):
                    is_entering = self._is_turned_away_at_entry(state, task)
                    self.metric.on_turned_away(state, queue, is_entering)
                continue
            own = task if count == 1 else self._new_task(state, BRANCH, task)
            if own != NOBODY:
                tasks.visits[own] = queue
                tasks.awaited[task] += 1
                self._join_line(state, self.picks[k], own)
        if not tasks.awaited[task]:
            state.send(task, OUT)

    def _pick_lines(
        self, state: SystemState, queue: int, task: int, measure: ChangeOfMeasure, random: Random
    ) -> bool:
        """Write the lines of a visit to `picks`. Says whether any of them has room."""
        first, replicas = self.layout.firsts[queue], self.layout.replicas[queue]
        count, has_room = self.layout.fan_outs[queue], False
        for k in range(count):
            line = first + k
            if count < replicas:
                open_lines = state.order[first + k : first + replicas]
                line = self.balancers.next_replica(state, queue, open_lines, measure, random)
                if not (first <= line < first + replicas and state.positions[line] >= first + k):
                    raise InputError("a balancer chose a replica that it was not offered")
                if k + 1 < count:
                    state.swap(first + k, state.positions[line])
            self.picks[k] = line
            has_room = has_room or self._has_room(state, line, task)
        return has_room

    def _has_room(self, state: SystemState, line: int, task: int) -> bool:
        queue = self.layout.queue_of[line]
        if state.customers[line] >= self.queues[queue, CAPACITY]:
            return False
        return state.occupancy + self._room_of(state, queue, task) <= self.room

    def _is_news_of_loss(self, state: SystemState, task: int) -> bool:
        """Mark a task as lost, with all that wait for it. Says whether the metric is to be told."""
        tasks, own = state.tasks, task
        while tasks.roles[own] > CUSTOMER:
            tasks.is_lost[own] = 1
            own = tasks.parents[own]
        is_news = self.counts_each_task or not tasks.is_lost[own]
        tasks.is_lost[own] = 1
        return is_news and self._is_watched(state, task)

    def _finish_service(self, state: SystemState, task: int) -> None:
        tasks, line = state.tasks, state.records.queue[task]
        queue, call = self.layout.queue_of[line], NOBODY
        self._stop_serving(state, task)
        if self.layout.callees[queue] and tasks.stages[task] != CALLED:
            call = self._new_task(state, CALL, task)
        if call == NOBODY:
            state.send(task, BACK)
            return
        tasks.stages[task], tasks.awaited[task] = CALLED, 1
        state.timers.cancel_all(task)
        state.send(call, self.layout.callees[queue])
        if self.layout.is_shared[queue]:
            self._share_anew(state, line)

    def _end_visit(
        self, state: SystemState, task: int, measure: ChangeOfMeasure, random: Random
    ) -> int:
        """Returns the task's next target."""
        if state.records.queue[task] != OUT:
            self._leave_line(state, task, random)
        if state.tasks.is_lost[task] or state.tasks.roles[task] == BRANCH:
            return OUT
        return self._next_queue(state, state.tasks.visits[task], task, measure, random)

    def _end_task(self, state: SystemState, task: int) -> None:
        tasks, parent = state.tasks, state.tasks.parents[task]
        state.lines.lead(FREE, task)
        if tasks.roles[task] <= CUSTOMER:
            state.add_present(task, -1)
            self._let_out(state, task)
            return
        tasks.awaited[parent] -= 1
        if tasks.awaited[parent]:
            return
        line = state.records.queue[parent]
        if state.is_paused(line):  # a server that stands still cannot take the answer
            state.line_up(state.serving(line), parent)
            self._work_on(state, parent, 0.0)
        else:
            state.send(parent, BACK)

    def _is_turned_away_at_entry(self, state: SystemState, task: int) -> bool:
        return state.tasks.roles[task] == NEWCOMER

    def _let_in(self, state: SystemState, customer: int) -> None:
        if self._is_watched(state, customer):
            self.metric.on_enter(state, customer)

    def _let_out(self, state: SystemState, customer: int) -> None:
        """A customer leaves, or a newcomer was turned away."""
        if state.tasks.roles[customer] == CUSTOMER and self._is_watched(state, customer):
            self.metric.on_depart(state, customer, state.tasks.is_lost[customer] == 1)
