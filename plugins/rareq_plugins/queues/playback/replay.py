"""A log in its own order: once from an empty system, or round and round."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from rareq import FAILED, Array, Component, Identity, ImportanceFunction, Pilot, Random
from rareq_plugins.queues.playback.interface import COUNTED, Playback, Playing

_MOST_ROUNDS = 12
"""A log that has not repeated itself after this many rounds is taken to have no steady state."""
_SAME = 1e-9
"""Two rounds are the same if they agree to this relative tolerance, which allows for rounding."""
_EARNED = 0
"""The column of `_Replaying.totals` with the amount of the outcomes that are the event."""
_OUT_OF = 1
"""The column with the amount of all outcomes, by which that is divided."""
_PEAK = 2
"""The column with the highest outcome."""
_WORK = 3
"""The column with the work that is left at the end of the play."""
_SPOILT = 4
"""The column that is 1 if the state had too few records, so that the play must be repeated."""


@attrs.define
class _Replaying(Component):
    """Plays the log once for each row of `totals`. Each play starts empty, unless it `goes_on`.

    `earned_by[play, k]` gets the amount of the event among the rows before `ends[k]`.
    """

    state: Any  # a State that also has the fields that `Playing` lists
    playing: Playing
    load: ImportanceFunction
    random: Random
    goes_on: bool
    empty: Array
    occupancy: Array
    totals: Array
    ends: Array
    earned_by: Array
    plain: Identity = attrs.field(factory=Identity)

    def run(self) -> None:
        self.state.save(self.empty)
        outcomes = self.playing.outcomes
        for play in range(len(self.totals)):
            totals = self.totals[play]
            outcomes.earned[COUNTED], outcomes.peak, outcomes.noted = 0.0, 0.0, 0.0
            self._play(self.occupancy[min(play, len(self.occupancy) - 1)], self.earned_by[play])
            if not self.goes_on:
                self.playing.drain(self.state, self.plain, self.random)
            totals[_EARNED], totals[_OUT_OF] = outcomes.earned[COUNTED], outcomes.noted
            totals[_PEAK], totals[_SPOILT] = outcomes.peak, self.state.is_spoilt
            totals[_WORK] = self.load.score(self.state)
            if not self.goes_on:
                self.state.restore(self.empty)

    def _play(self, occupancy: Array, earned_by: Array) -> None:
        state, part = self.state, 0
        for row in range(len(occupancy)):
            while part < len(self.ends) and self.ends[part] <= row:
                earned_by[part] = self.playing.outcomes.earned[COUNTED]
                part += 1
            state.row = row
            self.playing.step(state, self.plain, self.random)
            if state.status() == FAILED:  # this row begins a cycle
                state.restore(self.empty)
                state.row = row
                self.playing.step(state, self.plain, self.random)
            occupancy[row] = state.room


@attrs.frozen(eq=False)
class Replay:
    """What some replays of a log found. Each array has an entry for each play.

    Attributes:
        occupancy: The room in use after each row. Plays that go on from each other keep only the
            last.
        shares: The share of the outcomes that are the event.
        peaks: The highest outcome.
        work: The work that is left at the end.
        part_shares: For each play, what each part of the log adds to its share.
    """

    occupancy: Array
    shares: Array
    peaks: Array
    work: Array
    part_shares: Array


def replay(
    playback_with: Callable[[int], Playback],
    plays: int,
    seed: int = 1,
    goes_on: bool = False,
    cuts: Sequence[int] = (),
) -> Replay:
    """Play a log in its own order, `plays` times.

    Args:
        playback_with: Builds the playback with this multiple of the usual records. The multiple is
            raised until the records are enough.
        plays: How often the log is played.
        seed: The seed of the random draws.
        goes_on: Whether each play starts where the last one ended, rather than empty.
        cuts: The rows, in rising order, at which the log's second and later parts begin.
    """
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
            ends=np.array(cuts, np.int64),
            earned_by=np.zeros((plays, len(cuts))),
        )
        done = Pilot().execute(replaying)
        if not done.totals[:, _SPOILT].any():
            break
        spare *= 4
    out_of = np.maximum(done.totals[:, _OUT_OF], 1e-300)
    shares, peaks = done.totals[:, _EARNED] / out_of, done.totals[:, _PEAK]
    earned = np.column_stack([np.zeros(plays), done.earned_by, done.totals[:, _EARNED]])
    by_part = np.diff(earned) / out_of[:, None]
    return Replay(done.occupancy.round(6), shares, peaks, done.totals[:, _WORK], by_part)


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
            arrays = found.shares, found.peaks, found.work, found.part_shares
            return Replay(found.occupancy, *(own[-1:] for own in arrays))
    return None
