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

from rareq import GOAL, RUNNING, Array, Estimator, Path, constant
from rareq_plugins.tandem import Tandem

RISES = (1.5, 4.0)
"""The early stages end where log V has risen by these amounts."""
STAGES, MOST_STAGES, MOST_PATHS = len(RISES) + 2, 24, 1024
_WEIGHT, _SCORE = -2, -1
_PATHS, _EVENTS, _GAIN, _SQUARED_GAIN, _EXCESS, _SQUARED_EXCESS, _PRODUCT = COLUMNS = range(7)
"""What `sums` adds up for each stage. A gain is that of W·V, and an excess is W - 1."""
_STRONGEST = 0.5


@attrs.define
class Stages(Estimator):
    """`paths[s]` paths cross stage s. The last stage starts at an occupancy of `home`."""

    paths: Array
    controls: Array
    """β/n for each stage."""
    home: int
    survivors: Array
    rises: Array
    sums: Array
    profiled: str | None = None

    @classmethod
    def of(
        cls, model: Tandem, paths: tuple[int, ...], controls: tuple[float, ...], depth: float
    ) -> "Stages":
        """The stages for this model. Any beyond four divide the rise of log V, `depth`, evenly."""
        state = model.initial_state()
        home = state.limit - round(_overshoot(model) * int(state.room.max()))
        middle = np.linspace(RISES[-1], max(depth, RISES[-1]), len(paths) - STAGES + 2)[1:-1]
        strengths = np.pad(np.array(controls, float), (0, len(paths) - len(controls))) / paths
        return cls(
            constant(paths, np.int64),
            constant(np.minimum(strengths, _STRONGEST)),
            home,
            np.zeros((2, max(paths), state.width() + 2)),
            constant([*RISES, *middle, math.inf, math.inf]),
            np.zeros((len(paths), len(COLUMNS))),
        )

    def replicate(self, path: Path) -> float:
        measure: Any = path.measure
        origin, total, count, log_mass = path.score(), -math.inf, 1, 0.0
        self._keep(path, self.survivors[0, 0], origin, origin)
        for stage in range(len(self.paths)):
            old, new = self.survivors[stage & 1], self.survivors[1 - (stage & 1)]
            paths, mass, sums = self.paths[stage], 0.0, self.sums[stage]
            for k in range(count):
                mass += old[k, _WEIGHT]
            # Each path starts with ratio times V equal to exp(origin + log_mass).
            log_mass += math.log(mass / paths)
            top = origin + self.rises[stage]
            home = self.home if stage < len(self.paths) - 1 else 2**62
            point, parent, passed = path.random.uniform() * mass / paths, 0, old[0, _WEIGHT]
            parents, count, events, factors = count, 0, path.events, 1.0
            for _ in range(paths):
                while passed < point and parent < parents - 1:
                    parent += 1
                    passed += old[parent, _WEIGHT]
                point += mass / paths
                path.state.restore(old[parent])
                start = origin + log_mass - old[parent, _SCORE]
                measure.reset(start)
                status = self._cross(path, old[parent, _SCORE], top, home)
                gain = excess = 0.0
                if self.controls[stage] > 0.0:
                    excess = math.exp(min(measure.log_likelihood_ratio() - start, 50.0)) - 1.0
                factor = 1.0 + self.controls[stage] * excess
                factors *= factor
                if status == GOAL:
                    measure.forget(path.state)
                    weight = path.log_weight()
                    total = np.logaddexp(total, weight)
                    gain = math.exp(min(weight - origin - log_mass, 50.0))
                elif status == RUNNING:
                    gain = self._keep(path, new[count], path.score(), origin + log_mass)
                    new[count, _WEIGHT] /= factor
                    count += 1
                sums[_GAIN] += gain
                sums[_SQUARED_GAIN] += gain * gain
                sums[_EXCESS] += excess
                sums[_SQUARED_EXCESS] += excess * excess
                sums[_PRODUCT] += gain * excess
            sums[_PATHS] += paths
            sums[_EVENTS] += path.events - events
            log_mass += math.log(factors)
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
