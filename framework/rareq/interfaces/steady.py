"""Long-run shares, as sums over excursions from the usual states.

A busy system may never be empty, so it has no cycles to cut a path into. But it keeps coming back
to its usual states. All that it earns, it earns between one usual state and the next. So one plain
path, the trunk, supplies usual states, and any estimator can work on the excursions from them
(Nicola, Shahabuddin, Heidelberger and Glynn 1993).

A run is one batch: a trunk of its own, warmed up, and then followed for a fixed span. Runs are
therefore independent, and their error bar is that of batch means.
"""

import abc
import math
from typing import Any

import attrs
import numpy as np

from rareq.interfaces.component import Component
from rareq.interfaces.estimator import Estimator
from rareq.interfaces.measure import ChangeOfMeasure, Identity
from rareq.interfaces.path import Path
from rareq.interfaces.random import Random
from rareq.interfaces.state import FAILED, GOAL, RUNNING, State
from rareq.interfaces.transition import Transition

_THINNING_STEPS = 6
_EFFORT, _FIRST_COST = 5.0, 100.0
"""Excursions get this many events for each of the trunk's. The first is taken to cost so many."""


@attrs.define(kw_only=True)
class SteadyState(State, abc.ABC):
    """The state of a model whose answer is the long-run ratio of `earned` to `exposure`.

    The transition only adds to those two. For a share of arrivals that are lost, say, each arrival
    adds 1 to `exposure`, and each loss 1 to `earned`.
    """

    earned: float = 0.0
    exposure: float = 0.0
    _usual: float = attrs.field(default=-math.inf, init=False, repr=False)
    _moved: bool = attrs.field(default=False, init=False, repr=False)

    @abc.abstractmethod
    def height(self) -> float:
        """A number that is high on the way to the event. Up to its median, a state is usual."""

    def status(self) -> int:
        if self.earned > 0.0:
            return GOAL
        return FAILED if self._moved and self.height() <= self._usual else RUNNING


@attrs.frozen
class Settling:
    """What a plain path showed: the `usual` height, and the exposure after which it has settled."""

    usual: float
    warm_up: float
    is_sure: bool = True


@attrs.define
class Excursion(Transition):
    """The model's `dynamics`. A path that earns is worth all that it earns until it is back."""

    dynamics: Transition
    plain: Identity = attrs.field(factory=Identity)

    def step(self, state: Any, measure: ChangeOfMeasure, random: Random) -> None:
        state._moved = True
        self.dynamics.step(state, measure, random)

    def log_payoff(self, path: Path) -> float:
        """At a few heights on the way down, half the paths stop and the rest count double."""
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


def _varied(warm_up: float, random: Random) -> float:
    """A span that always began at one exposure would be biased by any rhythm in the model."""
    return warm_up * (1.0 + 0.5 * random.uniform())


@attrs.define
class PlainBatch(Estimator):
    """Plain simulation: the trunk's own excursions that begin within the span."""

    warm_up: float
    span: float

    def replicate(self, path: Path) -> float:
        state, total = path.state, 0.0
        origin = state.exposure + _varied(self.warm_up, path.random)
        for end in (origin, origin + self.span):
            state.earned = 0.0
            while state.exposure < end or state.height() > state._usual:
                path.count_event()
                path.transition.step(state, path.measure, path.random)
            total = state.earned
        return math.log(total / self.span) if total > 0.0 else -math.inf


@attrs.define
class Batch(Estimator):
    """Hands some of the trunk's usual states to `each`, which estimates one excursion."""

    warm_up: float
    span: float
    each: Estimator
    origin: State
    copy_cost: float
    plain: Identity = attrs.field(factory=Identity)
    _visits: float = 1.0
    _steps: float = 2.0
    _tried: float = 1.0
    _spent: float = _FIRST_COST

    def replicate(self, path: Path) -> float:
        state, total = path.state, -math.inf
        self.origin._assign(path._start)
        begin, chance = state.exposure + _varied(self.warm_up, path.random), self._chance()
        while state.exposure < begin + self.span:
            if state.exposure >= begin:
                self._steps += 1.0
                if state.height() <= state._usual:
                    self._visits += 1.0
                    if path.random.uniform() < chance:
                        total = np.logaddexp(total, self._branch(path) - math.log(chance))
                        chance = self._chance()
            path.count_event()
            path.transition.step(state, self.plain, path.random)
        path._start._assign(self.origin)
        return total - math.log(self.span)

    def _chance(self) -> float:
        """It rests on earlier excursions alone, so it adds no bias."""
        return min(_EFFORT * self._steps * self._tried / (self._visits * self._spent), 1.0)

    def _branch(self, path: Path) -> float:
        state, events = path.state, path.events
        state.earned, state._moved = 0.0, False
        path._start._assign(state)
        path.measure.reset(0.0)
        path.measure.begin(state)
        worth = self.each.replicate(path)
        state._assign(path._start)
        self._tried += 1.0
        self._spent += path.events - events + self.copy_cost
        return worth


@attrs.define
class Survey(Component):
    """Records the height and the exposure of a plain path, after every `stride` events."""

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
            self.records[k, 0], self.records[k, 1] = self.state.height(), self.state.exposure
