"""Weight windows: keep each path near its bin's target weight, by splitting and Russian roulette.

The inverse of a target is the bin's importance, plus a part that gives every bin some paths. A
pilot counts the weight in each bin as it goes, so that part alone drives it into ever rarer bins
(Prellberg and Krawczyk 2004).
"""

import math
from typing import Any

import attrs

from rareq import FAILED, GOAL, RUNNING, Array, Estimator, Path
from rareq_plugins.methods.guided.flows import Flows
from rareq_plugins.methods.guided.grid import START, UNKNOWN, Grid
from rareq_plugins.methods.guided.leaps import SURPRISE
from rareq_plugins.methods.guided.tables import (
    AWAY,
    BONUS,
    DEFENSIVE_RATE,
    EARNED,
    EXITS,
    IMPORTANCE,
    LOG_EMPHASIS,
    MASS,
    OUTINGS,
    REGION,
    RUNS,
    SQUARES,
    STAGE_EVENTS,
    STAGE_RUNS,
    STARTS,
    SUM,
    VALUE,
    VISITS,
)
from rareq_plugins.methods.guided.trail import INTERVALS
from rareq_plugins.methods.roulette import Roulette

_WEIGHT = 0
"""The column of `frames` with the weight of each copy of a saved state."""
_BIN = 1
"""The column with the saved state's bin."""
_MAINS = 2
"""The column that counts the main samples that have yet to start from it."""
_DEFENSIVES = 3
"""The column that counts the defensive samples that have yet to start from it."""
_LENGTH = 4
"""The column with the length of the trail when the state was saved."""
_SHARE = 5
"""The column with a copy's weight over its target."""
_RATE = 6
"""The column with the defensive samples that were expected for each main sample."""
_COPIES = 7
"""The column with the number of main samples in all."""
_LUCK = 8
"""The column with the luck that they share out."""
_THINNING = 9
"""The column with their `thinning`."""
_LEAST_MASS = 10
"""The column with their `least_mass`."""
FRAME_COLUMNS = 11
"""The width of `frames`."""

SHORT_INTERVAL = 3
"""The events in a short resampling interval, over which the cost of finding a bin is spread."""
HIGH_DEFENSIVE_RATE = 0.5
"""From this rate on, the event is taken to come by a deep draw: intervals are short and
untilted."""
_STAYING = 0.125
"""An interval within one bin adds only this share of its weight to the mass, as it is no new
visit."""
_COMMON_SHARE = 2e-4
"""A bin is in the recurrency set only if over this share of the runs start in it."""
_OUTWEIGHS = 10.0
"""A path far outweighs all that came to a bin before, if it has this many times their mass."""
_EXITS_TO_KNOW = 20
"""Until so many paths have left a bin, none plays roulette there, lest the bin stay unknown."""
_EARNING_STAY = 0.02
"""An interval that earns and stays counts for this much of an exit, as a stall may be endless."""
_WINDOW = 2.5
"""A weight is left alone within this factor of its target, since the targets are only estimates."""
_MOST_COPIES = 20
"""The most copies from one split, so that one wrong target cannot flood a run."""
_MOST_EVENTS = 500_000_000
"""A run is abandoned after so many events. That is a last resort, as it spoils the result."""


