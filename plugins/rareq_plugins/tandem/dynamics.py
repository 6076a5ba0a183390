"""GI/GI/1 queues in tandem, from event to event (Buijsrogge, de Boer and Scheinhardt 2019, §2).

Clock 0 runs to the next arrival, and clock j to the end of the service at queue j. These are also
the numbers of the sources of randomness that a change of measure sees.
"""

import math

import attrs

from rareq import (
    FAILED,
    GOAL,
    RUNNING,
    Array,
    ChangeOfMeasure,
    Estimator,
    Identity,
    Law,
    Path,
    Random,
    State,
    Transition,
)

START = -1


@attrs.define
class TandemState(State):
    """`customers[j]` at queue j, counted from 1, and the `clocks`; one that is not set is inf."""

    customers: Array
    clocks: Array
    total: int
    """The customers in all queues."""
    occupancy: int = attrs.field(repr=False)
    """The room that counts towards the level, in the whole units of `room` and `limit`."""
    room: Array = attrs.field(repr=False)
    limit: int = attrs.field(repr=False)
    time: float = 0.0
    last: int = attrs.field(default=START, repr=False)
    """The clock that rang last."""

    def status(self) -> int:
        if self.occupancy >= self.limit:
            return GOAL
        return FAILED if self.has_ended() else RUNNING

    def has_ended(self) -> bool:
        """Whether the cycle is over."""
        return self.total == 0

    def residual(self, clock: int) -> float:
        """The time left on a clock, or 0 if it is not set."""
        left = self.clocks[clock]
        return left if left < math.inf else 0.0


@attrs.define
class TandemDynamics(Transition):
    """One event, then the draws that it calls for. The first step only sets the clocks.

    Clocks within `tie` of each other ring from the last queue back, and the arrival's comes last.
    """

    laws: tuple[Law, ...]
    tie: float

    def step(self, state: TandemState, measure: ChangeOfMeasure, random: Random) -> None:
        first, last = 0, len(self.laws) - 1
        if state.last != START:
            self._ring(state)
            first, last = state.last, min(state.last + 1, last)
        else:
            state.last = 0
        if state.status() == RUNNING:
            self._set_clocks(state, first, last, measure, random)

    def _set_clocks(
        self, state: TandemState, first: int, last: int, measure: ChangeOfMeasure, random: Random
    ) -> None:
        for clock in range(first, last + 1):
            if state.clocks[clock] == math.inf and (clock == 0 or state.customers[clock] > 0):
                state.clocks[clock] = measure.draw(state, clock, self.laws[clock], random)

    def _ring(self, state: TandemState) -> None:
        # With a constant count the compiler drops the loops, whose set-up outweighs their work.
        queues = len(self.laws) - 1
        if queues == 1:
            self._ring_among(state, 1)
        elif queues == 2:
            self._ring_among(state, 2)
        else:
            self._ring_among(state, queues)

    def _ring_among(self, state: TandemState, queues: int) -> None:
        clocks = state.clocks
        rung, elapsed = queues, clocks[queues]
        for clock in range(queues - 1, -1, -1):
            earlier = clocks[clock] + self.tie < elapsed
            rung = clock if earlier else rung
            elapsed = clocks[clock] if earlier else elapsed
        for clock in range(queues + 1):
            clocks[clock] = math.inf if clock == rung else clocks[clock] - elapsed
        # The first and last entries of `customers` and `room` stand for the outside, and stay 0.
        state.customers[rung] -= rung > 0
        state.customers[rung + 1] += rung < queues
        state.total += int(rung == 0) - int(rung == queues)
        state.occupancy += state.room[rung + 1] - state.room[rung]
        state.time += elapsed
        state.last = rung


@attrs.define
class SteadyState(TandemDynamics):
    """A path that reaches the level is worth the time, or the arrivals, that it spends there.

    By regeneration (Buijsrogge 2019, chapter 2), the steady-state probability is that worth over
    the same figure for level 0, which is the whole cycle's.
    """

    counts_arrivals: bool
    thinning: float
    """Each time that it falls this much further below the level, half the paths stop, and the rest
    count double. A return is about four times less likely each time, so the variance stays low."""
    plain: Identity = attrs.field(factory=Identity)

    def log_payoff(self, path: Path) -> float:
        state, arrivals, time = path.state, 0.0, 0.0
        weight, floor = 1.0, state.limit - 2 * self.thinning
        state.last = max(state.last, 0)
        while not state.has_ended():
            path.count_event()
            self._set_clocks(state, 0, len(self.laws) - 1, self.plain, path.random)
            above, before, arrived = state.occupancy >= state.limit, state.time, state.last == 0
            self._ring(state)
            if above:
                arrivals += weight * arrived
                time += weight * (state.time - before)
            elif state.occupancy < floor:
                if path.random.uniform() < 0.5:
                    break
                weight, floor = 2 * weight, floor - self.thinning
        if state.limit == 0:
            time += state.clocks[0]
        worth = arrivals if self.counts_arrivals else time
        return math.log(worth) if worth > 0.0 else -math.inf


@attrs.define
class CycleTime(Estimator):
    """The time to overflow or to the start of the next busy cycle, whichever comes first."""

    def replicate(self, path: Path) -> float:
        status = path.state.status()
        while status == RUNNING:
            status = path.step()
        time = path.state.time + (path.state.clocks[0] if status == FAILED else 0.0)
        return math.log(time) if time > 0.0 else -math.inf
