"""A run is one busy period, from a phase that is picked where overflow is likely.

In a steady state, the share of arrivals at the level is the mean, over arrivals, of

    [it finds the system empty] · (the arrivals at the level in the busy period that it starts).

Given the arrival's phase, the two factors are independent. The first depends on the past alone, and
the recursion of Loynes (1962) settles it by going back in time. So no run waits for a regeneration,
which may take the whole log, and the denominator is exact: 1, or the mean gap for a share of time.
"""

import math
from typing import Any, Self

import attrs
import numpy as np

from rareq import GOAL, RUNNING, Array, Estimator, Path, Pilot, Simulation, constant
from rareq_plugins.arrivals import accumulate, locate, log_mean
from rareq_plugins.burst_tilt.value import Value
from rareq_plugins.tandem import Tandem

_STARTS, _EMPTY, _BACK, _FORWARD, _HITS = range(5)
_DEFENCE = 0.25
"""For each start by V, this many take all phases alike. V is only a bound, and where it is far too
high in a common phase, it would starve a rare one."""
_PILOT_EVENTS, _PILOT_REPEATS = 2e5, 4


@attrs.define(eq=False)
class BusyPeriods(Estimator):
    """`shares` is the true law of the first phase, and `starts` the cumulative one drawn from."""

    shares: Array
    starts: Array
    steady: bool
    log_divisor: float
    depth: float
    repeats: int
    longest: Array
    sums: Array = attrs.field(factory=lambda: np.zeros(5))
    profiled: str | None = None

    @classmethod
    def of(cls, model: Tandem, value: Value, repeats: int) -> Self:
        """The estimator for a tandem whose arrivals can be tilted."""
        process: Any = model.reading and model.reading.process
        steady = model.measure != "cycle"
        shares = process.shares() if steady else process.openings()
        promise = value.log_starts - log_mean(value.log_starts, shares)
        with np.errstate(divide="ignore"):
            alike = np.log(_DEFENCE * (shares > 0) / np.count_nonzero(shares))
            starts = accumulate(np.logaddexp(np.log(shares) + promise, alike))
        divisor = process.expectation() if model.measure == "stationary" else 1.0
        return cls(
            *(constant(shares), constant(starts), steady, math.log(divisor), value.depth),
            *(repeats if steady else 1, np.zeros(len(model.queues))),
        )

    def replicate(self, path: Path) -> float:
        phase, events = locate(self.starts, path.random.uniform()), path.events
        empty = not self.steady or self._finds_empty(path, phase)
        self.sums[_STARTS] += 1.0
        self.sums[_BACK] += path.events - events
        if not empty:
            return -math.inf
        total, events = -math.inf, path.events
        for _ in range(self.repeats):
            path.restart()
            path.state.phase = phase
            status = path.state.status()
            while status == RUNNING:
                status = path.step()
            if status == GOAL:
                total = np.logaddexp(total, path.log_weight())
                self.sums[_HITS] += 1.0
        self.sums[_EMPTY] += 1.0
        self.sums[_FORWARD] += path.events - events
        drawn = (self.starts[phase + 1] - self.starts[phase]) * self.repeats
        return total + math.log(self.shares[phase] / drawn) - self.log_divisor

    def _finds_empty(self, path: Path, phase: int) -> bool:
        """`longest[j]` is the most work on a way from this customer at queue j to the present."""
        dynamics: Any = path.transition
        longest, elapsed = self.longest, 0.0
        for j in range(len(longest)):
            longest[j] = 0.0
        while longest[0] > elapsed - self.depth:
            gap, phase = dynamics.process.back(phase, path.random)
            elapsed, behind = elapsed + gap, 0.0
            for j in range(len(longest) - 1, -1, -1):
                path.count_event()
                service = dynamics.laws[j + 1].draw(0.0, path.random)
                behind = longest[j] = max(longest[j], behind) + service
            if longest[0] > elapsed + dynamics.tie:
                return False
        return True


def best_repeats(simulation: Simulation, pilot: Pilot) -> int:
    """Busy periods for each start, in proportion to √(variance / cost) in a pilot."""
    estimator: Any = simulation.estimator
    estimator = attrs.evolve(estimator, repeats=_PILOT_REPEATS, profiled="sums")
    trial, sums, events = attrs.evolve(simulation, estimator=estimator), np.zeros(5), _PILOT_EVENTS
    while sums[_HITS] < 30 and events < 100 * _PILOT_EVENTS:
        sums, events = sums + np.resize(pilot.run(trial, events).profile, 5), 4 * events
    if not sums[_HITS]:
        return _PILOT_REPEATS
    periods = _PILOT_REPEATS * sums[_EMPTY]
    start_cost, period_cost = (sums[_STARTS] + sums[_BACK]) / sums[_EMPTY], sums[_FORWARD] / periods
    return max(round(math.sqrt(2 * periods / sums[_HITS] * start_cost / (period_cost + 1))), 1)
