"""The estimator: paths that branch at the log's jumps, and keep their weights in a window.

A path is looked at once in a resampling interval of a few rows: at the row where the log's first
jump in it would come, if it has one. If the path's weight times its value has fallen, it plays
Russian roulette, and if that has grown, it is split. Each copy then either jumps or stays with the
log for the rest of the interval, in proportion to the two values, and its weight makes up for that
choice. Where the log decides everything, copies that stay would repeat each other, so they go on as
one.

A long-run share is summed over A-cycles (Nicola, Shahabuddin, Heidelberger and Glynn 1993). The
recurrency set A holds the states of lowest value. A run is one plain, nominal path.
From each of its visits to A, weighted paths go on until they are back in A.
"""

import math
from typing import TypedDict

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rareq import RUNNING, Array, Curve, Estimator, Path
from rareq_plugins.methods.log_splitting.guide import Guide
from rareq_plugins.methods.log_splitting.recorder import Recorder
from rareq_plugins.queues.playback import COUNTED, PLAIN, Deepening, Playback

SUM = 0
"""The row of `totals[account]` with the sum of the runs' estimates, for each threshold."""
SQUARES = 1
"""The row with the sum of their squares."""
HITS = 2
"""The row that counts the runs whose estimate is over 0."""

RUN_COUNT = 0
"""The entry of `runs` that counts them."""
_RUN_SUM = 1
"""The entry with the sum of their estimates, at the threshold that was asked for."""
_RUN_SQUARES = 2
"""The entry with the sum of the squares of those."""

_PLACE = 0
"""The column of `pending` with a saved state's place in the log."""
_LEFT = 1
"""The column with the rows that are left of its interval."""
_JUMPS = 2
"""The column that counts its waiting copies that will jump."""
_JUMP_WEIGHT = 3
"""The column with the weight of each copy that jumps."""
_STAYS = 4
"""The column that counts its waiting copies that will stay with the log."""
_STAY_WEIGHT = 5
"""The column with the weight of each copy that stays."""

ANYWHERE = -1
"""The place of a cycle that has not begun. Its first row is a jump."""
_NO_JUMP = -1
"""The landing row of a copy that stays with the log."""
_WINDOW = 2.0
"""A path is left alone while its weight times its value is within this factor of the target."""
_MOST_COPIES = 256.0
"""The most copies to follow from one split. It is high, as a jump can raise the value manyfold."""
_PENDING_NUMBERS = 2**20
"""The floats in the stack of saved states, which is 8 MB."""
_MOST_PENDING = 1024
"""The most states on that stack. When it is full a path is not split, which adds no bias."""
_FEWEST_PENDING = 16
"""The stack holds so many states however large they are, so that paths can still be split."""


def curve_of(playback: Playback, totals: ArrayLike, runs: int) -> Curve:
    """The probability at each threshold, from one account of `Branching.totals`."""
    sums, squares, hits = np.array(totals)
    return Curve(playback.playing.outcomes.thresholds(), sums, squares, hits, runs)


class _Memory(TypedDict):
    """The fields of `Branching` that a run works in."""

    totals: Array
    gauges: Array
    nominal: Array
    saved: Array
    pending: Array


