"""Passes the engine's calls to the part of the queue that they concern.

A kernel can index a tuple only if all its parts are of one class. So the parts are grouped by
class, and each group hands on what is not its own to the `rest`. The last is the built-in default,
which is all that most networks have. Any number of queues thus shares one kernel.
"""

from typing import Any

import attrs

from rareq import Array, ChangeOfMeasure, Component, InputError, Random
from rareq_plugins.queues.lines import NOBODY
from rareq_plugins.queues.parts import Balancer, Discipline, Router, Timer
from rareq_plugins.queues.parts.router import Routes
from rareq_plugins.queues.parts.timer import Actions
from rareq_plugins.queues.state import NetworkState
from rareq_plugins.queues.system_state import SystemState

ELSEWHERE = -1
"""The index of a queue, or a source, that belongs to another group."""


def _highest(group: Any, state: NetworkState) -> float:
    """The greatest height of a group's parts, and of the rest."""
    highest = group.rest.height(state)
    for k in range(len(group.parts)):
        highest = max(highest, group.parts[k].height(state))
    return highest


@attrs.define
class Disciplines(Discipline):
    """Queue j has the discipline `parts[indices[j]]`."""

    parts: tuple[Discipline, ...]
    indices: Array
    rest: Discipline

    def next_customer(self, state: NetworkState, queue: int, random: Random) -> int:
        if self.indices[queue] == ELSEWHERE:
            return self.rest.next_customer(state, queue, random)
        customer = self.parts[self.indices[queue]].next_customer(state, queue, random)
        if not state.records.waits_at(queue, customer):
            raise InputError("a discipline chose a customer who does not wait at its queue")
        return customer

    def displaced(self, state: Any, queue: int, customer: int) -> int:
        if self.indices[queue] == ELSEWHERE:
            return self.rest.displaced(state, queue, customer)
        other = self.parts[self.indices[queue]].displaced(state, queue, customer)
        if other != NOBODY and not state.is_served_at(queue, other):
            raise InputError("a discipline displaced a customer who is not served at its queue")
        return other

    def height(self, state: NetworkState) -> float:
        return _highest(self, state)


@attrs.define
class Routers(Router):
    """Queue j has the router `parts[indices[j]]`."""

    parts: tuple[Router, ...]
    indices: Array
    rest: Router

    def next_queue(
        self,
        state: NetworkState,
        queue: int,
        customer: int,
        routes: Routes,
        measure: ChangeOfMeasure,
        random: Random,
    ) -> int:
        if self.indices[queue] == ELSEWHERE:
            return self.rest.next_queue(state, queue, customer, routes, measure, random)
        router = self.parts[self.indices[queue]]
        target = router.next_queue(state, queue, customer, routes, measure, random)
        if not routes.leads_to(queue, target):
            raise InputError(
                "a router chose a target that its queue's `next` does not give; return one of "
                "routes.targets[queue], where queues count from 1 and OUT is the way out"
            )
        return target

    def height(self, state: NetworkState) -> float:
        return _highest(self, state)


@attrs.define
class Balancers(Balancer):
    """Queue j has the balancer `parts[indices[j]]`."""

    parts: tuple[Balancer, ...]
    indices: Array
    rest: Balancer

    def next_replica(
        self, state: SystemState, queue: int, lines: Array, measure: ChangeOfMeasure, random: Random
    ) -> int:
        if self.indices[queue] == ELSEWHERE:
            return self.rest.next_replica(state, queue, lines, measure, random)
        return self.parts[self.indices[queue]].next_replica(state, queue, lines, measure, random)

    def height(self, state: NetworkState) -> float:
        return _highest(self, state)


@attrs.define
class NoBalancer(Balancer):
    """The end of the chain of balancers, which no queue reaches."""

    def next_replica(
        self, state: SystemState, queue: int, lines: Array, measure: ChangeOfMeasure, random: Random
    ) -> int:
        return NOBODY


@attrs.define
class NoTimers(Component):
    """The end of the chain of timers, which does nothing."""

    def on_start(self, state: NetworkState, queue: int) -> None:
        """Tell the timers of this queue."""

    def on_wait(self, state: NetworkState, queue: int, customer: int) -> None:
        """Tell the timers of this queue."""

    def on_service(self, state: NetworkState, queue: int, customer: int) -> None:
        """Tell the timers of this queue."""

    def on_draw(
        self, engine: Actions, state: NetworkState, source: int, customer: int, length: float
    ) -> None:
        """Tell the timer that has this source."""

    def on_ring(self, engine: Actions, state: NetworkState, source: int, customer: int) -> None:
        """Tell the timer that has this source."""

    def height(self, state: NetworkState) -> float:
        """The highest of any timer."""
        return 0.0


@attrs.define
class Timers(NoTimers):
    """Queue j has the `parts` from `starts[j]` up to `starts[j + 1]`.

    Source s is the clock `clocks[s]` of the timer `parts[indices[s]]`.
    """

    parts: tuple[Timer, ...]
    starts: Array
    indices: Array
    clocks: Array
    rest: NoTimers

    def on_start(self, state: NetworkState, queue: int) -> None:
        for k in range(self.starts[queue], self.starts[queue + 1]):
            self.parts[k].on_start(state)
        self.rest.on_start(state, queue)

    def on_wait(self, state: NetworkState, queue: int, customer: int) -> None:
        for k in range(self.starts[queue], self.starts[queue + 1]):
            self.parts[k].on_wait(state, customer)
        self.rest.on_wait(state, queue, customer)

    def on_service(self, state: NetworkState, queue: int, customer: int) -> None:
        for k in range(self.starts[queue], self.starts[queue + 1]):
            self.parts[k].on_service(state, customer)
        self.rest.on_service(state, queue, customer)

    def on_draw(
        self, engine: Actions, state: NetworkState, source: int, customer: int, length: float
    ) -> None:
        if self.indices[source] == ELSEWHERE:
            self.rest.on_draw(engine, state, source, customer, length)
        else:
            timer = self.parts[self.indices[source]]
            timer.on_draw(engine, state, self.clocks[source], customer, length)

    def on_ring(self, engine: Actions, state: NetworkState, source: int, customer: int) -> None:
        if self.indices[source] == ELSEWHERE:
            self.rest.on_ring(engine, state, source, customer)
        else:
            self.parts[self.indices[source]].on_ring(engine, state, self.clocks[source], customer)

    def height(self, state: NetworkState) -> float:
        return _highest(self, state)
