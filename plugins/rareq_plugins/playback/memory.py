"""How many rows it takes a system to forget that it began empty.

One long path is played. At many points along it, a second path starts from empty and is handed the
same rows. It has caught up once it holds as much work as the first (a coupling time). Random
points would miss a lone long climb, so for each of the path's peaks it is also found how far back a
second path must start in order to reach it.
"""

from typing import Any

import attrs
import numpy as np

from rareq import Array, Component, Identity, Pilot, Random
from rareq_plugins.playback.averaging import Averaging
from rareq_plugins.playback.interface import Playable

_STRIDE = 4
"""The work is compared after every so many rows."""
_STARTS, _PEAKS = 200, 16
_LEAST_ROWS, _MOST_ROWS = 2**16, 2**23
_SEEN = 16
"""The long path must hold so many of the longest coupling time."""
_MARGIN = 2
"""The warm-up is this multiple of that time."""
_CAUGHT_UP, _NEAR_PEAK, _FOOT = 1 - 1e-6, 0.9, 0.1
_EFFORT = 2
"""The second paths together may play this many times the rows of the first."""


@attrs.define
class _Coupling(Component):
    state: Any
    playing: Any
    load: Any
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
        for look in range(len(self.work)):
            self.work[look] = self._play(look)
        self.spoilt[0], spent = self.state.is_spoilt, 0
        for _ in range(_STARTS):
            if spent < _EFFORT * len(self.work):
                looks = self._catch_up(int(self.random.uniform() * len(self.work)))
                self.longest[0] = max(self.longest[0], looks * _STRIDE)
                spent += looks
        if self.is_random:  # two paths with draws of their own would never meet at a peak
            self.is_averaged = True
            self.state.restore(self.empty)
            for look in range(len(self.work)):
                self.work[look] = self._play(look)
        part = len(self.work) // _PEAKS
        for number in range(_PEAKS):
            peak = number * part
            for look in range(number * part, (number + 1) * part):
                peak = look if self.work[look] > self.work[peak] else peak
            self.longest[0] = max(self.longest[0], self._climb(peak) * _STRIDE)

    def _climb(self, peak: int) -> int:
        """The looks back from a peak, but no further than to where the work was far less."""
        looks, foot = 1, peak
        while foot > 0 and self.work[foot] > _FOOT * self.work[peak]:
            foot -= 1
        while looks <= peak - foot:
            self.state.restore(self.empty)
            for look in range(peak + 1 - looks, peak):
                self._play(look)
            if self._play(peak) >= _NEAR_PEAK * self.work[peak]:
                break
            looks += 1 + looks // 2
        return looks

    def _play(self, look: int) -> float:
        for k in range(look * _STRIDE, (look + 1) * _STRIDE):
            self.state.row = self.played[k]
            if self.is_averaged:
                self.playing.step(self.state, self.averaging, self.random)
            else:
                self.playing.step(self.state, self.plain, self.random)
        return self.load.score(self.state)

    def _catch_up(self, first: int) -> int:
        self.state.restore(self.empty)
        look = first
        while look < len(self.work) and self._play(look) < _CAUGHT_UP * self.work[look]:
            look += 1
        return look + 1 - first


@attrs.frozen
class WarmUp:
    """The `rows` to play before counting. Unless it `is_sure`, the system had not settled."""

    rows: float
    is_sure: bool = True


def warm_up_of(model: Playable) -> WarmUp:
    """By ever longer paths, until one is long enough. No seed changes the outcome."""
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
        is_sure = _SEEN * longest <= length
        if is_sure or length == _MOST_ROWS:
            return WarmUp(max(_MARGIN * longest, playback.least_warm_up), is_sure)
        length = min(4 * length, _MOST_ROWS)
