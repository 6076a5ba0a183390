"""Steady-state ratios, as sums over A-cycles.

A busy system may never be empty, so it has no regenerative cycles. But it keeps coming back to a
recurrency set A: here the states whose height is at most the median, called `usual`. All reward
(`earned`) falls within an A-cycle, the excursion from one visit to A to the next. So one plain
path, the nominal path, supplies states in A, and any estimator can work on the A-cycles that start
from them (Nicola, Shahabuddin, Heidelberger and Glynn 1993).

A run is one batch: a nominal path of its own, warmed up, and then followed for a fixed span. Runs
are therefore independent, and their error bar is that of batch means.
"""

import abc
import math
from typing import Any, ClassVar

import attrs
import numpy as np

from rareq.interfaces.component import Array, Component
from rareq.interfaces.estimator import Estimator
from rareq.interfaces.measure import ChangeOfMeasure, Identity
from rareq.interfaces.path import Path
from rareq.interfaces.random import Random
from rareq.interfaces.state import FAILED, GOAL, RUNNING, State
from rareq.interfaces.transition import Transition

_THINNING_STEPS = 6
"""The way down from the event is cut into this many equal drops for Russian roulette."""
_EFFORT = 5.0
"""The events for A-cycles for each event of the nominal path. They get most, as the event is there.
"""
_FIRST_COST = 100.0
"""A guess at the events of one A-cycle. It only starts a running mean, so it soon stops mattering.
"""


@attrs.define(kw_only=True)
class SteadyState(State, abc.ABC):
    """The state of a model whose answer is the long-run ratio of `earned` to `exposure`.

    The transition only adds to those two. For a share of arrivals that are lost, say, each arrival
    adds 1 to `exposure`, and each loss 1 to `earned`. Where the model has a `time_frame`, the
    exposure is the time, and the answer may be the chance of earning anything within a horizon.

    Attributes:
        surveyed: The fields that may hold a rhythm or a slow change which the height does not
            show, such as the hour of a rota. The warm-up outlasts theirs too. None means all.
    """

    surveyed: ClassVar[tuple[str, ...] | None] = None
    earned: float = 0.0
    exposure: float = 0.0
    _usual: float = attrs.field(default=-math.inf, init=False, repr=False)
    _moved: bool = attrs.field(default=False, init=False, repr=False)
    _horizon: float = attrs.field(default=math.inf, init=False, repr=False)
    _is_first: bool = attrs.field(default=False, init=False, repr=False)

    @abc.abstractmethod
    def height(self) -> float:
        """A number that is high on the way to the event. Up to its median, a state is in A."""

    def priority(self) -> float:
        """From 1 up: how many times as often an A-cycle should start in this state of A."""
        return 1.0

    def time_left(self) -> float:
        """The exposure until the horizon; inf if there is none."""
        return self._horizon - self.exposure

    def has_ended(self) -> bool:
        """Whether there is a horizon, and the path has passed it or has met the event."""
        return self.exposure > self._horizon or (self.earned > 0.0 and self._horizon < math.inf)

    def is_at_start(self) -> bool:
        """Whether this is the start of a path under a horizon, where an A-cycle always begins."""
        return self._is_first

    def begin_at(self, moment: float) -> None:
        """Have a path that has yet to move begin at this exposure of the round, and stay at 0.

        A warm-up follows. The moment may be negative, or lie in a later round.
        """

    def add_periods(self, sums: Array, weight: float) -> None:
        """Add `weight` times each period's part of `earned` to `sums`, and forget those parts."""

    def status(self) -> int:
        if self.exposure > self._horizon:
            return FAILED
        if self.earned > 0.0:
            return GOAL
        return FAILED if self._moved and self.height() <= self._usual else RUNNING


@attrs.frozen
class Settling:
    """What plain paths show of the steady state.

    Attributes:
        usual: The greatest height in the recurrency set A.
        warm_up: The exposure after which a path has forgotten its start.
        is_sure: Whether the paths were long enough to show that.
        events: About the events in a warm-up.
        ageing: With a `time_frame`: why the model may change with time in a way that no path shows.
    """

    usual: float
    warm_up: float
    is_sure: bool = True
    events: float = 1.0
    ageing: str | None = None


@attrs.define
class Excursion(Transition):
    """The model's `dynamics` in one A-cycle, whose payoff is all its reward until it is back."""

    dynamics: Transition
    plain: Identity = attrs.field(factory=Identity)

    def step(self, state: Any, measure: ChangeOfMeasure, random: Random) -> None:
        state._moved = True
        self.dynamics.step(state, measure, random)

    def events_in_step(self) -> int:
        return self.dynamics.events_in_step()

    def log_payoff(self, path: Path) -> float:
        """The log of the reward from the first that is earned until the path returns to A.

        Russian roulette shortens the way down: at a few heights, half the paths stop and the rest
        count double.
        """
        state, weight = path.state, 1.0
        total, height = state.earned, state.height()
        drop = (height - state._usual) / _THINNING_STEPS
        floor = height - 2 * drop
        while height > state._usual:
            if height < floor:
                if path.random.uniform() < 0.5:
                    break
                weight, floor = 2 * weight, floor - drop
            state.earned = 0.0
            path.count_event()
            self.dynamics.step(state, self.plain, path.random)
            total, height = total + weight * state.earned, state.height()
        return math.log(total) if total > 0.0 else -math.inf


