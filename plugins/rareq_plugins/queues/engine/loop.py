"""The event loop of a network of queues: a generalised semi-Markov process.

A step draws the clocks that the last event called for, and then rings the earliest. The loop moves
the customers. Its parts decide who is served next, where a customer goes, what a timer does and
what counts.
"""

import math

import attrs
import numpy as np

from rareq import Array, ChangeOfMeasure, InputError, Law, Outgrown, Random, Transition
from rareq_plugins.laws.arrivals.tiltable import locate
from rareq_plugins.queues.clocks import SOURCE_BITS, SOURCES
from rareq_plugins.queues.engine.dispatch import NoTimers
from rareq_plugins.queues.lines import EVERYONE, NOBODY
from rareq_plugins.queues.parts import Discipline, Metric, Router
from rareq_plugins.queues.parts.router import OUT, Routes
from rareq_plugins.queues.state import FREE, NetworkState

SERVERS = 0
"""The column of `Engine.queues` with a queue's servers."""
CAPACITY = 1
"""The most customers that it holds."""
ROOM = 2
"""The room that each of them takes, of that which counts towards the level."""
HAS_ARRIVALS = 3
"""Whether it has a stream of its own from outside."""

_MOST_DRAWS_AT_ONCE = 1_000_000
"""Timers that set so many clocks while no time passes are taken never to stop."""