@attrs.define(kw_only=True)
class Branching(Estimator):
    """The estimator of log splitting. A run warms up, and then counts for `span` rows or cycles.

    Attributes:
        guide: The importance function.
        recorder: Keeps a sample of the paths, in a pilot.
        stay: The chance of no jump in an interval.
        interval: The rows in a resampling interval.
        warm_up: The least number of rows to play before any are counted.
        span: The rows or cycles that a run counts.
        recurrency_bound: The highest value in the recurrency set.
        target: The weight times value that a path should have.
        is_random, is_cycle: As `Playback` describes them.
        totals: For each account, the rows `SUM`, `SQUARES` and `HITS`.
        runs: For a pilot: the runs, the sum of their estimates, and that of the squares.
        gauges: The gauges of the state that was last looked at.
        nominal: The nominal path's state, saved while an A-cycle is followed.
        saved: A stack of states whose copies are waiting.
        pending: A row for each of those, with the columns `_PLACE` to `_STAY_WEIGHT`.
    """

    profiled = "totals"

    guide: Guide
    recorder: Recorder
    stay: float
    interval: int
    warm_up: float
    span: int
    recurrency_bound: float
    target: float
    is_random: bool
    is_cycle: bool
    totals: Array
    runs: Array = attrs.field(factory=lambda: np.zeros(3))
    gauges: Array
    nominal: Array
    saved: Array
    pending: Array
    _stack_size: int = 0
    _place: int = 0
    _left: int = 0
    """The rows of the interval that come after the look."""
    _weight: float = 1.0
    _stay_value: float = 0.0
    _value: float = 0.0

    @staticmethod
    def memory(width: int, gauges: int, thresholds: int) -> _Memory:
        """The arrays that a run works in, for states of this width."""
        frames = min(max(_PENDING_NUMBERS // width, _FEWEST_PENDING), _MOST_PENDING)
        return {
            "totals": np.zeros((2, 3, thresholds)),
            "gauges": np.zeros(gauges),
            "nominal": np.zeros(width),
            "saved": np.zeros((frames, width)),
            "pending": np.zeros((frames, 6)),
        }

    def replicate(self, path: Path) -> float:
        outcomes = path.transition.outcomes
        if self.is_cycle:
            self._cycles(path)
        else:
            self._long_run(path)
        self._add_up(outcomes.sums)
        earned = outcomes.earned[COUNTED] / self.span
        self.runs[RUN_COUNT] += 1.0
        self.runs[_RUN_SUM] += earned
        self.runs[_RUN_SQUARES] += earned * earned
        outcomes.earned[COUNTED] = 0.0
        return math.log(earned) if earned > 0.0 else -math.inf

    def _cycles(self, path: Path) -> None:
        """Run `span` busy cycles from the start, each once with splitting and once plainly."""
        path.state.save(self.nominal)
        for _ in range(self.span):
            self._place = ANYWHERE
            self._look(path)
            self._follow_a_cycle(path)
            path.state.restore(self.nominal)
            path.transition.outcomes.account, self._weight = PLAIN, 1.0
            self._move(path, self._anywhere(path))
            while path.state.status() == RUNNING:
                self._plain_move(path)
            path.state.restore(self.nominal)

    def _long_run(self, path: Path) -> None:
        """Play the nominal path, and follow an A-cycle from each of its visits to A."""
        self._weight = 0.0
        played = self._move(path, self._anywhere(path))
        begin = (self.warm_up + 16.0 * self.interval) * (1.0 + 0.5 * path.random.uniform())
        while played < begin:
            played += self._plain_move(path)
        while played < begin + self.span:
            if self._look(path) <= self.recurrency_bound:
                place, left = self._place, self._left
                path.state.save(self.nominal)
                self._follow_a_cycle(path)
                path.state.restore(self.nominal)
                self._place, self._left = place, left
            path.transition.outcomes.account, self._weight = PLAIN, 1.0
            played += self._plain_move(path)

    def _follow_a_cycle(self, path: Path) -> None:
        """Follow the path that was just looked at, and all its copies, the latest first."""
        path.transition.outcomes.account, self._weight = COUNTED, 1.0
        goes_on = self._branch(path)
        while goes_on or self._stack_size:
            if not goes_on:
                self._take_pending(path)
            goes_on = self._look(path) > self.recurrency_bound and path.state.status() == RUNNING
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
        if copies * _WINDOW < 1.0:
            if path.random.uniform() >= copies:
                return False
            self._weight /= copies
        if copies < _WINDOW or self._stack_size == len(self.saved):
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
        path.state.save(self.saved[self._stack_size])
        pending = self.pending[self._stack_size]
        pending[_PLACE], pending[_LEFT] = self._place, self._left
        pending[_JUMPS], pending[_STAYS] = jumps, stays
        pending[_JUMP_WEIGHT], pending[_STAY_WEIGHT] = jump_weight, stay_weight
        self._stack_size += 1
        return False

    def _take_pending(self, path: Path) -> None:
        pending = self.pending[self._stack_size - 1]
        path.state.restore(self.saved[self._stack_size - 1])
        self._place, self._left = int(pending[_PLACE]), int(pending[_LEFT])
        jumps = pending[_JUMPS] > 0.0
        if jumps:
            self._gauge(path)
        pending[_JUMPS if jumps else _STAYS] -= 1.0
        if pending[_JUMPS] + pending[_STAYS] == 0.0:
            self._stack_size -= 1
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
        """Draw the rows before a jump: geometric, given that they are fewer than an interval."""
        if not 0.0 < self.stay < 1.0:
            return 0
        rows = math.log(1.0 - uniform * (1.0 - self.stay)) / math.log(self.stay) * self.interval
        return min(int(rows), self.interval - 1)

    def _anywhere(self, path: Path) -> int:
        return int(path.random.uniform() * self.guide.rows)

    def _play(self, path: Path, rows: int) -> None:
        state, outcomes = path.state, path.transition.outcomes
        outcomes.weight = self._weight
        measure: Deepening = path.measure  # type: ignore[assignment]
        measure.is_on = outcomes.account == COUNTED and self._weight > 0.0
        for _ in range(rows):
            if state.status() == RUNNING:
                state.row = self._place
                path.step()
            self._place = self._place + 1 if self._place + 1 < self.guide.rows else 0
        self._weight = outcomes.weight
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