def _randomised(warm_up: float, random: Random) -> float:
    """A randomised warm-up. A fixed one would be biased by any periodicity in the model.

    The sum of two uniforms leaves far less of a period's mark than one would.
    """
    return warm_up * (1.0 + 0.5 * (random.uniform() + random.uniform()))


@attrs.define
class PlainBatch(Estimator):
    """Plain simulation: the nominal path's own A-cycles that begin within the span."""

    warm_up: float
    span: float
    is_settled: bool = True

    def replicate(self, path: Path) -> float:
        state, total = path.state, 0.0
        origin = state.exposure + _randomised(self.warm_up, path.random)
        for end in (origin, origin + self.span):
            state.earned = 0.0
            while state.exposure < end or state.height() > state._usual:
                path.count_event()
                path.transition.step(state, path.measure, path.random)
            total = state.earned
        return math.log(total / self.span) if total > 0.0 else -math.inf


@attrs.define
class Batch(Estimator):
    """Hands some of the nominal path's states in A to `each`, which estimates one A-cycle.

    Attributes:
        copy_cost: The events that cost as much as to copy a state.
        known_cost: The mean events of an A-cycle; 0 if it has to be found out.
    """

    warm_up: float
    span: float
    each: Estimator
    origin: State
    copy_cost: float
    is_settled: bool = True
    known_cost: float = 0.0
    plain: Identity = attrs.field(factory=Identity)
    _visits: float = 1.0
    _steps: float = 2.0
    _tried: float = 1.0
    _spent: float = _FIRST_COST
    _odds: float = 0.0

    def replicate(self, path: Path) -> float:
        state, total = path.state, -math.inf
        self.origin._assign(path._start)
        begin = state.exposure + _randomised(self.warm_up, path.random)
        self._odds = self._chance()
        while state.exposure < begin + self.span:
            chance = self.chance_to_start(path) if state.exposure >= begin else 0.0
            if chance > 0.0:
                total = np.logaddexp(total, self.branch(path) - math.log(chance))
            path.count_event()
            path.transition.step(state, self.plain, path.random)
        path._start._assign(self.origin)
        return total - math.log(self.span)

    def chance_to_start(self, path: Path) -> float:
        """Decides whether an A-cycle starts in this state: the chance that it had, or else 0."""
        self._steps += 1.0
        if path.state.height() > path.state._usual:
            return 0.0
        odds = self._odds or self._chance()
        own = min(odds * path.state.priority(), 1.0)
        self._visits += own / odds
        return own if path.random.uniform() < own else 0.0

    def peak_particles(self) -> int:
        return self.each.peak_particles()

    def _chance(self) -> float:
        """The probability of starting an A-cycle at a visit to A, set so as to meet `_EFFORT`.

        It depends only on what came earlier, so it adds no bias.
        """
        cost = self.known_cost + self.copy_cost if self.known_cost else self._spent / self._tried
        return min(_EFFORT * self._steps / (self._visits * cost), 1.0)

    def branch(self, path: Path) -> float:
        """The log reward of an A-cycle from this state, which it then has again as its start."""
        state, events = path.state, path.events
        state.earned, state._moved = 0.0, False
        path._start._assign(state)
        path.measure.reset(0.0)
        path.measure.begin(state)
        log_reward = self.each.replicate(path)
        state._assign(path._start)
        self._tried += 1.0
        self._spent += path.events - events + self.copy_cost
        self._odds = self._chance()
        return log_reward


@attrs.define
class Renewing(Transition):
    """For a survey under a horizon: a path that earns anything goes back to `origin`."""

    dynamics: Transition
    origin: State

    def step(self, state: Any, measure: ChangeOfMeasure, random: Random) -> None:
        self.dynamics.step(state, measure, random)
        if state.earned > 0.0:
            exposure = state.exposure
            state._assign(self.origin)
            state.exposure = exposure


@attrs.define
class Survey(Component):
    """Records the exposure and the height of a plain path, after every `stride` events."""

    state: Any
    dynamics: Transition
    random: Random
    stride: Any
    records: Any
    plain: Identity = attrs.field(factory=Identity)

    def run(self) -> None:
        for k in range(self.records.shape[0]):
            # A varying count keeps the records out of step with any rhythm in the events.
            for _ in range(1 + int(self.random.uniform() * (2 * self.stride - 1))):
                self.dynamics.step(self.state, self.plain, self.random)
            self._record(k)

    def _record(self, k: int) -> None:
        self.records[k, 0], self.records[k, 1] = self.state.exposure, self.state.height()


@attrs.define
class WideSurvey(Survey):
    """Also records these `entries` of the saved state, for which `row` has room."""

    entries: Any = attrs.field(kw_only=True)
    row: Any = attrs.field(kw_only=True)

    def _record(self, k: int) -> None:
        Survey._record(self, k)
        self.state.save(self.row)
        for at in range(len(self.entries)):
            self.records[k, 2 + at] = self.row[self.entries[at]]
