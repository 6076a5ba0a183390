"""The estimator: paths that branch at the log's jumps, and keep their weights in a window.

A path is looked at once in an interval of a few rows: at the row where the log's first jump in it
would come, if it has one. If the path's weight times its value has fallen, it plays roulette, and
if that has grown, it is split. Each copy then either jumps or stays with the log for the rest of
the interval, in proportion to the two values, and its weight makes up for that choice. Where the
log decides everything, copies that stay would repeat each other, so they go on as one.

A long-run share is summed over A-cycles (Nicola, Shahabuddin, Heidelberger and Glynn 1993). The
recurrency set A holds the states of lowest value. A run is one plain, nominal path.
From each of its visits to A, weighted paths go on until they are back in A.
"""

import math
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rareq import RUNNING, Array, Curve, Estimator, Path
from rareq_plugins.log_splitting.guide import Guide
from rareq_plugins.log_splitting.recorder import Recorder
from rareq_plugins.playback import COUNTED, PLAIN, Playback

SUM, SQUARES, HITS = range(3)
"""The rows of `totals[account]`. Its columns are the thresholds of the outcomes' grid."""
ANYWHERE = -1
"""The place of a cycle that has not begun. Its first row is a jump."""
_NO_JUMP = -1
_WIDTH = 2.0
"""A path is left alone while its weight times its value is within this factor of the target."""
_MOST_COPIES = 256.0
_PLACE, _LEFT, _JUMPS, _JUMP_WEIGHT, _STAYS, _STAY_WEIGHT = range(6)
"""The columns of `pending`: the copies of a saved state that have not been followed yet."""
_MOST_PENDING, _PENDING_NUMBERS = 1024, 2**20
"""With the stack full, a path is not split. That adds variance, and no bias."""


def curve_of(playback: Playback, totals: ArrayLike, runs: int) -> Curve:
    """From one account of `Branching.totals`."""
    sums, squares, hits = np.array(totals)
    return Curve(playback.playing.outcomes.thresholds(), sums, squares, hits, runs)


