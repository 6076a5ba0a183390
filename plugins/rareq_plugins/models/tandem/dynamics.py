"""GI/GI/1 queues in tandem, from event to event (Buijsrogge, de Boer and Scheinhardt 2019, §2).

Clock 0 runs to the next arrival, and clock j to the end of the service at queue j. These are also
the numbers of the sources of randomness that a change of measure sees.
"""

import math
from typing import Any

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
        below = FAILED if self.has_ended() else RUNNING
        return GOAL if self.occupancy >= self.limit else below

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
        # A constant count or clock gets code of its own, with no loops and with fixed addresses.
        queues, first = len(self.laws) - 1, 0
        last = queues
        if state.last == START:
            state.last = 0
        elif queues <= 2:
            rung = self._wait(state, 1) if queues == 1 else self._wait(state, 2)
            if rung == 0:
                self._event(state, 0, measure, random)
            elif rung == 1:
                self._event(state, 1, measure, random)
            else:
                self._event(state, 2, measure, random)
            return
        else:
            rung = self._wait(state, queues)
            self._move(state, rung, rung == queues)
            # Sums of truths need no jump, which among many clocks would often be mispredicted.
            first = rung + ((rung > 0) & (state.customers[rung] == 0))
            last = rung + (state.customers[rung + 1] == 1)
        if state.status() == RUNNING:
            self._set_clocks(state, first, last, measure, random)

    def turn(self, state: TandemState, measure: Any, random: Any) -> None:
        """A step for lanes: first the draws that are due, then an event, with no jump on which."""
        queues = len(self.laws) - 1
        if queues == 1:
            self._turn(state, 1, measure, random)
        elif queues == 2:
            self._turn(state, 2, measure, random)
        else:
            self._turn(state, queues, measure, random)

    def _turn(self, state: TandemState, queues: int, measure: Any, random: Any) -> None:
        self._set_clocks(state, 0, queues, measure, random)
        rung = self._wait(state, queues)
        for clock in range(queues + 1):
            self._move(state, clock, clock == queues, rung == clock)

    def _set_clocks(
        self, state: TandemState, first: int, last: int, measure: ChangeOfMeasure, random: Random
    ) -> None:
        for clock in range(first, last + 1):
            if (state.clocks[clock] == math.inf) & (state.customers[clock] + (clock == 0) > 0):
                self._set(state, clock, measure, random)

    def _event(
        self, state: TandemState, rung: int, measure: ChangeOfMeasure, random: Random
    ) -> None:
        self._move(state, rung, rung == len(self.laws) - 1)
        if state.status() == RUNNING:
            if rung == 0 or state.customers[rung] > 0:
                self._set(state, rung, measure, random)
            if rung < 2 and state.customers[rung + 1] == 1:
                self._set(state, rung + 1, measure, random)

    def _set(
        self, state: TandemState, clock: int, measure: ChangeOfMeasure, random: Random
    ) -> None:
        state.clocks[clock] = measure.draw(state, clock, self.laws[clock], random)

    def _wait(self, state: TandemState, queues: int) -> int:
        """Let time pass until a clock rings, and return that clock."""
        clocks = state.clocks
        rung, elapsed = queues, clocks[queues]
        if self.tie > 0.0:
            for clock in range(queues - 1, -1, -1):
                rung = clock if clocks[clock] + self.tie < clocks[rung] else rung
            elapsed = clocks[rung]
        else:
            for clock in range(queues - 1, -1, -1):
                rung = clock if clocks[clock] < elapsed else rung
                elapsed = min(elapsed, clocks[clock])
        for clock in range(queues + 1):
            clocks[clock] -= elapsed
        state.time += elapsed
        return rung

    def _move(self, state: TandemState, rung: int, leaves: bool, rings: bool = True) -> None:
        # The first and last entries of `customers` and `room` stand for the outside, and stay 0.
        left, last = state.clocks[rung], state.last
        state.clocks[rung] = math.inf if rings else left
        state.customers[rung] -= rings & (rung > 0)
        state.customers[rung + 1] += rings & (not leaves)
        state.total += rings * (int(rung == 0) - int(leaves))
        state.occupancy += rings * (state.room[rung + 1] - state.room[rung])
        state.last = rung if rings else last


@attrs.define
class RegenerativeDynamics(TandemDynamics):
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
        state, queues, arrivals, time = path.state, len(self.laws) - 1, 0.0, 0.0
        weight, floor = 1.0, state.limit - 2 * self.thinning
        state.last = max(state.last, 0)
        while not state.has_ended():
            path.count_event()
            self._set_clocks(state, 0, queues, self.plain, path.random)
            above, before, arrived = state.occupancy >= state.limit, state.time, state.last == 0
            rung = self._wait(state, queues)
            self._move(state, rung, rung == queues)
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
