"""Answers that depend on time: a chance within a horizon, and a ratio over whole rounds.

Time is cut into stretches, and a stretch into spans that are alike. A run plays one span of each
stretch, picked at random, after a warm-up. So its cost does not grow with the number of spans.
Within a span it sums over the A-cycles that begin there, as a batch does in a steady state.

Under a horizon, the first stretch is the path's own start. A path ends when it first earns, and one
that does so in a warm-up begins again. What a span gives is then the chance of the event in it, for
a path that has lasted so far.
"""

import math
from typing import Any

import attrs
import numpy as np

from rareq.interfaces.component import Array
from rareq.interfaces.estimator import Estimator
from rareq.interfaces.measure import ChangeOfMeasure, Identity
from rareq.interfaces.path import Path
from rareq.interfaces.random import Random
from rareq.interfaces.state import State
from rareq.interfaces.steady import Batch, Excursion

OPENS = 0
"""The column of `stretches` with the moment at which the path to its first span begins."""
WARM_UP = 1
"""The time from then to that span. It is 0 for a path's own start."""
LENGTH = 2
"""The length of a span."""
SPANS = 3
"""The spans in a row."""
ROUNDS = 4
"""The rounds in which the stretch recurs."""

_MOST_WARM_UPS = 200
"""If so many in a row all meet the event, it is taken to be certain."""


@attrs.define
class FirstPassage(Excursion):
    """An A-cycle under a horizon. It is worth 1 if it earns anything."""

    def step(self, state: Any, measure: ChangeOfMeasure, random: Random) -> None:
        state._is_first = False
        Excursion.step(self, state, measure, random)

    def log_payoff(self, path: Path) -> float:
        return 0.0


@attrs.define(kw_only=True)
class PlainSpans(Estimator):
    """Plain simulation. A run is the sum over all spans, over `per`.

    Attributes:
        stretches: A row for each, with the columns `OPENS` to `ROUNDS`.
        origin: Room to keep the start in.
        periods: What the present run has given for each period.
        sums: Over all runs: each stretch's part, the part of the spans' later halves, each
            period's part, the squares of those, and each period's part of the path's own start.
    """

    profiled = "sums"
    stretches: Array
    round: float
    horizon: float
    per: float
    origin: State
    periods: Array
    sums: Array
    plain: Identity = attrs.field(factory=Identity)
    _parts: Array = attrs.field(
        default=attrs.Factory(lambda self: np.zeros(len(self.stretches) + 1), takes_self=True)
    )

    def replicate(self, path: Path) -> float:
        count, total = len(self.stretches), -math.inf
        self.origin._assign(path._start)
        first = int(path.random.uniform() * count)  # a pilot may stop within a run
        for turn in range(count):
            number = (first + turn) % count
            self._add_to_start(number, -1.0)
            total = np.logaddexp(total, self._stretch(path, number))
            self._add_to_start(number, 1.0)
        path._start._assign(self.origin)
        self._add_run()
        return total

    def played(self) -> float:
        """The length of a run's spans together. For use from Python."""
        return float(self.stretches[:, LENGTH].sum())

    def _add_to_start(self, number: int, sign: float) -> None:
        """What `periods` has after the start's stretch, less what it had before, is that one's."""
        first = len(self.sums) - len(self.periods)
        for at in range(len(self.periods) * (self.stretches[number, WARM_UP] == 0.0)):
            self.sums[first + at] += sign * self.periods[at]

    def _add_run(self) -> None:
        parts, periods = len(self._parts), len(self.periods)
        for at in range(parts):
            self.sums[at] += self._parts[at]
            self._parts[at] = 0.0
        for at in range(periods):
            self.sums[parts + at] += self.periods[at]
            self.sums[parts + periods + at] += self.periods[at] ** 2
            self.periods[at] = 0.0

    def _stretch(self, path: Path, number: int) -> float:
        """The log of the stretch's part."""
        own, random, state = self.stretches[number], path.random, path.state
        opens = own[OPENS] + own[LENGTH] * np.floor(random.uniform() * own[SPANS])
        opens += self.round * np.floor(random.uniform() * own[ROUNDS])
        weight = own[SPANS] * own[ROUNDS] / self.per
        # A fixed warm-up would meet any rhythm of the model's own at one phase.
        more = 0.5 * own[WARM_UP] * (random.uniform() + random.uniform()) * (self.round == 0.0)
        warm_up = own[WARM_UP] + more
        if not self._warm_up(path, opens - more, warm_up):
            state.add_periods(self.periods, weight)
            self._parts[number] = weight
            return math.log(weight)
        is_start, middle = warm_up == 0.0, warm_up + 0.5 * own[LENGTH]
        state._is_first = is_start
        earlier = self._play(path, middle, weight)
        later = self._play(path, warm_up + own[LENGTH], weight)
        total = np.logaddexp(earlier, later)
        self._parts[number] = math.exp(total)
        self._parts[len(self.stretches)] += 0.0 if is_start else math.exp(later)
        return total

    def _warm_up(self, path: Path, opens: float, length: float) -> bool:
        """Bring the path to the start of a span. False if the event always comes first."""
        state = path.state
        for _ in range(_MOST_WARM_UPS):
            state._assign(self.origin)
            state._horizon = self.horizon - opens
            if length > 0.0:
                state.begin_at(opens)
            while state.exposure < length and not state.has_ended():
                self._step(path)
            if state.earned == 0.0 or self.horizon == math.inf:
                self._forget(path)
                return True
        return False

    def _step(self, path: Path) -> None:
        path.count_event()
        path.transition.step(path.state, self.plain, path.random)

    def _forget(self, path: Path) -> None:
        path.state.add_periods(self.periods, 0.0)
        path.state.earned = 0.0

    def _play(self, path: Path, end: float, weight: float) -> float:
        """The log of `weight` times what is earned by the steps that begin before `end`."""
        state = path.state
        if state.has_ended():
            return -math.inf
        while state.exposure < end and not state.has_ended():
            self._step(path)
        if state.earned == 0.0 or state.time_left() < 0.0:
            return -math.inf
        state.add_periods(self.periods, weight)
        if self.horizon < math.inf:
            return math.log(weight)
        earned, state.earned = state.earned, 0.0
        return math.log(weight * earned)


@attrs.define(kw_only=True)
class Spans(PlainSpans):
    """`batch` starts the A-cycles. The start of a path begins one, whether or not it is in A."""

    batch: Batch

    def peak_particles(self) -> int:
        return self.batch.peak_particles()

    def _play(self, path: Path, end: float, weight: float) -> float:
        state, batch, total = path.state, self.batch, -math.inf
        while state.exposure < end and not state.has_ended():
            if state.earned > 0.0:
                self._forget(path)
            chance = 1.0 if state._is_first else batch.chance_to_start(path)
            if chance > 0.0:
                total = np.logaddexp(total, batch.branch(path) + math.log(weight / chance))
                batch.each.add_periods(self.periods, weight / chance)
            self._step(path)
        return total
