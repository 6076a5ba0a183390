"""An engine that skips the quiet time between slow events, such as an hourly batch.

Between two slow events the fast part of a network settles into a steady state, and a short stretch
of that says as much as a long one. So once it has settled, the engine plays a *window* at a `pace`:
each event there stands for that many, slow clocks run that many times as fast, and each rare branch
that would begin something slow is that many times as likely. Whatever follows a slow event is
played in full. This is the averaging principle for two time scales (Khasminskii 1968), in the form
that Chatterjee and Voter (2010) gave it for kinetic Monte Carlo.

A path goes through three stages after each slow event:

1. `CLEARING`: every fast queue must once be without a line, or full.
2. `SETTLING`: a time passes in which all who are still there can be worked off, and even the rare
   tail forgets what went before.
3. `WINDOW`: one settling time at a pace. Further windows follow, up to the next slow event.
"""

import math

import attrs

from rareq import Array, ChangeOfMeasure, Law, Random
from rareq_plugins.laws.arrivals.tiltable import locate
from rareq_plugins.laws.depths import Depths
from rareq_plugins.queues.clocks import SOURCE_BITS, SOURCES, Heap
from rareq_plugins.queues.engine.loop import CAPACITY, ROOM, SERVERS, Engine
from rareq_plugins.queues.lines import NOBODY
from rareq_plugins.queues.state import NetworkState

CLEARING = 0
"""The stage just after a slow event."""
SETTLING = 1
"""The stage that is played in full for a fixed time."""
WINDOW = 2
"""The stage that is played at a pace."""

RARE = 3e-4
"""A branch with at most this chance is a slow event."""
_BIAS = 0.004
"""The most that the pace may bias the answer.

A path to the event makes more draws than a usual one, and at a pace each may end the window. So the
pace keeps the chance of that, over all those further draws, under this.
"""
_NEAR_SHARE = 0.1
"""A slow event is near within this share of a stage's length."""
_NEAR_PRIORITY = 20.0
"""So many more A-cycles start near a slow event. Those states are few, and may earn the most."""
_LEAST_PACE = 2.0
"""A slower window would gain nothing."""
_ROUNDS = 2
"""The queues are cleared in turn, and so many times, as one may have refilled another."""


@attrs.define(kw_only=True)
class SkippingState(NetworkState):
    """Where a path stands between two slow events.

    Attributes:
        slow: Those of `clocks` that are slow, with the same keys and items.
        stage: `CLEARING`, `SETTLING` or `WINDOW`.
        cleared: The queues that were found clear, counted through all rounds.
        pace: What an event stands for. It is 1 outside a window.
        length: That of the stage.
        passed: The time since the stage began.
        is_switching: Whether the window ends in a change of phase.
    """

    slow: Heap
    stage: int = CLEARING
    cleared: int = 0
    pace: float = 1.0
    length: float = math.inf
    passed: float = 0.0
    is_switching: bool = False

    def regime(self) -> float:
        if self.stage == WINDOW:
            return 2.0 + 0.5 * math.log(self.pace)
        if self.stage == CLEARING and self.passed == 0.0:
            return -1.0  # a batch may still be coming in
        return 1.0 if self.passed > self.length / 2 else 0.0

    def priority(self) -> float:
        if self.stage == CLEARING:
            return _NEAR_PRIORITY
        left = (self.slow.keys[0] - self.time - (self.pace - 1.0) * self.passed) / self.pace
        return _NEAR_PRIORITY if left < _NEAR_SHARE * self.length < math.inf else 1.0

    def set_back(self, time: float) -> None:
        NetworkState.set_back(self, time)
        self.slow.shift(time)


