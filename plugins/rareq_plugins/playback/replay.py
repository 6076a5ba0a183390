"""A log in its own order: once from an empty system, or round and round."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from rareq import FAILED, Array, Component, Identity, Pilot, Random
from rareq_plugins.playback.interface import COUNTED, Playback

_MOST_ROUNDS = 12
_SAME = 1e-9
_EARNED, _OUT_OF, _PEAK, _WORK, _SPOILT = range(5)
"""The columns of `_Replaying.totals`."""


@attrs.define
class _Replaying(Component):
    """Each play starts empty, unless it `goes_on` from the one before."""

    state: Any
    playing: Any
    load: Any
    random: Random
    goes_on: bool
    empty: Array
    occupancy: Array
    totals: Array
    plain: Identity = attrs.field(factory=Identity)

    def run(self) -> None:
        self.state.save(self.empty)
        outcomes = self.playing.outcomes
        for play in range(len(self.totals)):
            totals = self.totals[play]
            outcomes.earned[COUNTED], outcomes.peak, outcomes.noted = 0.0, 0.0, 0.0
            self._play(self.occupancy[min(play, len(self.occupancy) - 1)])
            if not self.goes_on:
                self.playing.drain(self.state, self.plain, self.random)
            totals[_EARNED], totals[_OUT_OF] = outcomes.earned[COUNTED], outcomes.noted
            totals[_PEAK], totals[_SPOILT] = outcomes.peak, self.state.is_spoilt
            totals[_WORK] = self.load.score(self.state)
            if not self.goes_on:
                self.state.restore(self.empty)

    def _play(self, occupancy: Array) -> None:
        state = self.state
        for row in range(len(occupancy)):
            state.row = row
            self.playing.step(state, self.plain, self.random)
            if state.status() == FAILED:  # this row begins a cycle
                state.restore(self.empty)
                state.row = row
                self.playing.step(state, self.plain, self.random)
            occupancy[row] = state.room


@attrs.frozen(eq=False)
class Replay:
    """For each play: the `occupancy` after each row, the `shares` of the event, the `peaks` of the
    outcome, and the `work` that is left at its end.
    """

    occupancy: Array
    shares: Array
    peaks: Array
    work: Array


def replay(
    playback_with: Callable[[int], Playback], plays: int, seed: int = 1, goes_on: bool = False
) -> Replay:
    """`playback_with` takes the spare records, which are doubled until they are enough."""
    spare = 1
    while True:
        playback = playback_with(spare)
        replaying = _Replaying(
            playback.state,
            playback.playing,
            playback.load,
            Random(seed),
            goes_on,
            empty=np.zeros(playback.state.width()),
            occupancy=np.zeros((1 if goes_on else plays, playback.rows)),
            totals=np.zeros((plays, 5)),
        )
        done = Pilot().execute(replaying)
        if not done.totals[:, _SPOILT].any():
            break
        spare *= 4
    out_of = np.maximum(done.totals[:, _OUT_OF], 1e-300)
    shares, peaks = done.totals[:, _EARNED] / out_of, done.totals[:, _PEAK]
    return Replay(done.occupancy.round(6), shares, peaks, done.totals[:, _WORK])


def steady_replay(playback_with: Callable[[int], Playback]) -> Replay | None:
    """The last of some rounds of a log that leaves nothing to chance; None unless they repeat."""
    for rounds in (4, _MOST_ROUNDS):
        found = replay(playback_with, rounds, goes_on=True)
        is_same = all(
            math.isclose(own[-1], own[-k], rel_tol=_SAME)
            for own in (found.shares, found.peaks, found.work)
            for k in (2, 3)
        )
        if is_same:
            return Replay(found.occupancy, found.shares[-1:], found.peaks[-1:], found.work[-1:])
    return None