@attrs.define(kw_only=True)
class Engine(Transition):
    """The dynamics of a network. `sources` explains the numbers of its draws.

    Attributes:
        laws: For each source.
        queues: A row for each queue.
        exposures: What an arrival from outside at each queue adds to the exposure.
        ranks: By how much each source's clock is set early. Of clocks that tie, services thus ring
            first, from the last queue back, then timers, and last arrivals.
        rings_eldest_first: Whether services that end together at one queue do so in order of age.
        start: The customers of the start, summed over the queues before each.
        residuals: For a start with them, those of the arrivals and of each service.
        room: The occupancy beyond which customers are turned away.
        longest_services: For each queue, the service beyond which a path matters too little to
            need more records.
        horizon: The time at which all clocks are set back. It is a power of 2, so that is exact.
    """

    laws: tuple[Law, ...]
    queues: Array
    exposures: Array
    routes: Routes
    disciplines: Discipline
    routers: Router
    timers: NoTimers
    metric: Metric
    ranks: Array
    rings_eldest_first: bool
    start: Array
    residuals: Array
    room: int
    longest_services: Array
    horizon: float

    def step(self, state: NetworkState, measure: ChangeOfMeasure, random: Random) -> None:
        while True:
            self._draw(state, measure, random)
            if state.is_starting:
                self._begin(state, random)
            elif state.has_free_servers:
                self._use_free_server(state, random)
            else:
                break
        state.entrant = NOBODY
        self._ring(state, measure, random)
        if len(state.records.queue):
            state.part_height = self._part_height(state)

    # What a timer may do; see `Actions`.

    def abandon(self, state: NetworkState, queue: int, customer: int) -> None:
        if len(state.records.queue) > 0 and not state.records.waits_at(queue, customer):
            raise InputError("a timer has a customer abandon who does not wait at that queue")
        state.lines.leave(customer)
        self._leave_queue(state, queue, customer)
        self.metric.on_abandon(state, queue, customer)
        self._depart(state, customer, True)

    def delay_service(self, state: NetworkState, queue: int, customer: int, length: float) -> None:
        if not (0 < queue < len(self.queues) and 0.0 <= length < math.inf):
            raise InputError("a timer delays services at no queue, or by no finite time from 0 up")
        clocks, is_found = state.clocks, customer == EVERYONE
        for at in range(clocks.size):
            item = clocks.items[at]
            if item & SOURCES == queue and (
                customer == EVERYONE or item >> SOURCE_BITS == customer
            ):
                clocks.keys[at] += length
                state.ends[queue] += length
                is_found = True
        if not is_found:
            raise InputError("a timer delays the service of a customer who is not being served")
        clocks.reorder()

    def set_servers(self, state: NetworkState, queue: int, count: int) -> None:
        if not (0 < queue < len(self.queues) and 0 <= count <= self.queues[queue, SERVERS]):
            raise InputError("a timer may set from 0 up to a queue's `servers`; give it the most")
        state.has_free_servers = state.has_free_servers or count > state.servers[queue]
        state.servers[queue] = count

    # The start of a path.

    def _begin(self, state: NetworkState, random: Random) -> None:
        """Each call starts one queue's stream and timers, or brings in one customer."""
        count, call = len(self.queues) - 1, state.calls
        state.calls += 1
        if call == 0:
            state.total, state.occupancy = 0, 0
            self._open(state, random)
            self._call_for(state, 0, 0)
        elif call <= count:
            state.customers[call] = 0
            self._start_queue(state, call)
        elif state.total < self.start[count]:
            self._join(state, 1 + locate(self.start, state.total), self._admit(state))
        else:
            state.is_starting = False
        source = state.undrawn[0] & SOURCES
        if state.pending and source < len(self.residuals):
            self._set(state, state.undrawn[0], self.residuals[source])
            state.pending = 0

    def _open(self, state: NetworkState, random: Random) -> None:
        """Set the first phase of the main arrivals, if they have a memory."""

    def _start_queue(self, state: NetworkState, queue: int) -> None:
        if self.queues[queue, HAS_ARRIVALS]:
            self._call_for(state, 2 * (len(self.queues) - 1) + queue, 0)
        self.timers.on_start(state, queue)

    # Drawing the clocks.

    def _call_for(self, state: NetworkState, source: int, customer: int) -> None:
        """Have the next step draw an interarrival time, or this customer's service."""
        state.undrawn[state.pending] = (customer << SOURCE_BITS) + source
        state.pending += 1

    def _draw(self, state: NetworkState, measure: ChangeOfMeasure, random: Random) -> None:
        """The timers' clocks come last, so that a timer finds every service drawn."""
        timers, drawn = state.timers, 0
        while drawn < state.pending or timers.pending > 0:
            is_timer = drawn >= state.pending
            timers.pending -= is_timer
            item = timers.undrawn[timers.pending] if is_timer else state.undrawn[drawn]
            source, owner = item & SOURCES, item >> SOURCE_BITS
            drawn += 1
            if source == 0:
                self._set(state, item, self._interarrival(state, measure, random))
                continue
            state.drawing = timers.customer_of(owner) if is_timer else owner
            length = self._length(state, source, measure, random)
            if not is_timer:
                self._set(state, item, length)
            elif drawn > _MOST_DRAWS_AT_ONCE:
                raise InputError("a timer sets a clock whenever one is drawn, so time never moves")
            else:
                timers.running.push(state.time + length - self.ranks[source], item)
                self.timers.on_draw(self, state, source, state.drawing, length)
        state.pending = 0

    def _interarrival(self, state: NetworkState, measure: ChangeOfMeasure, random: Random) -> float:
        return measure.draw(state, 0, self.laws[0], random)

    def _length(
        self, state: NetworkState, source: int, measure: ChangeOfMeasure, random: Random
    ) -> float:
        return measure.draw(state, source, self.laws[source], random)

    def _set(self, state: NetworkState, item: int, length: float) -> None:
        source, end = item & SOURCES, state.time + length
        state.clocks.push(end - self.ranks[source], item)
        state.timed[source] += 1
        state.ends[source] += end
        if 0 < source < len(self.queues):
            self.metric.on_service_drawn(state, item >> SOURCE_BITS, end)
            state.is_negligible = state.is_negligible or length > self.longest_services[source]

    # Ringing them.

    def _ring(self, state: NetworkState, measure: ChangeOfMeasure, random: Random) -> None:
        if state.timers.running.keys[0] < state.clocks.keys[0]:
            self._ring_timer(state)
        else:
            self._ring_clock(state, measure, random)

    def _ring_timer(self, state: NetworkState) -> None:
        running = state.timers.running
        source, handle = running.items[0] & SOURCES, running.items[0] >> SOURCE_BITS
        now = running.keys[0] + self.ranks[source]
        running.remove(0)
        self._pass_time(state, now)
        self.timers.on_ring(self, state, source, state.timers.customer_of(handle))

    def _ring_clock(self, state: NetworkState, measure: ChangeOfMeasure, random: Random) -> None:
        """A customer comes from outside, or from a service, and goes on to a queue or leaves."""
        clocks, count = state.clocks, len(self.queues) - 1
        at = self._eldest_due(state) if self.rings_eldest_first else 0
        source, customer = clocks.items[at] & SOURCES, clocks.items[at] >> SOURCE_BITS
        now = clocks.keys[at] + self.ranks[source]
        clocks.remove(at)
        state.timed[source] -= 1
        state.ends[source] = state.ends[source] - now if state.timed[source] else 0.0
        self._pass_time(state, now)
        is_entering = source == 0 or source > count
        if is_entering:
            target = max(source - 2 * count, 1)
            state.exposure += self.exposures[target]
            self._call_for(state, source, 0)
        else:
            self._end_service(state, source, customer, random)
            target = self._next_queue(state, source, customer, measure, random)
        is_lost = target != OUT and self._is_full(state, target)
        if is_lost:
            self.metric.on_turned_away(state, target, is_entering)
        elif is_entering and len(state.since) > 0 and state.lines.first(FREE) == NOBODY:
            self._run_out(state)
        elif target != OUT:
            self._join(state, target, self._admit(state) if is_entering else customer)
        if is_entering:
            self.metric.on_arrival(state)
        elif is_lost or target == OUT:
            self._depart(state, customer, is_lost)

    def _next_queue(
        self,
        state: NetworkState,
        queue: int,
        customer: int,
        measure: ChangeOfMeasure,
        random: Random,
    ) -> int:
        return self.routers.next_queue(state, queue, customer, self.routes, measure, random)

    def _eldest_due(self, state: NetworkState) -> int:
        """The place of the clock that rings. Of services that end together, the eldest's does."""
        clocks, count = state.clocks, len(self.queues) - 1
        source, due = clocks.items[0] & SOURCES, clocks.keys[0] + self.ranks[count + 1] / 2
        if min(clocks.keys[1], clocks.keys[2]) > due or not 0 < source <= count:
            return 0
        if self.routes.counts[source] == 1 and self.routes.targets[source, 0] == OUT:
            return 0  # all leave, in whichever order
        best, since = 0, state.since
        for at in range(1, clocks.size):
            item = clocks.items[at]
            is_due = clocks.keys[at] <= due and item & SOURCES == source
            if is_due and since[item >> SOURCE_BITS] < since[clocks.items[best] >> SOURCE_BITS]:
                best = at
        return best

    def _pass_time(self, state: NetworkState, now: float) -> None:
        self.metric.on_time(state, max(now - state.time, 0.0))
        state.time = now
        if now > self.horizon:
            state.set_back(self.horizon * np.floor(now / self.horizon))

    # Moving the customers.

    def _is_full(self, state: NetworkState, queue: int) -> bool:
        if state.customers[queue] >= self.queues[queue, CAPACITY]:
            return True
        return state.occupancy + self.queues[queue, ROOM] > self.room

    def _run_out(self, state: NetworkState) -> None:
        """An arrival finds no free record."""
        if not state.is_negligible:
            raise Outgrown("over a million customers would be present at once, which is the limit")

    def _admit(self, state: NetworkState) -> int:
        """The number of a customer who enters the network; 0 for all, if there are no records."""
        state.total += 1
        customer = 0
        if len(state.since):
            customer = state.lines.first(FREE)
            state.lines.leave(customer)
        if len(state.records.queue):
            state.records.entered[customer], state.since[customer] = state.now(), state.time
        self.metric.on_enter(state, customer)
        return customer

    def _join(self, state: NetworkState, queue: int, customer: int) -> None:
        waits = state.busy[queue] >= state.servers[queue]
        if len(state.records.queue):
            waits = waits or state.customers[queue] > state.busy[queue]
            state.records.queue[customer], state.records.is_waiting[customer] = queue, 1
            state.records.joined[customer] = state.now()
            if queue == state.timed_line:
                state.since[customer] = state.time
        state.customers[queue] += 1
        state.occupancy += self.queues[queue, ROOM]
        self.metric.on_join(state, queue, customer, waits)
        if not waits:
            self._serve(state, queue, customer)
        elif len(state.since):
            state.lines.join(queue, customer)
            self.timers.on_wait(state, queue, customer)

    def _serve(self, state: NetworkState, queue: int, customer: int) -> None:
        state.busy[queue] += 1
        if len(state.records.queue):
            state.records.is_waiting[customer] = 0
        self._call_for(state, queue, customer)
        self.metric.on_service(state, queue, customer)
        self.timers.on_service(state, queue, customer)

    def _end_service(self, state: NetworkState, queue: int, customer: int, random: Random) -> None:
        state.busy[queue] -= 1
        self._leave_queue(state, queue, customer)
        if self._can_serve(state, queue):
            self._serve_next(state, queue, random)

    def _can_serve(self, state: NetworkState, queue: int) -> bool:
        return state.busy[queue] < min(state.customers[queue], state.servers[queue])

    def _serve_next(self, state: NetworkState, queue: int, random: Random) -> None:
        customer = 0
        if len(state.since):
            customer = self.disciplines.next_customer(state, queue, random)
            state.lines.leave(customer)
        self._serve(state, queue, customer)

    def _leave_queue(self, state: NetworkState, queue: int, customer: int) -> None:
        state.customers[queue] -= 1
        state.occupancy -= self.queues[queue, ROOM]
        if len(state.records.queue):  # else the only timer is patience, which has ended by now
            state.timers.cancel_all(customer)
            state.records.queue[customer] = OUT

    def _depart(self, state: NetworkState, customer: int, is_lost: bool) -> None:
        state.total -= 1
        if len(state.since):
            state.lines.join(FREE, customer)
        self.metric.on_depart(state, customer, is_lost)

    def _use_free_server(self, state: NetworkState, random: Random) -> None:
        """One server whom a timer has put on duty takes a waiting customer, if there is one."""
        for queue in range(1, len(self.queues)):
            if self._can_serve(state, queue):
                self._serve_next(state, queue, random)
                return
        state.has_free_servers = False

    def _part_height(self, state: NetworkState) -> float:
        highest = max(self.disciplines.height(state), self.routers.height(state))
        highest = max(highest, self.timers.height(state), self.metric.height(state))
        for queue in range(1, len(self.queues)):
            highest = max(highest, float(self.queues[queue, SERVERS] - state.servers[queue]))
        return highest
