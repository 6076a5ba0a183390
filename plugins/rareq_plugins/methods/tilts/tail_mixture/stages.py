"""A run in stages, with as many paths in each as its variance and its cost deserve.

Most of the variance arises in the first events, where a path takes off or dies, and in the last,
where V overshoots. Most of the cost lies between. So a run starts several paths, carries few across
the middle, and ends with several again. Between stages, paths are resampled in proportion to
likelihood ratio times V, which keeps the mean (Del Moral 2004).

In the early stages the likelihood ratio W is a control variate. Its mean is 1, and it is high where
a path dies. Each path that lives is multiplied by 1 + β·(W - 1)/n for each of the n - 1 others.
These factors are positive, have mean 1 and are independent of it, so they add no bias.
"""

import math
from typing import Any

import attrs
import numpy as np

from rareq import GOAL, RUNNING, Array, Estimator, LaneEstimator, Path, constant
from rareq_plugins.models.tandem import Tandem, TandemState

RISES = (1.5, 4.0)
"""The two early stages end where log V has risen by these amounts. By the second, a path has taken
off and seldom dies."""
STAGES = len(RISES) + 2
"""The fewest stages of a run: the early ones, the middle and the last."""
MOST_STAGES = 24
"""The limit on the stages that a user may ask for, well above the most that a pilot takes."""
MOST_PATHS = 1024
"""The limit on the paths in one stage, which bounds the length and the memory of a run."""
_STRONGEST_CONTROL = 0.5
"""The limit on β/n. As W - 1 ≥ -1, each factor of the control is then at least a half."""
_LARGEST_LOG_SUMMAND = 50.0
"""Gains and excesses are capped at exp(this), so that their squares and products stay finite."""
_LARGEST_LOG_WEIGHT = 200.0
"""Resampling weights stay within exp(±this), well inside the range of a float."""
_NO_LIMIT = 2**62
"""An occupancy that no path reaches."""

# The columns of `Stages.survivors` that follow the saved state.
_WEIGHT = -2
"""The survivor's resampling weight."""
_SCORE = -1
"""Its log V."""

# The columns of `Stages.sums`. A path's gain is that of W·V in a stage, and its excess is W - 1.
PATHS = 0
"""The paths that set out."""
EVENTS = 1
"""Their events."""
GAIN = 2
"""The sum of their gains."""
_SQUARED_GAIN = 3
"""The sum of the squared gains."""
_EXCESS = 4
"""The sum of the excesses."""
_SQUARED_EXCESS = 5
"""The sum of the squared excesses."""
_PRODUCT = 6
"""The sum of gain times excess."""
COLUMN_COUNT = 7
"""The width of `Stages.sums`."""


