"""A run in stages, with as many paths in each as its variance and its cost deserve.

Most of the variance arises in the first events, where a path takes off or dies, and in the last,
where V overshoots. Most of the cost lies between. So a run starts several paths, carries few across
the middle, and ends with several again. Between stages, paths are resampled in proportion to
likelihood ratio times V, which keeps the mean (Del Moral 2004).
"""

import math
from typing import Any

import attrs
import numpy as np

from rareq import GOAL, RUNNING, Array, Estimator, Path, Pilot, Simulation, constant
from rareq_plugins.tandem import Tandem

RISES = (1.5, 4.0)
"""The early stages end where log V has risen by these amounts."""
STAGES, MOST_STAGES, MOST_PATHS = len(RISES) + 2, 24, 256
_WEIGHT, _SCORE = -2, -1
_PATHS, _EVENTS, _GAIN, _SQUARED_GAIN = range(4)
_PILOT_EVENTS, _PILOT_RUNS, _MOST_EVENTS = 3e5, 60, 8e6
_LEAST_VARIANCE, _LONGEST = 0.02, 6.0
_CROWDED_VARIANCE, _CROWDED_EVENTS, _CROWDED_GROWTH = 0.35, 1e5, 5


@attrs.define
class Stages(Estimator):
    """`paths[s]` paths cross stage s. The last stage starts at an occupancy of `home`."""

    paths: Array
    home: int
    survivors: Array
    rises: Array
    sums: Array
    profiled: str | None = None

    @classmethod
    def of(cls, model: Tandem, paths: tuple[int, ...], depth: float) -> "Stages":
        """The stages for this model. Any beyond four divide the rise of log V, `depth`, evenly."""
        state = model.initial_state()
        home = state.limit - round(_overshoot(model) * int(state.room.max()))
        middle = np.linspace(RISES[-1], max(depth, RISES[-1]), len(paths) - STAGES + 2)[1:-1]
        return cls(
            constant(paths, np.int64),
            home,
            np.zeros((2, max(paths), state.width() + 2)),
            constant([*RISES, *middle, math.inf, math.inf]),
            np.zeros((len(paths), 4)),
        )

    def replicate(self, path: Path) -> float:
        origin, total, count, log_mass = path.score(), -math.inf, 1, 0.0
        self._keep(path, self.survivors[0, 0], origin, origin)
        for stage in range(len(self.paths)):
            old, new = self.survivors[stage & 1], self.survivors[1 - (stage & 1)]
            paths, mass = self.paths[stage], 0.0
            for k in range(count):
                mass += old[k, _WEIGHT]
            # Each path starts with ratio times V equal to exp(origin + log_mass).
            log_mass += math.log(mass / paths)
            top = origin + self.rises[stage]
            home = self.home if stage < len(self.paths) - 1 else 2**62
            point, parent, passed = path.random.uniform() * mass / paths, 0, old[0, _WEIGHT]
            parents, count, events = count, 0, path.events
            for _ in range(paths):
                while passed < point and parent < parents - 1:
                    parent += 1
                    passed += old[parent, _WEIGHT]
                point += mass / paths
                path.state.restore(old[parent])
                path.measure.reset(origin + log_mass - old[parent, _SCORE])
                status = self._cross(path, old[parent, _SCORE], top, home)
                gain = 0.0
                if status == GOAL:
                    weight = path.log_weight()
                    total = np.logaddexp(total, weight)
                    gain = math.exp(min(weight - origin - log_mass, 50.0))
                elif status == RUNNING:
                    gain = self._keep(path, new[count], path.score(), origin + log_mass)
                    count += gain > 0.0
                self.sums[stage, _GAIN] += gain
                self.sums[stage, _SQUARED_GAIN] += gain * gain
            self.sums[stage, _PATHS] += paths
            self.sums[stage, _EVENTS] += path.events - events
            if count == 0:
                break
        return total

    def _cross(self, path: Path, score: float, top: float, home: int) -> int:
        """The largest term at the last draw is near enough to V to mark the end of a stage."""
        measure: Any = path.measure
        status = path.state.status()
        while status == RUNNING and score < top and path.state.occupancy < home:
            status = path.step()
            score = measure.terms.log_top
        return status

    def _keep(self, path: Path, row: Array, score: float, log_unit: float) -> float:
        path.state.save(row)
        log_gain = path.measure.log_likelihood_ratio() + score - log_unit
        # Any positive figure may stand for V, so one that would overflow is replaced.
        bounded = min(max(log_gain, -200.0), 200.0)
        row[_WEIGHT], row[_SCORE] = math.exp(bounded), score + bounded - log_gain
        return row[_WEIGHT]


def _overshoot(model: Tandem) -> float:
    """A distance that one tilted service seldom covers: from its size-biased mean, in gaps."""
    watched = model.watch or model.theory.bottlenecks[0]
    theta, law = model.theory.thetas[watched - 1] * (1 - 1e-3), model.laws[watched]
    if math.isinf(theta):
        return min(3, model.level)
    step = 1e-4 * theta
    low, middle, high = (law.log_mgf(theta + k * step) for k in (-1, 0, 1))
    mean, variance = (high - low) / (2 * step), (high - 2 * middle + low) / step**2
    gap = (model.laws[0].log_mgf(-theta + step) - model.laws[0].log_mgf(-theta)) / step
    return min(3 + 1.3 * (mean + variance / mean) / max(gap, 1e-9 * mean), model.level)


def pilot_paths(stages: int) -> tuple[int, ...]:
    """The paths of the simulation that `allocate` takes."""
    return 24, 8, *[4 if stages == STAGES else 8] * (stages - 3), 8


def allocate(simulation: Simulation, pilot: Pilot, crowded: bool) -> tuple[int, ...]:
    """Paths for each stage, in proportion to √(variance / cost), as a pilot measures them."""
    estimator: Any = simulation.estimator
    stages = len(estimator.paths)
    simulation = attrs.evolve(simulation, estimator=attrs.evolve(estimator, profiled="sums"))
    tally = pilot.run(simulation, _PILOT_EVENTS)
    if tally.hits < _PILOT_RUNS * pilot.effort:
        more = _PILOT_EVENTS * _PILOT_RUNS * pilot.effort / max(tally.hits, 2)
        tally += pilot.run(simulation, min(more, _MOST_EVENTS))
    paths, events, gains, squares = np.resize(tally.profile, (stages, 4)).T
    if not (used := (events > 0) & (gains > 1e-100)).any():
        return (1,) * stages
    cost = events[used] / paths[used]
    variance = np.maximum(squares[used] * paths[used] / gains[used] ** 2 - 1, _LEAST_VARIANCE)
    ideal = np.sqrt(variance / cost)
    scale = min(1 / ideal.min(), _LONGEST * cost.sum() / (ideal @ cost))
    if crowded:
        scale = min((variance / ideal).sum() / _CROWDED_VARIANCE, _CROWDED_EVENTS / (ideal @ cost))
    chosen = np.ones(stages)
    chosen[used] = np.maximum(ideal * scale, variance)
    if crowded:  # a stage that few paths need is no reason to make many
        chosen[3:] = np.minimum(chosen[3:], _CROWDED_GROWTH * np.median(chosen[used]))
    for stage in np.flatnonzero(~used)[::-1]:  # an empty stage must not thin out the one before
        chosen[stage] = chosen[stage + 1] if stage + 1 < stages else 1
    return tuple(np.clip(np.round(chosen), 1, MOST_PATHS).astype(int).tolist())