@attrs.define(kw_only=True)
class Branching(Estimator):
    """A run plays `warm_up` rows or a little more, and then counts for `span` rows or cycles."""

    profiled = "totals"

    guide: Guide
    recorder: Recorder
    stay: float
    """The chance of no jump in an interval."""
    interval: int
    warm_up: float
    span: int
    usual: float
    """The highest value in the recurrency set."""
    target: float
    is_random: bool
    is_cycle: bool
    totals: Array
    runs: Array = attrs.field(factory=lambda: np.zeros(3))
    """For a pilot: the runs, the sum of their estimates, and that of the squares."""
    gauges: Array
    nominal: Array
    saved: Array
    pending: Array
    _depth: int = 0
    _place: int = 0
    _left: int = 0
    """The rows of the interval that come after the look."""
    _weight: float = 1.0
    _stay_value: float = 0.0
    _value: float = 0.0

    @staticmethod
    def memory(width: int, gauges: int, thresholds: int) -> dict[str, Any]:
        """The arrays that a run works in, for states of this width."""
        depth = min(max(_PENDING_NUMBERS // width, 16), _MOST_PENDING)
        return {
            "totals": np.zeros((2, 3, thresholds)),
            "gauges": np.zeros(gauges),
            "nominal": np.zeros(width),
            "saved": np.zeros((depth, width)),
            "pending": np.zeros((depth, 6)),
        }

    def replicate(self, path: Path) -> float:
        outcomes = path.transition.outcomes
        if self.is_cycle:
            self._cycles(path)
        else:
            self._long_run(path)
        self._add_up(outcomes.sums)
        earned = outcomes.earned[COUNTED] / self.span
        self.runs[0] += 1.0
        self.runs[1] += earned
        self.runs[2] += earned * earned
        outcomes.earned[COUNTED] = 0.0
        return math.log(earned) if earned > 0.0 else -math.inf

    def _cycles(self, path: Path) -> None:
        path.state.save(self.nominal)
        for _ in range(self.span):
            self._place = ANYWHERE
            self._look(path)
            self._excursion(path)
            path.state.restore(self.nominal)
            path.transition.outcomes.account, self._weight = PLAIN, 1.0
            self._move(path, self._anywhere(path))
            while path.state.status() == RUNNING:
                self._plain_move(path)
            path.state.restore(self.nominal)

    def _long_run(self, path: Path) -> None:
        self._weight = 0.0
        played = self._move(path, self._anywhere(path))
        begin = (self.warm_up + 16.0 * self.interval) * (1.0 + 0.5 * path.random.uniform())
        while played < begin:
            played += self._plain_move(path)
        while played < begin + self.span:
            if self._look(path) <= self.usual:
                place, left = self._place, self._left
                path.state.save(self.nominal)
                self._excursion(path)
                path.state.restore(self.nominal)
                self._place, self._left = place, left
            path.transition.outcomes.account, self._weight = PLAIN, 1.0
            played += self._plain_move(path)

    def _excursion(self, path: Path) -> None:
        """Follow the path that was just looked at, and all its copies, the latest first."""
        path.transition.outcomes.account, self._weight = COUNTED, 1.0
        goes_on = self._branch(path)
        while goes_on or self._depth:
            if not goes_on:
                self._take_pending(path)
            goes_on = self._look(path) > self.usual and path.state.status() == RUNNING
            goes_on = goes_on and self._branch(path)

    def _look(self, path: Path) -> float:
        """The value of the path: that of staying, plus that of a jump."""
        self._gauge(path)
        self._stay_value, self._value = 0.0, self.guide.jump_value
        if self._place != ANYWHERE:
            self._stay_value = self.stay * self.guide.value(self._place) if self.stay else 0.0
            self._value = self._stay_value + (1.0 - self.stay) * self.guide.jump_value
        return self._value

    def _gauge(self, path: Path) -> None:
        path.importance.summarize(path.state, self.gauges)
        self.guide.look(self.gauges)

    def _branch(self, path: Path) -> bool:
        """Decide on copies. A lone one is moved on at once, and several are left pending."""
        self.recorder.note(path.state, self.gauges, self._place, self._weight, path.random)
        stay = 0.0 if self._place == ANYWHERE else self.stay
        share = 1.0 - self._stay_value / self._value
        copies = self._weight * self._value / self.target
        if copies * _WIDTH < 1.0:
            if path.random.uniform() >= copies:
                return False
            self._weight /= copies
        if copies < _WIDTH or self._depth == len(self.saved):
            copies = 1.0
        most = _MOST_COPIES if self.is_random else _MOST_COPIES / max(share, 1e-12)
        copies = np.floor(min(copies, most))
        jumps = np.floor(copies * share + path.random.uniform())
        stays = copies - jumps
        jump_weight = self._weight * (1.0 - stay) / (copies * share) if jumps > 0.0 else 0.0
        stay_weight = self._weight * stay / (copies * (1.0 - share)) if stays > 0.0 else 0.0
        if stays > 1.0 and not self.is_random:
            stays, stay_weight = 1.0, stays * stay_weight
        if jumps + stays == 1.0:
            self._go(path, jumps > 0.0, jump_weight + stay_weight)
            return True
        path.state.save(self.saved[self._depth])
        pending = self.pending[self._depth]
        pending[_PLACE], pending[_LEFT] = self._place, self._left
        pending[_JUMPS], pending[_STAYS] = jumps, stays
        pending[_JUMP_WEIGHT], pending[_STAY_WEIGHT] = jump_weight, stay_weight
        self._depth += 1
        return False

    def _take_pending(self, path: Path) -> None:
        pending = self.pending[self._depth - 1]
        path.state.restore(self.saved[self._depth - 1])
        self._place, self._left = int(pending[_PLACE]), int(pending[_LEFT])
        jumps = pending[_JUMPS] > 0.0
        if jumps:
            self._gauge(path)
        pending[_JUMPS if jumps else _STAYS] -= 1.0
        if pending[_JUMPS] + pending[_STAYS] == 0.0:
            self._depth -= 1
        self._go(path, jumps, pending[_JUMP_WEIGHT if jumps else _STAY_WEIGHT])

    def _go(self, path: Path, jumps: bool, weight: float) -> None:
        """Move a copy with this weight. If it `jumps`, it lands where the guide sends it."""
        landing, ratio = _NO_JUMP, 1.0
        if jumps:
            landing, ratio = self.guide.land(path.random)
        self._weight = weight * ratio
        self._move(path, landing)

    def _plain_move(self, path: Path) -> int:
        """Move with the true chances."""
        jumps = path.random.uniform() >= self.stay
        return self._move(path, self._anywhere(path) if jumps else _NO_JUMP)

    def _move(self, path: Path, landing: int) -> int:
        """Go on to the next look, and return the rows played."""
        rows = self._left
        if landing != _NO_JUMP:
            self._place, rows = landing, 1
        before = self._rows_before_jump(path.random.uniform())
        self._left = self.interval - before
        self._play(path, rows + before)
        return rows + before

    def _rows_before_jump(self, uniform: float) -> int:
        """Their law is geometric, given that there are fewer than an interval."""
        if not 0.0 < self.stay < 1.0:
            return 0
        rows = math.log(1.0 - uniform * (1.0 - self.stay)) / math.log(self.stay) * self.interval
        return min(int(rows), self.interval - 1)

    def _anywhere(self, path: Path) -> int:
        return int(path.random.uniform() * self.guide.rows)

    def _play(self, path: Path, rows: int) -> None:
        state = path.state
        path.transition.outcomes.weight = self._weight
        for _ in range(rows):
            if state.status() == RUNNING:
                state.row = self._place
                path.step()
            self._place = self._place + 1 if self._place + 1 < self.guide.rows else 0
        if state.is_spoilt:
            state.is_spoilt = False
            self.recorder.note_spoilt()
            path.abandon()

    def _add_up(self, sums: Array) -> None:
        """Add this run's estimate for each threshold to the totals, and clear the sums."""
        for account in range(2):
            totals, tail = self.totals[account], 0.0
            for k in range(totals.shape[1] - 1, -1, -1):
                tail += sums[account, k + 1] / self.span
                sums[account, k + 1] = 0.0
                if tail > 0.0:
                    totals[SUM, k] += tail
                    totals[SQUARES, k] += tail * tail
                    totals[HITS, k] += 1.0
