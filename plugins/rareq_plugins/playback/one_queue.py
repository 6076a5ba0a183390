"""One first-come, first-served queue, a request at a time (Kiefer and Wolfowitz 1955).

A request's wait is known as it arrives: it is the time until the first server is free. So this form
needs no events and no records, and is several times as fast as a network's.
"""

import math
from typing import Self

import attrs
import numpy as np

from rareq import FAILED, GOAL, RUNNING, Array, ChangeOfMeasure, ImportanceFunction, Law, Random
from rareq import State as BaseState
from rareq_plugins.playback.interface import Playing

CYCLE, STATIONARY, ARRIVAL, LOSS, WAIT, RESPONSE = range(6)
"""The measures of a network."""
ABOVE = 1 + 1e-12
"""A count is noted as this multiple of itself, since reaching a level is enough."""
_LOOKS_ALONG_LINE = 16


@attrs.define
class QueueState(BaseState):
    """The first `busy` of `ends` are a heap of the times at which servers run out of work.

    `starts` is a ring of the times at which those who wait will begin. It keeps only the latest, so
    the count is exact up to the servers plus its length, and never lower than that when it is not.
    """

    ends: Array
    starts: Array
    busy: int = 0
    first: int = 0
    waiting: int = 0
    time: float = 0.0
    row: int = 0
    room: float = 0.0
    record: float = 0.0
    """The highest occupancy of a cycle so far."""
    outcome: int = RUNNING
    is_spoilt: bool = False

    @classmethod
    def empty(cls, servers: int, places: int) -> Self:
        """With so many `places` in the ring."""
        return cls(np.full(servers + 1, math.inf), np.zeros(places))

    def status(self) -> int:
        return self.outcome

    def occupy(self, end: float) -> None:
        """An idle server gets work until `end`."""
        ends, at = self.ends, self.busy
        self.busy += 1
        while at > 0 and ends[(at - 1) >> 1] > end:
            ends[at] = ends[(at - 1) >> 1]
            at = (at - 1) >> 1
        ends[at] = end

    def prolong(self, end: float) -> None:
        """The server that was to be free first gets work until `end`."""
        ends, at, child = self.ends, 0, 1
        while child < self.busy:
            child += ends[child + 1] < ends[child]
            if ends[child] >= end:
                break
            ends[at] = ends[child]
            at, child = child, 2 * child + 1
        ends[at] = end

    def release(self) -> None:
        """That server falls idle."""
        self.busy -= 1
        last = self.ends[self.busy]
        self.ends[self.busy] = math.inf
        if self.busy:
            self.prolong(last)

    def enqueue(self, start: float) -> None:
        """One more waits, until `start`."""
        places = len(self.starts)
        if places:
            if self.waiting == places:
                self.dequeue()
            at = self.first + self.waiting
            self.starts[at - places if at >= places else at] = start
            self.waiting += 1

    def start_of(self, position: int) -> float:
        """When the one at this position in the line will begin."""
        at = self.first + position
        return self.starts[at - len(self.starts) if at >= len(self.starts) else at]

    def dequeue(self) -> None:
        """The head of the line leaves the ring."""
        self.first = self.first + 1 if self.first + 1 < len(self.starts) else 0
        self.waiting -= 1


@attrs.define(kw_only=True)
class OneQueue(Playing):
    """Row i has the gap `gaps[i]` and the service `durations[i]`, or else a draw from `law`.

    Times within `tie` of each other are one moment, at which services end first. A request that
    finds `room` customers is turned away. Each takes up `size`.
    """

    gaps: Array
    durations: Array
    law: Law
    servers: int
    room: int
    size: float
    measure: int
    tie: float
    rate: float
    """Of the arrivals. It turns a time at the level into a share."""

    def step(self, state: QueueState, measure: ChangeOfMeasure, random: Random) -> None:  # type: ignore[override]
        self._pass_time(state, state.time + self.gaps[state.row])
        if self.measure == CYCLE and state.record > 0.0 and state.busy == 0:
            state.outcome = FAILED
            return
        is_full = state.busy + state.waiting >= self.room
        if not is_full:
            self._admit(state, measure, random)
        state.room = ABOVE * self.size * (state.busy + state.waiting)
        if self.measure == ARRIVAL:
            self.outcomes.note(state.room, 1.0)
        elif self.measure == LOSS:
            self.outcomes.note_loss(1.0 * is_full, 1.0)
            self.outcomes.peak = max(self.outcomes.peak, state.room)
        elif self.measure == CYCLE and state.room > state.record:
            self.outcomes.noted += state.record == 0.0
            self.outcomes.note_record(state.record, state.room)
            state.record = state.room
            state.outcome = GOAL if state.room > self.outcomes.threshold else RUNNING

    def _pass_time(self, state: QueueState, now: float) -> None:
        due = now + self.tie
        while state.waiting and state.starts[state.first] <= due:
            self._hold_until(state, min(state.starts[state.first], now))
            state.dequeue()
        while state.ends[0] <= due:
            self._hold_until(state, min(state.ends[0], now))
            state.release()
        self._hold_until(state, now)
        state.time = now if state.busy else 0.0  # a clock that is set back keeps its digits

    def _hold_until(self, state: QueueState, time: float) -> None:
        if self.measure == STATIONARY and time > state.time:
            occupancy = ABOVE * self.size * (state.busy + state.waiting)
            self.outcomes.note(occupancy, self.rate * (time - state.time))
            state.time = time

    def _admit(self, state: QueueState, measure: ChangeOfMeasure, random: Random) -> None:
        duration = self.durations[state.row] if len(self.durations) else -1.0
        if not duration >= 0.0:
            duration = measure.draw(state, 1, self.law, random)
        wait = 0.0
        if state.busy < self.servers:
            state.occupy(state.time + duration)
        else:
            wait = state.ends[0] - state.time
            state.enqueue(state.ends[0])
            state.prolong(state.ends[0] + duration)
        if self.measure == WAIT:
            self.outcomes.note(wait - self.tie, 1.0)
        elif self.measure == RESPONSE:
            self.outcomes.note(wait + duration - self.tie, 1.0)


@attrs.define
class QueueLoad(ImportanceFunction):
    """The one gauge is the work that falls within the `horizon`, or with a `rate` a count.

    That count is the peak of the line if requests came evenly at this rate, plus those who would
    come while the servers finish the work that they will then have.
    """

    horizon: float
    rate: float
    servers: int

    def score(self, state: QueueState) -> float:
        return self._work(state, state.time, math.inf)

    def summarize(self, state: QueueState, numbers: Array) -> None:
        if self.rate > 0.0:
            numbers[0] = self._peak(state)
        else:
            numbers[0] = self._work(state, state.time, self.horizon)

    def _peak(self, state: QueueState) -> float:
        peak, last, gone = float(state.waiting), state.time, state.waiting - 1
        if state.waiting:
            last = state.start_of(gone)
        while gone >= 0:
            peak = max(peak, state.waiting - gone + self.rate * (state.start_of(gone) - state.time))
            gone -= 1 + state.waiting // _LOOKS_ALONG_LINE
        return peak + self.rate * self._work(state, last, self.horizon) / self.servers

    def _work(self, state: QueueState, since: float, horizon: float) -> float:
        work = 0.0
        for server in range(state.busy):
            work += min(state.ends[server] - since, horizon)
        return work