@attrs.define
class Stages(Estimator):
    """The estimator that takes a run's paths through the stages, and resamples between them.

    It has the methods of a `LaneEstimator`, but its runs go one by one.

    - `paths`: how many paths cross each stage.
    - `controls`: β/n for each stage.
    - `last_stage_from`: the occupancy at which the last stage starts.
    - `survivors`: two banks of saved states, for this stage's parents and for the next one's.
    - `rises`: the rise of log V that ends each stage.
    - `sums`: a row of statistics for each stage, which the pilot reads.
    """

    paths: Array
    controls: Array
    last_stage_from: int
    survivors: Array
    rises: Array
    sums: Array
    profiled: str | None = None
    # The run: log V at its start, the log of its value so far, and that of each path's weight.
    origin: float = 0.0
    total: float = 0.0
    log_mass: float = 0.0
    # The stage: the score and the occupancy that end it, the paths to go, and those that lived.
    stage: int = 0
    top: float = 0.0
    end: int = 0
    waiting: int = 0
    count: int = 0
    factors: float = 1.0
    # Its resampling: a point that moves through the weights of the parents.
    point: float = 0.0
    spacing: float = 0.0
    parent: int = 0
    parents: int = 0
    passed: float = 0.0
    # The path: its log ratio and the count of events when it set out.
    start: float = 0.0
    events: int = 0

    @classmethod
    def of(
        cls, model: Tandem, paths: tuple[int, ...], controls: tuple[float, ...], total_rise: float
    ) -> "Stages":
        """The stages for this model. Any beyond four divide the `total_rise` of log V evenly."""
        state = model.initial_state()
        last_stage_from = state.limit - round(_overshoot(model) * int(state.room.max()))
        middle = np.linspace(RISES[-1], max(total_rise, RISES[-1]), len(paths) - STAGES + 2)[1:-1]
        strengths = np.pad(np.array(controls, float), (0, len(paths) - len(controls))) / paths
        return cls(
            constant(paths, np.int64),
            constant(np.minimum(strengths, _STRONGEST_CONTROL)),
            last_stage_from,
            np.zeros((2, max(paths), state.width() + 2)),
            constant([*RISES, *middle, math.inf, math.inf]),
            np.zeros((len(paths), COLUMN_COUNT)),
        )

    replicate = LaneEstimator.replicate

    def begin(self, path: Path) -> None:
        """Start a run, with the start as the only survivor."""
        self.origin, self.total, self.log_mass = path.score(), -math.inf, 0.0
        self.stage, self.waiting, self.count, self.factors = -1, 0, 1, 1.0
        self._save_survivor(path, self.survivors[0, 0], self.origin, self.origin)

    def attend(self, path: Path) -> bool:
        """Account for the path that has stopped, and set out the next that has some way to go."""
        while True:
            if self.stage >= 0:
                self._arrive(path)
            if self.waiting == 0 and not self._open_stage(path):
                return False
            score = self._set_out(path)
            if self._goes_on(path.state, score):
                return True

    def advance(self, path: Path) -> bool:
        """Take one event, and return whether the path is still within its stage.

        The largest term at the last draw is near enough to V to mark the end of a stage.
        """
        measure: Any = path.measure  # a TailMixture; a cast would not compile
        path.step()
        return self._goes_on(path.state, measure.terms.log_top)

    def log_value(self) -> float:
        """The log of the sum of the weights of the paths that reached the goal."""
        return self.total

    def _goes_on(self, state: TandemState, score: float) -> bool:
        return (state.status() == RUNNING) & (score < self.top) & (state.occupancy < self.end)

    def _open_stage(self, path: Path) -> bool:
        """Prepare the next stage and its resampling; False if the run is over."""
        self.stage += 1
        if self.count == 0 or self.stage == len(self.paths):
            return False
        old, paths, mass = self.survivors[self.stage & 1], self.paths[self.stage], 0.0
        for k in range(self.count):
            mass += old[k, _WEIGHT]
        # Each path starts with ratio times V equal to exp(origin + log_mass).
        self.log_mass += math.log(self.factors)
        self.log_mass += math.log(mass / paths)
        self.top = self.origin + self.rises[self.stage]
        self.end = self.last_stage_from if self.stage < len(self.paths) - 1 else _NO_LIMIT
        self.point, self.spacing = path.random.uniform() * mass / paths, mass / paths
        self.parent, self.parents, self.passed = 0, self.count, old[0, _WEIGHT]
        self.waiting, self.count, self.factors = paths, 0, 1.0
        return True

    def _set_out(self, path: Path) -> float:
        """Start a path from a parent picked by systematic resampling, and return its score."""
        old = self.survivors[self.stage & 1]
        while self.passed < self.point and self.parent < self.parents - 1:
            self.parent += 1
            self.passed += old[self.parent, _WEIGHT]
        self.point += self.spacing
        self.waiting -= 1
        path.state.restore(old[self.parent])
        score = old[self.parent, _SCORE]
        self.start, self.events = self.origin + self.log_mass - score, path.events
        path.measure.reset(self.start)
        return score

    def _arrive(self, path: Path) -> None:
        """Account for a path that has reached the goal, died, or come to the end of its stage."""
        measure: Any = path.measure  # a TailMixture; a cast would not compile
        control, sums = self.controls[self.stage], self.sums[self.stage]
        status, log_unit, gain, excess = path.state.status(), self.origin + self.log_mass, 0.0, 0.0
        if control > 0.0:
            excess = (
                math.exp(min(measure.log_likelihood_ratio() - self.start, _LARGEST_LOG_SUMMAND))
                - 1.0
            )
        factor = 1.0 + control * excess
        self.factors *= factor
        if status == GOAL:
            measure.forget(path.state)
            weight = path.log_weight()
            self.total = np.logaddexp(self.total, weight)
            gain = math.exp(min(weight - log_unit, _LARGEST_LOG_SUMMAND))
        elif status == RUNNING:
            row = self.survivors[1 - (self.stage & 1), self.count]
            gain = self._save_survivor(path, row, path.score(), log_unit)
            row[_WEIGHT] /= factor
            self.count += 1
        sums[PATHS] += 1.0
        sums[EVENTS] += path.events - self.events
        sums[GAIN] += gain
        sums[_SQUARED_GAIN] += gain * gain
        sums[_EXCESS] += excess
        sums[_SQUARED_EXCESS] += excess * excess
        sums[_PRODUCT] += gain * excess

    def _save_survivor(self, path: Path, row: Array, score: float, log_unit: float) -> float:
        """Write the path's state, weight and score into `row`, and return the weight."""
        path.state.save(row)
        log_gain = path.measure.log_likelihood_ratio() + score - log_unit
        # Any positive figure may stand for V, so one that would overflow is replaced.
        bounded = min(max(log_gain, -_LARGEST_LOG_WEIGHT), _LARGEST_LOG_WEIGHT)
        row[_WEIGHT], row[_SCORE] = math.exp(bounded), score + bounded - log_gain
        return row[_WEIGHT]


def _overshoot(model: Tandem) -> float:
    """The length of the last stage: a number of arrivals that one tilted service seldom spans.

    It comes from the service's size-biased mean, over the tilted mean interarrival time.
    """
    watched = model.watch or model.theory.bottlenecks[0]
    theta, law = model.theory.thetas[watched - 1] * (1 - 1e-3), model.laws[watched]
    if math.isinf(theta):
        return min(3, model.level)
    step = 1e-4 * theta
    low, middle, high = (law.log_mgf(theta + k * step) for k in (-1, 0, 1))
    mean, variance = (high - low) / (2 * step), (high - 2 * middle + low) / step**2
    interarrival = (model.laws[0].log_mgf(-theta + step) - model.laws[0].log_mgf(-theta)) / step
    return min(3 + 1.3 * (mean + variance / mean) / max(interarrival, 1e-9 * mean), model.level)
