"""One first-come, first-served queue, a request at a time (Kiefer and Wolfowitz 1955).

A request's wait is known as it arrives: it is the time until the first server is free. So is
whether its patience lasts. This form needs no events and no records, and is several times as fast
as a network's.
"""

import math
from typing import Self

import attrs
import numpy as np

from rareq import FAILED, GOAL, RUNNING, Array, ChangeOfMeasure, ImportanceFunction, Law, Random
from rareq import State as BaseState
from rareq_plugins.queues.playback import noting
from rareq_plugins.queues.playback.interface import Playing
from rareq_plugins.queues.playback.moments import MomentHeap, MomentRing

SERVICE = 1
"""The source of the service times, as in a network of one queue."""
PATIENCE = 2
"""The source of the patience times."""
ABOVE = 1 + 1e-12
"""A count is noted as this multiple of itself, since reaching a level is enough."""
_LOOKS_ALONG_LINE = 16
"""A gauge looks at about so many places in the line, however long that is."""
_FARTHEST = 4.0
"""A wait counts up to so many horizons. A stall far beyond them would stretch a guide's grid."""


@attrs.define
class QueueState(BaseState):
    """The future events of one queue's customers, from which their number follows.

    That number is exact while the line fits in `starts` and `exits`. Beyond that it may be too low,
    but never under their size.
    """

    ends: MomentHeap
    """When each busy server runs out of work."""
    starts: MomentRing
    """When service begins, for each waiting customer who will be served."""
    exits: MomentHeap
    """When each of the other waiting customers abandons."""
    time: float = 0.0
    row: int = 0
    room: float = 0.0
    record: float = 0.0
    """The most room that a cycle has used so far."""
    outcome: int = RUNNING
    is_spoilt: bool = False

    @classmethod
    def empty(cls, servers: int, places: int, is_impatient: bool) -> Self:
        """With so many `places` in the line."""
        line = MomentRing(np.zeros(places)), MomentHeap.of(places * is_impatient)
        return cls(MomentHeap.of(servers), *line)

    def status(self) -> int:
        return self.outcome

    def count(self) -> int:
        """The number of customers in the system."""
        return self.ends.size + self.starts.size + self.exits.size


