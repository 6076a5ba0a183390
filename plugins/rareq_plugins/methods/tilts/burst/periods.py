"""A run is one busy period, from a phase that is picked where overflow is likely.

In a steady state, the share of arrivals at the level is the mean, over arrivals, of

    [it finds the system empty] · (the arrivals at the level in the busy period that it starts).

Given the arrival's phase, the two factors are independent. The first depends on the past alone, and
the recursion of Loynes (1962) settles it by going back in time. So no run waits for a regeneration,
which may take the whole log, and the denominator is exact: 1, or, for a share of time, the mean
interarrival time.
"""

import math
from typing import Self

import attrs
import numpy as np

from rareq import GOAL, RUNNING, Array, Estimator, Path, Pilot, Simulation, constant
from rareq_plugins.laws.arrivals.tiltable import Tiltable, accumulate, locate, log_mean
from rareq_plugins.methods.tilts.burst.value import ValueFunction
from rareq_plugins.models.tandem import Tandem

# The entries of `BusyPeriods.sums`, which the pilot reads.
_STARTS = 0
"""The first phases drawn."""
_EMPTY = 1
"""The starts that found the system empty."""
_BACKWARD_EVENTS = 2
"""The events spent going back in time."""
_FORWARD_EVENTS = 3
"""The events of the busy periods."""
_HITS = 4
"""The busy periods that reached the level."""
_SUM_COUNT = 5
"""The number of entries."""

_DEFENSIVE_WEIGHT = 0.25
"""The first phase comes from a defensive mixture: for each start by V, this many take all phases
alike. V is only a bound, and where it is far too high in a common phase, it would starve a rare
one."""
_PILOT_EVENTS = 2e5
"""The events of the first pilot, which are enough where busy periods are short."""
_PILOT_GROWTH = 4
"""Each further pilot has this many times the events, so that a few reach any size."""
_MOST_PILOT_EVENTS = 100 * _PILOT_EVENTS
"""No pilot is this long, so that tuning ends even if nothing overflows."""
_PILOT_HITS = 30
"""The overflows that the pilot needs. Only the root of their share matters, so few will do."""
_PILOT_REPEATS = 4
"""The busy periods from each start in the pilot, and afterwards if it saw no overflow."""


@attrs.define(eq=False)
class BusyPeriods(Estimator):
    """The estimator that draws a first phase, and follows busy periods from it.

    - `shares`: the true law of the first phase.
    - `starts`: the cumulative law that it is drawn from.
    - `steady`: whether the measure is of the steady state, so that the past must be simulated.
    - `log_divisor`: the log of the exact denominator.
    - `look_back`: how far back in time work must lie for it to be ignored.
    - `repeats`: the busy periods from each start.
    - `longest`: scratch space for `_finds_empty`.
    - `sums`: counts for the pilot.
    """

    shares: Array
    starts: Array
    steady: bool
    log_divisor: float
    look_back: float
    repeats: int
    longest: Array
    sums: Array = attrs.field(factory=lambda: np.zeros(_SUM_COUNT))
    profiled: str | None = None

    @classmethod
    def of(cls, model: Tandem, value: ValueFunction, repeats: int) -> Self:
        """The estimator for a tandem whose arrivals can be tilted."""
        assert model.reading is not None
        process = model.reading.process
        assert isinstance(process, Tiltable)
        steady = not model.metric.is_cycle
        shares = process.shares() if steady else process.openings()
        log_preference = value.log_starts - log_mean(value.log_starts, shares)
        with np.errstate(divide="ignore"):
            defensive = np.log(_DEFENSIVE_WEIGHT * (shares > 0) / np.count_nonzero(shares))
            starts = accumulate(np.logaddexp(np.log(shares) + log_preference, defensive))
        divisor = process.expectation() if model.metric.is_time_average else 1.0
        return cls(
            shares=constant(shares),
            starts=constant(starts),
            steady=steady,
            log_divisor=math.log(divisor),
            look_back=value.look_back,
            repeats=repeats if steady else 1,
            longest=np.zeros(len(model.queues)),
        )

    def replicate(self, path: Path) -> float:
        phase, events = locate(self.starts, path.random.uniform()), path.events
        empty = not self.steady or self._finds_empty(path, phase)
        self.sums[_STARTS] += 1.0
        self.sums[_BACKWARD_EVENTS] += path.events - events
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
        self.sums[_FORWARD_EVENTS] += path.events - events
        drawn = (self.starts[phase + 1] - self.starts[phase]) * self.repeats
        return total + math.log(self.shares[phase] / drawn) - self.log_divisor

    def _finds_empty(self, path: Path, phase: int) -> bool:
        """Whether an arrival in this phase finds the system empty, by Loynes's recursion.

        `longest[j]` is the most work on a way from an earlier customer at queue j to the present.
        """
        dynamics = path.transition
        longest, elapsed = self.longest, 0.0
        for j in range(len(longest)):
            longest[j] = 0.0
        while longest[0] > elapsed - self.look_back:
            interarrival, phase = dynamics.process.back(phase, path.random)
            elapsed, behind = elapsed + interarrival, 0.0
            for j in range(len(longest) - 1, -1, -1):
                path.count_event()
                service = dynamics.laws[j + 1].draw(0.0, path.random)
                behind = longest[j] = max(longest[j], behind) + service
            if longest[0] > elapsed + dynamics.tie:
                return False
        return True


def best_repeats(simulation: Simulation, pilot: Pilot) -> int:
    """Busy periods for each start, in proportion to √(variance / cost) in a pilot."""
    assert isinstance(simulation.estimator, BusyPeriods)
    estimator = attrs.evolve(simulation.estimator, repeats=_PILOT_REPEATS, profiled="sums")
    trial = attrs.evolve(simulation, estimator=estimator)
    sums = np.zeros(_SUM_COUNT)
    events = _PILOT_EVENTS
    while sums[_HITS] < _PILOT_HITS and events < _MOST_PILOT_EVENTS:
        sums = sums + np.resize(pilot.run(trial, events).profile, _SUM_COUNT)
        events *= _PILOT_GROWTH
    if not sums[_HITS]:
        return _PILOT_REPEATS
    periods = _PILOT_REPEATS * sums[_EMPTY]
    start_cost = (sums[_STARTS] + sums[_BACKWARD_EVENTS]) / sums[_EMPTY]
    period_cost = sums[_FORWARD_EVENTS] / periods
    return max(round(math.sqrt(2 * periods / sums[_HITS] * start_cost / (period_cost + 1))), 1)
