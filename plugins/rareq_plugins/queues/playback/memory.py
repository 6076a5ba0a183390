"""How many rows it takes a system to forget that it began empty.

One long path is played. At many points along it, a second path starts from empty and is handed the
same rows. It has caught up once it holds as much work as the first (a coupling time). Random
points would miss a lone long climb, so for each of the path's peaks it is also found how far back a
second path must start in order to reach it.
"""

from typing import Any

import attrs
import numpy as np

from rareq import Array, Component, Identity, ImportanceFunction, Pilot, Random
from rareq_plugins.queues.playback.averaging import Averaging
from rareq_plugins.queues.playback.interface import Playable, Playing

_STRIDE = 4
"""The work is compared after every so many rows."""
_STARTS = 200
"""The most second paths that start at random points. The longest of their coupling times counts."""
_PEAKS = 16
"""The long path is cut into this many equal parts, and the highest peak of each is examined."""
_LEAST_ROWS = 2**16
"""The long path has at least this many rows, so that a short log is played many times over."""
_MOST_ROWS = 2**23
"""It has at most this many, which bounds time and memory. The warm-up may then be unsure."""
_COUPLINGS_IN_PATH = 16
"""The result is trusted if the long path is this many times the longest coupling time."""
_MARGIN = 2
"""The warm-up is this multiple of that time, as a longer run may meet a longer one."""
_CAUGHT_UP = 1 - 1e-6
"""A second path has caught up at this share of the first one's work: all, but for rounding."""
_NEAR_PEAK = 0.9
"""A second path reaches a peak at this share of its work. It need not match it exactly."""
_FOOT_OF_PEAK = 0.1
"""The climb to a peak begins where the work was last at most this share of the peak's."""
_EFFORT = 2
"""The second paths together may play this many times the rows of the first."""


@attrs.define
class _Coupling(Component):
    """Finds the longest coupling time, in rows, and writes it to `longest[0]`.

    `played` holds the rows of the long path, and `work` its work at each checkpoint. There is one
    after every `_STRIDE` rows.
    """

    state: Any  # a State that also has the fields that `Playing` lists
    playing: Playing
    load: ImportanceFunction
    random: Random
    rows: int
    jump: float
    is_random: bool
    empty: Array
    played: Array
    work: Array
    longest: Array
    spoilt: Array
    averaging: Averaging
    is_averaged: bool = False
    plain: Identity = attrs.field(factory=Identity)

    def run(self) -> None:
        self.state.save(self.empty)
        row = int(self.random.uniform() * self.rows)
        for k in range(len(self.played)):
            row = row + 1 if row + 1 < self.rows else 0
            if self.random.uniform() < self.jump:
                row = int(self.random.uniform() * self.rows)
            self.played[k] = row
        for checkpoint in range(len(self.work)):
            self.work[checkpoint] = self._play(checkpoint)
        self.spoilt[0], spent = self.state.is_spoilt, 0
        for _ in range(_STARTS):
            if spent < _EFFORT * len(self.work):
                checkpoints = self._catch_up(int(self.random.uniform() * len(self.work)))
                self.longest[0] = max(self.longest[0], checkpoints * _STRIDE)
                spent += checkpoints
        if self.is_random:  # two paths with draws of their own would never meet at a peak
            self.is_averaged = True
            self.state.restore(self.empty)
            for checkpoint in range(len(self.work)):
                self.work[checkpoint] = self._play(checkpoint)
        part = len(self.work) // _PEAKS
        for number in range(_PEAKS):
            peak = number * part
            for checkpoint in range(number * part, (number + 1) * part):
                peak = checkpoint if self.work[checkpoint] > self.work[peak] else peak
            self.longest[0] = max(self.longest[0], self._climb(peak) * _STRIDE)

    def _climb(self, peak: int) -> int:
        """How many checkpoints before a peak an empty path must start in order to reach it.

        The search goes back no further than to the foot of the peak.
        """
        checkpoints, foot = 1, peak
        while foot > 0 and self.work[foot] > _FOOT_OF_PEAK * self.work[peak]:
            foot -= 1
        while checkpoints <= peak - foot:
            self.state.restore(self.empty)
            for checkpoint in range(peak + 1 - checkpoints, peak):
                self._play(checkpoint)
            if self._play(peak) >= _NEAR_PEAK * self.work[peak]:
                break
            checkpoints += 1 + checkpoints // 2
        return checkpoints

    def _play(self, checkpoint: int) -> float:
        """Play the rows of one checkpoint, and return the work in the system after them."""
        for k in range(checkpoint * _STRIDE, (checkpoint + 1) * _STRIDE):
            self.state.row = self.played[k]
            if self.is_averaged:
                self.playing.step(self.state, self.averaging, self.random)
            else:
                self.playing.step(self.state, self.plain, self.random)
        return self.load.score(self.state)

    def _catch_up(self, first: int) -> int:
        """How many checkpoints a path that starts empty at `first` takes to catch up."""
        self.state.restore(self.empty)
        checkpoint = first
        while (
            checkpoint < len(self.work)
            and self._play(checkpoint) < _CAUGHT_UP * self.work[checkpoint]
        ):
            checkpoint += 1
        return checkpoint + 1 - first


@attrs.frozen
class WarmUp:
    """The `rows` to play before counting. Unless it `is_sure`, the system had not settled."""

    rows: float
    is_sure: bool = True


def warm_up_of(model: Playable) -> WarmUp:
    """The model's warm-up, from ever longer paths until one is long enough. The seed is fixed."""
    length, spare = min(max(_LEAST_ROWS, model.playback().rows), _MOST_ROWS), 1
    while True:
        playback = model.playback(spare)
        coupling = _Coupling(
            playback.state,
            playback.playing,
            playback.load,
            Random(1),
            playback.rows,
            playback.jump,
            playback.is_random,
            averaging=Averaging.of(playback.queues),
            empty=np.zeros(playback.state.width()),
            played=np.zeros(length, np.int32),
            work=np.zeros(length // _STRIDE),
            longest=np.zeros(1),
            spoilt=np.zeros(1),
        )
        if (done := Pilot().execute(coupling)).spoilt[0]:
            spare *= 4
            continue
        longest = float(done.longest[0])
        is_sure = _COUPLINGS_IN_PATH * longest <= length
        if is_sure or length == _MOST_ROWS:
            return WarmUp(max(_MARGIN * longest, playback.least_warm_up), is_sure)
        length = min(4 * length, _MOST_ROWS)
