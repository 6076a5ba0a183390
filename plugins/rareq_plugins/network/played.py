"""Any network as a machine that is handed the rows of its log."""

import math

import attrs

from rareq import FAILED, GOAL, RUNNING, Array, ChangeOfMeasure, Random
from rareq_plugins.network.containers import SOURCES
from rareq_plugins.network.dynamics import (
    ARRIVAL,
    CYCLE,
    FED,
    LOSS,
    STATIONARY,
    NetworkDynamics,
)
from rareq_plugins.network.paired import PairedDynamics, PairedState
from rareq_plugins.playback import ABOVE, Playing


@attrs.define(kw_only=True)
class PlayedState(PairedState):
    """A step leaves in `judged` how long a customer whom it judged had taken, and else -1.

    One who has missed the deadline by being lost has taken inf.
    """

    has_arrived: bool = False
    judged: float = -1.0
    room: float = 0.0
    has_begun: bool = False
    record: float = 0.0
    """The highest occupancy of a cycle so far."""
    outcome: int = RUNNING
    is_spoilt: bool = False

    def status(self) -> int:
        return self.outcome


@attrs.define(kw_only=True)
class PlayedDynamics(PairedDynamics):
    """The main arrivals draw no gap: each is set from outside."""

    def _call_for(self, state: PlayedState, source: int, slot: int) -> None:  # type: ignore[override]
        if source == 0:
            state.entering_row, state.has_arrived = state.row, True
        else:
            NetworkDynamics._call_for(self, state, source, slot)

    def _judge(self, state: PlayedState, slot: int, has_missed: bool) -> None:  # type: ignore[override]
        state.judged = math.inf if has_missed else state.time - state.since[slot]

    def _miss(self, state: PlayedState) -> None:  # type: ignore[override]
        state.judged = math.inf

    def _run_out(self, state: PlayedState) -> None:  # type: ignore[override]
        state.is_spoilt = True


@attrs.define(kw_only=True)
class NetworkPlaying(Playing):
    """The `dynamics` count room in whole parts of `unit`. Times within `tie` are one moment."""

    dynamics: PlayedDynamics
    gaps: Array
    unit: float
    tie: float
    pay: float
    """What one customer, or a unit of time, is of a share that has 1 for each row."""

    def step(self, state: PlayedState, measure: ChangeOfMeasure, random: Random) -> None:  # type: ignore[override]
        gap = self.gaps[state.row]
        if state.is_starting:
            self._start(state, measure, random)
            gap = 0.0 if self.dynamics.measure == CYCLE else gap
        state.has_arrived = False
        self.dynamics._set(state, 0, gap)
        while not state.has_arrived and state.outcome != FAILED:
            self._event(state, measure, random)
        state.room = ABOVE * self.unit * state.occupancy

    def drain(self, state: PlayedState, measure: ChangeOfMeasure, random: Random) -> None:  # type: ignore[override]
        """All streams stop, and those who are present go through."""
        at, count = 0, len(self.dynamics.queues) - 1
        while at < state.clocks.size:
            if state.clocks.items[at] & SOURCES > 2 * count:
                state.clocks.remove(at)
                at = 0
            else:
                at += 1
        is_open = self.dynamics.measure >= LOSS  # it is then not known on arrival
        while is_open and state.total > 0:
            self._event(state, measure, random)

    def _start(self, state: PlayedState, measure: ChangeOfMeasure, random: Random) -> None:
        dynamics, count = self.dynamics, len(self.dynamics.queues) - 1
        state.is_starting = False
        for queue in range(1, count + 1):
            if dynamics.queues[queue, FED]:
                dynamics._call_for(state, 2 * count + queue, 0)
                dynamics._draw(state, measure, random)

    def _event(self, state: PlayedState, measure: ChangeOfMeasure, random: Random) -> None:
        dynamics, outcomes = self.dynamics, self.outcomes
        before, held = state.epoch + state.time, ABOVE * self.unit * state.occupancy
        state.judged, state.earned, state.exposure = -1.0, 0.0, 0.0
        dynamics.step(state, measure, random)
        dynamics._draw(state, measure, random)
        room = ABOVE * self.unit * state.occupancy
        if state.judged == math.inf:
            outcomes.note_missed(self.pay)
        elif state.judged >= 0.0:
            outcomes.note(state.judged - self.tie, self.pay)
        elif dynamics.measure == STATIONARY:
            outcomes.note(held, self.pay * max(state.epoch + state.time - before, 0.0))
        elif dynamics.measure == ARRIVAL and state.exposure > 0.0:
            outcomes.note(room, self.pay)
        elif dynamics.measure == LOSS:
            outcomes.note_loss(state.earned * self.pay, state.exposure * self.pay)
        elif dynamics.measure == CYCLE:
            self._follow_cycle(state, room)

    def _follow_cycle(self, state: PlayedState, room: float) -> None:
        if not state.has_begun and state.total > 0:
            state.has_begun = True
            self.outcomes.noted += 1.0
        if room > state.record:
            self.outcomes.note_record(state.record, room)
            state.record = room
        if state.has_begun and state.total == 0:
            state.outcome = FAILED
        elif room > self.outcomes.threshold:
            state.outcome = GOAL