@attrs.define(kw_only=True)
class OneQueue(Playing):
    """Row i has the gap `gaps[i]` and the service `durations[i]`, or else a draw from `service`.

    Times within `tie` of each other are one moment, at which services end first. A request that
    finds `room` customers is turned away. Each takes up `size`.
    """

    gaps: Array
    durations: Array
    tail_from: float
    """A draw that is longer than this takes the place of a row's own duration."""
    service: Law
    patience: Law
    is_impatient: bool
    servers: int
    room: int
    size: float
    noted: int
    """One of the constants of `noting`."""
    count_lost: bool
    """Whether a request that is turned away or gives up has missed the deadline."""
    tie: float
    rate: float
    """The arrival rate. It turns a time at the level into a share."""

    def step(self, state: QueueState, measure: ChangeOfMeasure, random: Random) -> None:  # type: ignore[override]
        self._pass_time(state, state.time + self.gaps[state.row])
        if self.noted == noting.CYCLE_PEAK and state.record > 0.0 and state.ends.size == 0:
            state.outcome = FAILED
            return
        is_served = state.count() < self.room and self._admit(state, measure, random)
        state.room = ABOVE * self.size * state.count()
        if self.noted == noting.ROOM_AT_ARRIVAL:
            self.outcomes.note(state.room, 1.0)
        elif self.noted == noting.LOSSES:
            self.outcomes.note_loss(0.0 if is_served else 1.0, 1.0)
        elif self.noted >= noting.WAITS and self.count_lost and not is_served:
            self.outcomes.note_missed(1.0)
        elif self.noted == noting.CYCLE_PEAK and state.room > state.record:
            self.outcomes.noted += state.record == 0.0
            self.outcomes.note_record(state.record, state.room)
            state.record = state.room
            state.outcome = GOAL if state.room > self.outcomes.threshold else RUNNING

    def _pass_time(self, state: QueueState, now: float) -> None:
        due = now + self.tie
        while min(state.starts.at(0), state.exits.times[0]) <= due:
            if state.starts.at(0) <= state.exits.times[0]:
                self._hold_until(state, min(state.starts.at(0), now))
                state.starts.drop_first()
            else:
                self._hold_until(state, min(state.exits.times[0], now))
                state.exits.drop_first()
        while state.ends.times[0] <= due:
            self._hold_until(state, min(state.ends.times[0], now))
            state.ends.drop_first()
        self._hold_until(state, now)
        state.time = now if state.ends.size else 0.0  # a clock that is set back keeps its digits

    def _hold_until(self, state: QueueState, time: float) -> None:
        if self.noted == noting.ROOM_OVER_TIME and time > state.time:
            self.outcomes.note(ABOVE * self.size * state.count(), self.rate * (time - state.time))
            state.time = time

    def _admit(self, state: QueueState, measure: ChangeOfMeasure, random: Random) -> bool:
        """Take the request in, and say whether it will be served."""
        is_free = state.ends.size < self.servers
        start = state.time if is_free else state.ends.times[0]
        wait = start - state.time
        if self.is_impatient and not is_free:
            patience = measure.draw(state, PATIENCE, self.patience, random)
            if patience < wait - self.tie:
                state.exits.add(state.time + patience)
                if not self.count_lost:
                    self._judge(patience, 0.0)
                return False
        duration = self.durations[state.row] if len(self.durations) else -1.0
        if not duration >= 0.0 or self.tail_from < math.inf:
            drawn = measure.draw(state, SERVICE, self.service, random)
            duration = duration if duration >= 0.0 and drawn <= self.tail_from else drawn
            self.outcomes.reweigh(measure)
        if is_free:
            state.ends.add(start + duration)
        else:
            state.starts.add(start)
            state.ends.replace_first(start + duration)
        self._judge(wait, duration)
        return True

    def _judge(self, wait: float, duration: float) -> None:
        """Note the request's wait or its response time, if that is what the question is about."""
        if self.noted == noting.WAITS:
            self.outcomes.note(wait - self.tie, 1.0)
        elif self.noted == noting.STAYS:
            self.outcomes.note(wait + duration - self.tie, 1.0)


@attrs.define
class QueueLoad(ImportanceFunction):
    """Gauge k is the work that falls within `horizons[k]`, from `delays[k]` after now.

    If `rates[k]` is not 0, it is a count: the peak of the line if requests came evenly at this
    rate, plus those who would come while the servers do the work that they then have, up to the
    horizon.
    """

    horizons: Array
    delays: Array
    rates: Array
    servers: int

    def score(self, state: QueueState) -> float:
        return self._work(state, state.time, math.inf)

    def summarize(self, state: QueueState, numbers: Array) -> None:
        for k in range(len(self.rates)):
            numbers[k] = self.gauge(state, k)

    def gauge(self, state: QueueState, k: int) -> float:
        """The value of gauge `k`."""
        rate, horizon = self.rates[k], self.horizons[k]
        if rate == 0.0:
            return self._work(state, state.time + self.delays[k], horizon)
        last = state.starts.at(state.starts.size - 1) if state.starts.size else state.time
        peak = self._peak(state, rate, _FARTHEST * horizon)
        return peak + rate * self._work(state, last, horizon) / self.servers

    def _peak(self, state: QueueState, rate: float, longest: float) -> float:
        waiting = state.starts.size
        peak, gone = float(waiting + state.exits.size), waiting - 1
        while gone >= 0:
            wait = min(state.starts.at(gone) - state.time, longest)
            peak = max(peak, waiting - gone + rate * wait)
            gone -= 1 + waiting // _LOOKS_ALONG_LINE
        return peak

    def _work(self, state: QueueState, since: float, horizon: float) -> float:
        work = 0.0
        for server in range(state.ends.size):
            work += min(max(state.ends.times[server] - since, 0.0), horizon)
        return work
