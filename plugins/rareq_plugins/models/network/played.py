"""Any network as a machine that is handed the rows of its log."""

import math
from typing import Any

import attrs

from rareq import FAILED, GOAL, RUNNING, Array, ChangeOfMeasure, Random
from rareq_plugins.models.network.record_supply import MOST_RECORDS
from rareq_plugins.queues.clocks import SOURCES
from rareq_plugins.queues.engine.arrivals import PairedEngine
from rareq_plugins.queues.engine.loop import Engine
from rareq_plugins.queues.playback import ABOVE, Playing, noting
from rareq_plugins.queues.state import PairedState
from rareq_plugins.queues.system_state import SystemState
from rareq_plugins.queues.systems.loop import SystemEngine
from rareq_plugins.queues.systems.retrying import RetryingEngine


@attrs.define(kw_only=True)
class PlayedState(PairedState):
    """The state of a network that is played. It `is_spoilt` if it has had too few records."""

    has_arrived: bool = False
    room: float = 0.0
    has_begun: bool = False
    record: float = 0.0
    """The highest occupancy of a cycle so far."""
    outcome: int = RUNNING
    is_spoilt: bool = False

    def status(self) -> int:
        return self.outcome


@attrs.define(kw_only=True, slots=False)
class PlayedSystemState(PlayedState, SystemState):
    """The same for a system."""


class _Handed:
    """Makes an engine's main arrivals draw no gap: each is set from outside."""

    __slots__ = ()

    def _call_for(self: Any, state: Any, source: int, customer: int) -> None:
        if source == 0:
            state.entering_row, state.has_arrived = state.row, True
        else:
            Engine._call_for(self, state, source, customer)

    def _run_out(self, state: Any) -> None:
        """Only a system that has collapsed fills the most records. It then drops its arrivals."""
        state.is_spoilt = len(state.since) < MOST_RECORDS


@attrs.define(kw_only=True)
class PlayedEngine(_Handed, PairedEngine):
    """That of a plain network."""


@attrs.define(kw_only=True)
class PlayedSystem(_Handed, SystemEngine):
    """That of a system."""


@attrs.define(kw_only=True)
class PlayedRetrying(_Handed, RetryingEngine):
    """That of a system with a client."""


@attrs.define(kw_only=True)
class NetworkPlaying(Playing):
    """The `engine` counts room in whole parts of `unit`. Times within `tie` are one moment."""

    engine: PairedEngine
    noted: int
    """One of the constants of `noting`."""
    gaps: Array
    unit: float
    tie: float
    pay: float
    """What one customer, or a unit of time, is of a share that has 1 for each row."""

    def step(self, state: PlayedState, measure: ChangeOfMeasure, random: Random) -> None:  # type: ignore[override]
        gap = self.gaps[state.row]
        if state.is_starting:
            self._start(state, measure, random)
            gap = 0.0 if self.noted == noting.CYCLE_PEAK else gap
        state.has_arrived = False
        self.engine._set(state, 0, gap)
        while not state.has_arrived and state.outcome != FAILED:
            self._event(state, measure, random)
        state.room = ABOVE * self.unit * state.occupancy

    def drain(self, state: PlayedState, measure: ChangeOfMeasure, random: Random) -> None:  # type: ignore[override]
        """All streams stop, and those who are present go through."""
        at, count = 0, len(self.engine.queues) - 1
        while at < state.clocks.size:
            if 2 * count < state.clocks.items[at] & SOURCES <= 3 * count:
                state.clocks.remove(at)
                at = 0
            else:
                at += 1
        is_open = self.noted >= noting.LOSSES  # it is then not known on arrival
        while is_open and state.total > 0 and not state.is_spoilt:
            self._event(state, measure, random)

    def _start(self, state: PlayedState, measure: ChangeOfMeasure, random: Random) -> None:
        engine, count = self.engine, len(self.engine.queues) - 1
        state.is_starting = False
        for queue in range(1, count + 1):
            engine._start_queue(state, queue)
            engine._draw(state, measure, random)

    def _event(self, state: PlayedState, measure: ChangeOfMeasure, random: Random) -> None:
        engine, outcomes = self.engine, self.outcomes
        before, held = state.epoch + state.time, ABOVE * self.unit * state.occupancy
        state.judged, state.earned, state.exposure = -1.0, 0.0, 0.0
        state.judgements, state.longest_judged = 0, 0.0
        engine.step(state, measure, random)
        engine._draw(state, measure, random)
        outcomes.reweigh(measure)
        room = ABOVE * self.unit * state.occupancy
        if self.noted == noting.SEVERAL_TIMES:
            late = state.earned / engine.metric.pay
            outcomes.note_several(state.longest_judged, late, state.judgements)
        elif state.judged == math.inf:
            outcomes.note_missed(self.pay)
        elif state.judged >= 0.0:
            outcomes.note(state.judged - self.tie, self.pay)
        elif self.noted == noting.ROOM_OVER_TIME:
            outcomes.note(held, self.pay * max(state.epoch + state.time - before, 0.0))
        elif self.noted == noting.ROOM_AT_ARRIVAL and state.exposure > 0.0:
            outcomes.note(room, self.pay)
        elif self.noted == noting.LOSSES:
            outcomes.note_loss(state.earned * self.pay, state.exposure * self.pay)
        elif self.noted == noting.CYCLE_PEAK:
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