@attrs.define(kw_only=True)
class SkippingEngine(Engine):
    """The dynamics of a network with standard parts, and with time scales far apart.

    Attributes:
        slow_from: For each source, the length from which a draw is slow. It is negative if all are,
            and inf if none is.
        slow_chances: The chance of such a draw, where that is rare; else 0.
        tails: The quantiles of each source that has such a chance.
        is_fast: Whether fast traffic comes to each queue.
        settling: By phase, queue and its servers who are in a slow service, the time that the
            queue takes to settle. The last entry stands for any more such servers.
        draining: Likewise, the time that it takes to work off one further customer.
        highest_paces: The pace that the rare branches allow, in each phase.
        longest_window: No window stands for more time than this.
        phase_laws: The law of the main interarrival times in each phase.
        switching: The chance of each next phase. All but that of staying are rare.
        leaving: The same, with no chance of staying.
        leaving_rates: How often each phase ends in a unit of time.
        openings: Accumulates the law of the first phase.
        chances: Room for those of one choice.
    """

    slow_from: Array
    slow_chances: Array
    tails: tuple[Depths, ...]
    is_fast: Array
    settling: Array
    draining: Array
    highest_paces: Array
    longest_window: float
    phase_laws: tuple[Law, ...]
    switching: Array
    leaving: Array
    leaving_rates: Array
    openings: Array
    chances: Array

    @staticmethod
    def pace_for(chance: float, customers: float) -> float:
        """The highest pace, given the rare branches' chance, and the customers in the event."""
        return _BIAS / chance / max(customers, 1.0) if chance else math.inf

    # Events, weighted by the pace.

    def _ring(self, state: SkippingState, measure: ChangeOfMeasure, random: Random) -> None:  # type: ignore[override]
        due = min(state.clocks.keys[0], state.timers.running.keys[0])
        if due - state.time >= state.length - state.passed:
            self._pass_time(state, state.time + (state.length - state.passed))
            if state.is_switching:
                self._disturb(state)
                state.phase = random.choose(self.leaving[state.phase])
            else:
                self._begin_window_seldom(state, random)
            return
        if state.slow.keys[0] <= due:
            state.slow.remove(0)
            self._disturb(state)
        state.earned, earned, exposure = 0.0, state.earned, state.exposure
        Engine._ring(self, state, measure, random)
        more = 1.0 if self.metric.is_time_average else state.pace  # time was weighted as it passed
        state.earned = earned + more * state.earned
        state.exposure += (state.pace - 1.0) * (state.exposure - exposure)
        if state.stage == CLEARING:
            self._clear(state, random)

    def _pass_time(self, state: SkippingState, now: float) -> None:  # type: ignore[override]
        length = max(now - state.time, 0.0)
        state.passed += length
        self.metric.on_time(state, (state.pace - 1.0) * length)
        Engine._pass_time(self, state, now)

    # The stages.

    def _disturb(self, state: SkippingState) -> None:
        """A slow event happens now."""
        if state.stage == WINDOW:
            self._skip_seldom(state)
        state.stage, state.cleared, state.length, state.passed = CLEARING, 0, math.inf, 0.0
        state.is_switching = False

    def _clear(self, state: SkippingState, random: Random) -> None:
        count = len(self.queues) - 1
        queue = 1 + state.cleared % count
        has_line = state.customers[queue] > state.busy[queue]
        is_full = state.customers[queue] >= self.queues[queue, CAPACITY]
        is_full = is_full or state.occupancy + self.queues[queue, ROOM] > self.room
        state.cleared += is_full or not has_line or not self.is_fast[queue]
        if state.cleared == _ROUNDS * count:
            # A random length keeps the window out of step with any fast rhythm.
            state.length = self._sum_seldom(state, self.settling) * (1.0 + 0.25 * random.uniform())
            state.length += state.total * self._sum_seldom(state, self.draining)
            state.stage, state.passed = SETTLING, 0.0

    def _sum_seldom(self, state: SkippingState, times: Array) -> float:
        """The sum over the queues of `settling` or `draining`, as the slow part now stands."""
        total, most = 0.0, times.shape[2] - 1
        for queue in range(len(self.queues)):
            total += times[state.phase, queue, min(self._stuck(state, queue), most)]
        return total

    def _stuck(self, state: SkippingState, queue: int) -> int:
        count = 0
        for at in range(state.slow.size):
            count += state.slow.items[at] & SOURCES == queue
        return count

    def _begin_window_seldom(self, state: SkippingState, random: Random) -> None:
        """A stage has ended. The next is a window that ends by the next slow event, if one fits."""
        if state.stage == WINDOW:
            self._skip_seldom(state)
        due, running = state.slow.keys[0], state.timers.running
        for at in range(running.size):
            if self.slow_from[running.items[at] & SOURCES] < 0.0:
                due = min(due, running.keys[at])
        state.length, state.passed = self._sum_seldom(state, self.settling), 0.0
        pace = min(due - state.time, self.longest_window) / state.length
        pace = min(pace, self.highest_paces[state.phase])
        state.stage = WINDOW if pace >= _LEAST_PACE else SETTLING
        state.pace = pace if state.stage == WINDOW else 1.0
        # The phase's further changes come by the clock, which is the same for every path.
        rate = (state.pace - 1.0) * self.leaving_rates[state.phase]
        if rate > 0.0:
            stay = random.exponential() / rate
            state.is_switching, state.length = stay < state.length, min(stay, state.length)

    def _skip_seldom(self, state: SkippingState) -> None:
        """End a window: all that is slow moves on by the time that was not played."""
        skipped, clocks, slow = (state.pace - 1.0) * state.passed, state.clocks, state.slow
        state.pace, state.epoch = 1.0, state.epoch + skipped
        for own in range(slow.size):
            at = 0
            while clocks.keys[at] != slow.keys[own] or clocks.items[at] != slow.items[own]:
                at += 1
            slow.keys[own] = clocks.keys[at] = clocks.keys[at] - skipped
            source = slow.items[own] & SOURCES
            state.ends[source] -= skipped
            if len(state.since) > 0 and 0 < source < len(self.queues):
                state.since[slow.items[own] >> SOURCE_BITS] -= skipped
        clocks.reorder()
        if len(state.since):
            self._age_those_who_wait(state, skipped)

    def _age_those_who_wait(self, state: SkippingState, skipped: float) -> None:
        """A line stands still if all of its servers are in a slow service."""
        for queue in range(1, len(self.queues)):
            is_still = self._stuck(state, queue) == self.queues[queue, SERVERS]
            customer = state.lines.first(queue) if is_still else NOBODY
            while customer != NOBODY:
                state.since[customer] -= skipped
                customer = state.lines.behind(customer)
        running = state.timers.running
        for at in range(running.size):
            if self.slow_from[running.items[at] & SOURCES] < 0.0:
                running.keys[at] -= skipped
        running.reorder()

    # Draws, whose rare branches keep up with the pace.

    def _set(self, state: SkippingState, item: int, length: float) -> None:  # type: ignore[override]
        source = item & SOURCES
        if length > self.slow_from[source]:
            self._disturb(state)
            state.slow.push(state.time + length - self.ranks[source], item)
        Engine._set(self, state, item, length)

    def _length(
        self,
        state: SkippingState,  # type: ignore[override]
        source: int,
        measure: ChangeOfMeasure,
        random: Random,
    ) -> float:
        chance = self.slow_chances[source]
        if state.stage == WINDOW and chance > 0.0:
            more = (state.pace - 1.0) * chance / (1.0 - chance)
            if random.choose((1.0 - more, more)) == 1:
                return self.tails[source].at(random.exponential() - math.log(chance))
        law = self.laws[source] if source else self.phase_laws[state.phase]
        return measure.draw(state, source, law, random)

    def _open(self, state: NetworkState, random: Random) -> None:
        state.phase = locate(self.openings, random.uniform())

    def _interarrival(
        self,
        state: SkippingState,  # type: ignore[override]
        measure: ChangeOfMeasure,
        random: Random,
    ) -> float:
        if len(self.switching) > 1:
            phase = random.choose(self.switching[state.phase])
            if phase != state.phase:
                self._disturb(state)
            state.phase = phase
        return self._length(state, 0, measure, random)

    def _next_queue(
        self,
        state: SkippingState,  # type: ignore[override]
        queue: int,
        customer: int,
        measure: ChangeOfMeasure,
        random: Random,
    ) -> int:
        routes, count = self.routes, self.routes.counts[queue]
        if count == 1:
            return routes.targets[queue, 0]
        state.routing = queue
        chances = self._boosted(routes.chances[queue, :count], state.pace)
        route = measure.choose_among(state, routes.first_sources[queue], chances, random)
        if routes.chances[queue, route] <= RARE:
            self._disturb(state)
        return routes.targets[queue, route]

    def _boosted(self, chances: Array, pace: float) -> Array:
        """These chances, with the rare ones multiplied by the pace at the cost of the others."""
        rare = 0.0
        for k in range(len(chances)):
            rare += chances[k] if chances[k] <= RARE else 0.0
        rest = (1.0 - pace * rare) / (1.0 - rare)
        for k in range(len(chances)):
            self.chances[k] = chances[k] * (pace if chances[k] <= RARE else rest)
        return self.chances[: len(chances)]