@attrs.define(eq=False)
class Windows(Estimator):
    """The estimator of guided splitting. One run follows a path and all its copies, depth first.

    Attributes:
        grid: Finds a state's bin.
        flows: Sums the weight that moves between bins, in a pilot.
        bins: A row for each bin, with the columns `IMPORTANCE` to `VISITS`.
        totals: The entries `RUNS` to `STAGE_EVENTS`.
        flat: The paths that each bin gets in a run whatever its importance.
        crowd: The most paths that a bin should get in a run.
        floor: The least target weight.
        unit: About the answer. It keeps the squares in `totals` from underflowing.
        interval: The events in a resampling interval.
        long_interval: The same, in a bin whose value is at least `assured`.
        least_interval: The fewest, which is more than 1 if a state is dear to copy.
        assured: From this value on, the event is at hand, and no quick climb is left to miss.
        event_allowance: Past so many events a run thins its paths out, so that a poor guide cannot
            make it endless.
        is_learning: Whether this is a pilot.
        states: A stack of saved states whose copies are waiting.
        frames: A row for each of those, with the columns `_WEIGHT` to `_LEAST_MASS`.
        roulette: Plays the windows' games.
        stack_size: The number of states on the stack.
        weight: The present path's weight.
        share: That weight over its target.
        thinning: The paths that this one stands for, since the run passed its allowance. It is a
            further factor on the weight, which the windows do not see.
        least_mass: Stands in for a bin's mass, once the path has outweighed all that the pilot saw
            in a bin.
        bin: The present path's bin, or -1 if it has ended.
        defensive_rate: The defensive samples expected for each main sample of this interval.
        is_defensive: Whether the present interval is a defensive sample.
    """

    grid: Grid
    flows: Flows
    bins: Array
    totals: Array
    flat: float
    crowd: float
    floor: float
    unit: float
    interval: int
    long_interval: int
    least_interval: int
    assured: float
    event_allowance: float
    is_learning: bool
    states: Array
    frames: Array
    roulette: Roulette
    stack_size: int = 0
    weight: float = 0.0
    share: float = 0.0
    thinning: float = 1.0
    least_mass: float = 0.0
    bin: int = 0
    defensive_rate: float = 0.0
    is_defensive: bool = False

    def replicate(self, path: Path) -> float:
        measure: Any = path.measure
        trail, began = measure.stream.trail, path.events
        if path.state.status() != RUNNING:
            return self._log_payoff(path) if path.state.status() == GOAL else -math.inf
        self.totals[RUNS] += self.is_learning
        self.totals[STAGE_RUNS] += self.is_learning
        if not self._may_start(path):
            return -math.inf
        self.stack_size = 0
        self.weight = 1.0
        self.share = 1.0
        self.thinning = 1.0
        self.least_mass = 0.0
        self.bin = START
        self.roulette.begin(path.random)
        trail.earned = 0.0
        copies = 1
        while self._next(path, copies):
            wanted = ((path.events - began) / self.event_allowance) ** 2
            copies = self._run_interval(path) if self._outlasts_thinning(path, wanted) else 0
            if path.events - began > _MOST_EVENTS:
                path.abandon()
                break
        if self.is_learning:
            trail.back_to(0)
            self.totals[STAGE_EVENTS] += path.events - began
            self.totals[SUM] += trail.earned / self.unit
            self.totals[SQUARES] += min(trail.earned / self.unit, 1e100) ** 2
        return math.log(trail.earned) if trail.earned > 0.0 else -math.inf

    def mean_events(self) -> float | None:
        """That of the pilot's last stage. In a stage itself the guide is new, so it is unknown."""
        runs, events = self.totals[[STAGE_RUNS, STAGE_EVENTS]].tolist()
        return events / runs if runs else None

    def _outlasts_thinning(self, path: Path, wanted: float) -> bool:
        """This game depends on what other paths have cost, so it leaves `roulette` out."""
        if wanted <= _WINDOW * self.thinning:
            return True
        chance, self.thinning = self.thinning / wanted, wanted
        return path.random.uniform() < chance

    def _next(self, path: Path, copies: int) -> bool:
        """Set up the next interval, of this path or else of a waiting one. False if none is
        left."""
        measure: Any = path.measure
        trail, has_room = measure.stream.trail, self.stack_size < len(self.frames)
        if copies:
            if self.roulette.is_stratified and not has_room and not self.is_learning:
                path.abandon()
            least = self.bins[START, DEFENSIVE_RATE] * min(self.weight, 1.0)
            self.defensive_rate = max(self.bins[self.bin, DEFENSIVE_RATE], least) * has_room
            self.is_defensive = False
            defensives = int(self.defensive_rate * copies + path.random.uniform())
            if copies + defensives == 1:
                return True
            path.state.save(self.states[self.stack_size])
            frame = self.frames[self.stack_size]
            frame[_WEIGHT], frame[_BIN], frame[_SHARE] = self.weight, self.bin, self.share
            frame[_MAINS], frame[_DEFENSIVES], frame[_LENGTH] = copies, defensives, trail.length
            frame[_RATE], frame[_COPIES] = self.defensive_rate, copies
            frame[_LUCK] = self.roulette.luck
            frame[_THINNING], frame[_LEAST_MASS] = self.thinning, self.least_mass
            self.stack_size += 1
        elif self.stack_size == 0:
            return False
        else:
            frame = self.frames[self.stack_size - 1]
            path.state.restore(self.states[self.stack_size - 1])
            self.weight, self.bin, self.share = frame[_WEIGHT], int(frame[_BIN]), frame[_SHARE]
            self.thinning, self.least_mass = frame[_THINNING], frame[_LEAST_MASS]
            trail.back_to(int(frame[_LENGTH]))
        self.defensive_rate, self.is_defensive = frame[_RATE], frame[_DEFENSIVES] > 0.0
        frame[_DEFENSIVES if self.is_defensive else _MAINS] -= 1.0
        if self.is_defensive:
            self.roulette.begin(path.random)
        else:
            self.roulette.inherit(
                frame[_LUCK], int(frame[_MAINS]), int(frame[_COPIES]), path.random
            )
        self.stack_size -= frame[_MAINS] == 0.0
        return True

    def _run_interval(self, path: Path) -> int:
        """Run one resampling interval. Returns how many paths this one then becomes."""
        measure: Any = path.measure
        stream, source = measure.stream, self.bin
        needs_deep_draw = self.defensive_rate >= HIGH_DEFENSIVE_RATE
        events = self._interval_in(source)
        events = min(events, SHORT_INTERVAL) if needs_deep_draw else events
        stream.begin(
            0 if needs_deep_draw else int(self.bins[source, REGION]), self.is_defensive, events
        )
        if self.is_learning:
            stream.trail.bin, stream.trail.is_waiting = source, self._is_assured(source)
            stream.trail.note(INTERVALS, 1.0 - self.is_defensive, 1.0 * self.is_defensive)
        status, earned, first, began = RUNNING, 0.0, stream.trail.length, path.events
        for _ in range(events):
            status = path.step()
            if status != RUNNING:
                status, more = self._collect(path, status)
                earned += more
            if status != RUNNING or stream.deep > 0.0:
                break
        factor, before = stream.factor(self.defensive_rate), self.thinning * self.weight
        stream.rest()
        self._credit_periods(before * factor)
        if factor == 0.0:
            return 0
        if status == GOAL:
            earned += math.exp(self._log_payoff(path))
        self.weight *= factor
        counted = earned * self.bins[source, BONUS] if self.is_learning else earned
        stream.trail.earned += before * factor * counted
        self.bin = self._find(path) if status == RUNNING or self._may_go_on(path) else -1
        if status != RUNNING and self._is_over():
            self.bin = -1
        if self.is_learning:
            away = path.events - began - (source == START)
            self.totals[AWAY] += before * factor * away
            is_outing = source == START and (away > 0 or self.bin >= 0)
            self.totals[OUTINGS] += before * factor * is_outing
            emphasis = math.exp(min(self.bins[source, LOG_EMPHASIS], 300.0))
            self.flows.add(source, self.bin, emphasis * self.share * factor, earned)
            news = 1.0 if self.bin != source else _EARNING_STAY * (earned > 0.0)
            self.bins[source, EXITS] += 0.0 if self.is_defensive else news
            stream.trail.uses[INTERVALS] += 0 if self.is_defensive else path.events - began
            self.bins[source, VISITS] += 0.0 if self.is_defensive else before
            self.bins[source, EARNED] += before * factor * earned
            after = counted + (self.bins[self.bin, VALUE] if self.bin >= 0 else 0.0)
            if after > SURPRISE * self.bins[source, VALUE] and before * after > 0.0:
                stream.leaps.keep(before * after)
            if after > 0.0 and self.bins[source, VALUE] > 0.0:
                surprise = factor * after / self.bins[source, VALUE]
                stream.trail.stress(first, min(max(surprise, 0.1), 100.0) ** 0.5)
        return self._copies(path, source) if self.bin >= 0 else 0

    def _is_assured(self, source: int) -> bool:
        return self.bins[source, VALUE] >= self.assured * self.bins[source, BONUS]

    def _interval_in(self, source: int) -> int:
        """Where the guide expects little, an unknown climb may be steep, so it looks more often."""
        own = self.bins[source]
        if self._is_assured(source):
            return self.long_interval
        if source != START and own[IMPORTANCE] * own[MASS] < self.flat * self.totals[RUNS]:
            return max(self.interval // SHORT_INTERVAL, self.least_interval)
        return self.interval

    def _find(self, path: Path) -> int:
        path.importance.summarize(path.state, self.grid.numbers)
        return self.grid.find()

    def _may_start(self, path: Path) -> bool:
        """Whether a run may start in this state."""
        return True

    def _may_go_on(self, path: Path) -> bool:
        """Whether a path that seems to have ended may go on, depending on its bin."""
        return False

    def _is_over(self) -> bool:
        """Whether a path that seems to have ended has really done so, given its bin."""
        return True

    def _collect(self, path: Path, status: int) -> tuple[int, float]:
        """The status and the earnings of a path that seems to have ended."""
        return status, 0.0

    def _credit_periods(self, weight: float) -> None:
        """An interval is over, and what it has earned counts with this weight."""

    def _log_payoff(self, path: Path) -> float:
        return path.log_weight()

    def _copies(self, path: Path, source: int) -> int:
        """Split or play roulette, after an interval from bin `source`. Returns the copies."""
        target = max(self.weight if self.bin == UNKNOWN else self._target(source), self.floor)
        copies, ratio = 1, self.weight / target
        if ratio * _WINDOW < 1.0:
            self.weight, self.share = target, 1.0
            return int(self.roulette.survives(ratio, path.random))
        if ratio > _WINDOW and self.stack_size < len(self.frames):
            copies = int(min(ratio + 0.5, _MOST_COPIES))
        self.weight, self.share = self.weight / copies, min(ratio / copies, 2 * _WINDOW)
        return copies

    def _target(self, source: int) -> float:
        """The target weight in the present bin. A pilot first adds the path to the bin's mass."""
        own, runs = self.bins[self.bin], self.totals[RUNS]
        if self.is_learning:
            if self.weight > _OUTWEIGHS * own[MASS] > 0.0:
                own[LOG_EMPHASIS] += math.log(self.weight / own[MASS])
            own[MASS] += self.thinning * self.weight * (_STAYING if self.bin == source else 1.0)
        elif self.weight > own[MASS]:  # by the pilot's mass, this path would split without end
            for_one_split = self.weight * max(self.flat * runs / _MOST_COPIES, 1.0)
            self.least_mass = max(self.least_mass, for_one_split)
        mass = max(own[MASS], self.least_mass)
        target = mass / min(own[IMPORTANCE] * mass + self.flat * runs, self.crowd * runs)
        return target if own[EXITS] >= _EXITS_TO_KNOW else min(target, self.weight)


@attrs.define(eq=False)
class SteadyWindows(Windows):
    """Weight windows for a steady state. A run is an A-cycle, and goes on after it has earned.

    A stall that has just begun may not show in the height, and the nominal path would never supply
    such a state. So a state is in the recurrency set A only if that path often supplies its bin.
    """

    def _may_start(self, path: Path) -> bool:
        own = self._find(path)
        self.bins[own, STARTS] += self.is_learning and own != UNKNOWN
        return self._is_common(own)

    def _is_common(self, own: int) -> bool:
        return self.bins[own, STARTS] > _COMMON_SHARE * self.totals[RUNS]

    def _collect(self, path: Path, status: int) -> tuple[int, float]:
        earned, path.state.earned = path.state.earned, 0.0
        return path.state.status(), earned

    def _may_go_on(self, path: Path) -> bool:
        return True

    def _is_over(self) -> bool:
        return self._is_common(self.bin)

    def _log_payoff(self, path: Path) -> float:
        return -math.inf


@attrs.define(eq=False, kw_only=True)
class TimedWindows(SteadyWindows):
    """The same for a model with a round or a horizon. Under a horizon, a path ends when it earns.

    Attributes:
        pending: What the present interval has earned for each period.
        periods: What the present run has, with its weights.
    """

    pending: Array
    periods: Array
    _is_pending: bool = False
    _has_earned: bool = False

    def add_periods(self, sums: Array, weight: float) -> None:
        for at in range(len(sums) * self._has_earned):
            sums[at] += weight * self.periods[at]
            self.periods[at] = 0.0
        self._has_earned = False

    def _may_start(self, path: Path) -> bool:
        return SteadyWindows._may_start(self, path) or path.state.is_at_start()

    def _collect(self, path: Path, status: int) -> tuple[int, float]:
        if status == GOAL:
            path.state.add_periods(self.pending, 1.0)
            self._is_pending = True
        if path.state.has_ended():
            return FAILED, 1.0 if status == GOAL else 0.0
        return SteadyWindows._collect(self, path, status)

    def _credit_periods(self, weight: float) -> None:
        for at in range(len(self.periods) * self._is_pending):
            self.periods[at] += weight * self.pending[at]
            self.pending[at] = 0.0
        self._has_earned, self._is_pending = self._has_earned or self._is_pending, False

    def _may_go_on(self, path: Path) -> bool:
        return not path.state.has_ended()

    def _is_over(self) -> bool:
        return self.bin < 0 or self._is_common(self.bin)
