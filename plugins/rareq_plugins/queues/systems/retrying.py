"""A system with a client, which gives each try a timeout and makes it again after a failure.

The metric hears of a request when it is first made, and when it is answered or has failed for good.
Of all that happens at the queues it hears for each try, live or dead.
"""

import attrs

from rareq_plugins.queues.clocks import SOURCE_BITS, SOURCES
from rareq_plugins.queues.engine.sources import NO_TIMEOUT, RETRIED
from rareq_plugins.queues.lines import NOBODY
from rareq_plugins.queues.state import FREE
from rareq_plugins.queues.system_state import NEWCOMER, REQUEST, SystemState
from rareq_plugins.queues.systems.loop import SystemEngine

_MOST_GROWTH = 1e100
"""A backoff grows up to this factor, which no run outlasts."""


@attrs.define(kw_only=True)
class RetryingEngine(SystemEngine):
    """`timeout` and `backoff` are sources. If it `counts_tries`, each retry adds `try_exposure`."""

    timeout: int
    backoff: int
    retries: int
    growth: float
    counts_tries: bool
    try_exposure: float

    def _enter(self, state: SystemState, queue: int, customer: int) -> None:
        tasks = state.tasks
        tasks.roles[customer], tasks.visits[customer], tasks.stages[customer] = REQUEST, queue, 0
        state.lines.join(state.requests(), customer)
        state.requests_made += 1
        if self._is_watched(state, customer):
            self.metric.on_enter(state, customer)
        self._try(state, customer)

    def _try(self, state: SystemState, request: int) -> None:
        own = state.tasks.awaited[request] = self._new_task(state, NEWCOMER, request)
        if own == NOBODY:
            self._end_request(state, request, True)
        else:
            state.add_present(own, 1)
            state.send(own, state.tasks.visits[request])

    def _let_in(self, state: SystemState, customer: int) -> None:
        if self.timeout != NO_TIMEOUT:
            self._call_for(state, self.timeout, state.tasks.parents[customer])

    def _let_out(self, state: SystemState, customer: int) -> None:
        request = state.tasks.parents[customer]
        if request == NOBODY:
            state.dead_tries -= 1
            return
        self._stop_clock(state, request)
        if state.tasks.is_lost[customer]:
            self._fail(state, request)
        else:
            self._end_request(state, request, False)

    def _is_turned_away_at_entry(self, state: SystemState, task: int) -> bool:
        """Its request is in, and is judged when that ends."""
        return False

    def _ring_for_client(self, state: SystemState, source: int, request: int) -> None:
        if source == self.timeout:
            state.tasks.parents[state.tasks.awaited[request]] = NOBODY
            state.dead_tries += 1
            self._fail(state, request)
            return
        if self.counts_tries and self._is_watched(state, request):
            state.exposure += self.try_exposure
            state.has_entered = True
        self._try(state, request)

    def _fail(self, state: SystemState, request: int) -> None:
        state.tasks.awaited[request] = NOBODY
        state.tasks.stages[request] += 1
        if state.tasks.stages[request] > self.retries:
            self._end_request(state, request, True)
        else:
            self._call_for(state, self.backoff, request)

    def _end_request(self, state: SystemState, request: int, has_failed: bool) -> None:
        state.lines.leave(request)
        state.lines.lead(FREE, request)
        state.add_present(request, -1)
        state.requests_answered += not has_failed
        if self._is_watched(state, request):
            self.metric.on_depart(state, request, has_failed)

    def _set(self, state: SystemState, item: int, length: float) -> None:
        if item & SOURCES == self.backoff:
            earlier = float(state.tasks.stages[item >> SOURCE_BITS] - 1)
            length *= min(self.growth**earlier, _MOST_GROWTH)
        SystemEngine._set(self, state, item, length)

    def _kind_of_service(self, state: SystemState, queue: int) -> int:
        request = state.tasks.parents[state.tasks.customer_of(state.drawing)]
        if request != NOBODY and state.tasks.stages[request] > 0:
            return RETRIED
        return SystemEngine._kind_of_service(self, state, queue)
