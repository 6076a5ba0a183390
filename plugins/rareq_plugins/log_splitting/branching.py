"""The estimator: paths that branch at the log's jumps, and keep their weights in a window.

A path is looked at once in an interval of a few rows. If its weight times its value has fallen, it
plays roulette, and if that has grown, it is split. Each copy then either stays with the log or
jumps, in proportion to the two values, and its weight makes up for that choice. Where the log
decides everything, copies that stay would repeat each other, so they go on as one.

A long-run share is summed over A-cycles (Nicola, Shahabuddin, Heidelberger and Glynn 1993). The
recurrency set A holds the states of at most the median value. A run is one plain, nominal path.
From each of its visits to A, weighted paths go on until they are back in A.
"""

import math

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
_WIDTH = 2.0
"""A path is left alone while its weight times its value is within this factor of the target."""
_MOST_COPIES = 256.0
_PLACE, _JUMPS, _JUMP_WEIGHT, _STAYS, _STAY_WEIGHT = range(5)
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
    jump: float
    block: int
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
    staying: Array
    """The chance of no jump in so many rows."""
    _depth: int = 0
    _place: int = 0
    _weight: float = 1.0
    _stay: float = 0.0
    _stay_value: float = 0.0
    _value: float = 0.0

    @staticmethod
    def memory(width: int, gauges: int, thresholds: int) -> dict[str, Array]:
        """The arrays that a run works in, for states of this width."""
        depth = min(max(_PENDING_NUMBERS // width, 16), _MOST_PENDING)
        return {
            "totals": np.zeros((2, 3, thresholds)),
            "gauges": np.zeros(gauges),
            "nominal": np.zeros(width),
            "saved": np.zeros((depth, width)),
            "pending": np.zeros((depth, 5)),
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
            self._excursion(path)
            path.state.restore(self.nominal)
            self._place, self._weight = self._anywhere(path), 1.0
            path.transition.outcomes.account = PLAIN
            self._play(path, 1)
            while path.state.status() == RUNNING:
                self._plain_interval(path)
            path.state.restore(self.nominal)

    def _long_run(self, path: Path) -> None:
        self._place, self._weight, played = self._anywhere(path), 0.0, 0
        begin = self.warm_up * (1.0 + 0.5 * path.random.uniform())
        while played < begin:
            played += self._plain_interval(path)
        while played < begin + self.span:
            if self._look(path) <= self.usual:
                place = self._place
                path.state.save(self.nominal)
                self._excursion(path)
                path.state.restore(self.nominal)
                self._place = place
            path.transition.outcomes.account, self._weight = PLAIN, 1.0
            played += self._plain_interval(path)

    def _excursion(self, path: Path) -> None:
        """Follow a path of weight 1 and all its copies, the latest first."""
        path.transition.outcomes.account, self._weight = COUNTED, 1.0
        self._look(path)
        goes_on = self._branch(path)
        while goes_on or self._depth:
            if not goes_on:
                self._take_pending(path)
            goes_on = self._look(path) > self.usual and path.state.status() == RUNNING
            goes_on = goes_on and self._branch(path)

    def _look(self, path: Path) -> float:
        """The value of the path: that of staying for an interval, plus that of a jump in it."""
        self._gauge(path)
        self._stay, self._stay_value = 0.0, 0.0
        if self._place != ANYWHERE:
            self._stay = self.staying[self._length()]
            self._stay_value = self._stay * self.guide.value(self._place)
        self._value = self._stay_value + (1.0 - self._stay) * self.guide.jump_value
        return self._value

    def _gauge(self, path: Path) -> None:
        path.importance.summarize(path.state, self.gauges)
        self.guide.look(self.gauges)

    def _branch(self, path: Path) -> bool:
        """Decide on copies. A lone one is moved on at once, and several are left pending."""
        self.recorder.note(path.state, self.gauges, self._place, self._weight, path.random)
        stay, share = self._stay, 1.0 - self._stay_value / self._value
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
            self._move(path, jumps > 0.0, jump_weight + stay_weight)
            return True
        path.state.save(self.saved[self._depth])
        pending = self.pending[self._depth]
        pending[_PLACE], pending[_JUMPS], pending[_STAYS] = self._place, jumps, stays
        pending[_JUMP_WEIGHT], pending[_STAY_WEIGHT] = jump_weight, stay_weight
        self._depth += 1
        return False

    def _take_pending(self, path: Path) -> None:
        pending = self.pending[self._depth - 1]
        path.state.restore(self.saved[self._depth - 1])
        self._place, jumps = int(pending[_PLACE]), pending[_JUMPS] > 0.0
        pending[_JUMPS if jumps else _STAYS] -= 1.0
        if pending[_JUMPS] + pending[_STAYS] == 0.0:
            self._depth -= 1
        self._move(path, jumps, pending[_JUMP_WEIGHT if jumps else _STAY_WEIGHT])

    def _move(self, path: Path, jumps: bool, weight: float) -> None:
        """Go on to the next look, given that the log `jumps` before it, or does not."""
        self._weight = weight
        if not jumps:
            self._play(path, self._length())
            return
        if self._place != ANYWHERE:
            leaving = 1.0 - self.staying[self._length()]
            self._play(path, self._rows_before_jump(leaving * path.random.uniform()))
        self._gauge(path)
        self._place, ratio = self.guide.land(path.random)
        self._weight *= ratio
        self._finish_block(path)

    def _plain_interval(self, path: Path) -> int:
        """Go on to the next look with the true chances, and return the rows played."""
        length, draw = self._length(), path.random.uniform()
        if draw >= 1.0 - self.staying[length]:
            self._play(path, length)
            return length
        before = self._rows_before_jump(draw)
        self._play(path, before)
        self._place = self._anywhere(path)
        return before + self._finish_block(path)

    def _finish_block(self, path: Path) -> int:
        """Play the row of a landing, and on to where the guide has a value again."""
        self._play(path, 1)
        played = 1
        while self._place % self.block:
            if path.random.uniform() < self.jump:
                self._place = self._anywhere(path)
            self._play(path, 1)
            played += 1
        return played

    def _length(self) -> int:
        return min(self.interval - self._place % self.interval, self.guide.rows - self._place)

    def _rows_before_jump(self, chance: float) -> int:
        """The inverse of their distribution function."""
        rows = 0
        while 1.0 - self.staying[rows + 1] <= chance:
            rows += 1
        return rows

    def _anywhere(self, path: Path) -> int:
        return int(path.random.uniform() * self.guide.rows)

    def _play(self, path: Path, rows: int) -> None:
        state = path.state
        path.transition.outcomes.weight = self._weight
        for row in range(self._place, self._place + rows):
            if state.status() == RUNNING:
                state.row = row
                path.step()
        self._place = self._place + rows if self._place + rows < self.guide.rows else 0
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
