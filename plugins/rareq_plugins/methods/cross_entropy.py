"""The cross-entropy method (de Boer, Kroese and Rubinstein 2004).

Each source gets one exponential tilt for the whole path. The best makes the source's draws look
like those of the paths that reach the goal, each weighted by its likelihood ratio. A pilot finds it
at a low level, and refits it at ever higher ones. The paper goes from the low level to the last in
one step; here the levels between are visited too.
"""

import math
from typing import Any

import attrs
import numpy as np

import rareq
from rareq import GOAL, RUNNING, Array, Law, Path, Random, option
from rareq_plugins.queues.examples import TANDEMS

_DRAWS, _MOVES = 0, 1
"""The rows of the tilts: for draws from a law, and for moves."""
_BUDGETS = 2e5, 1e6, 5e6
"""The events of a pilot. One with too few paths to the goal is made again with the next."""
_ENOUGH_PATHS = 100
"""The effective sample size at which a pilot is long enough."""
_FEWEST_PATHS = 5
"""Under this, the tilts stay as they are."""
_COMMON = 0.1
"""A level that so large a share of plain paths reach teaches nothing about rare ones."""
_LAST_FITS = 3
"""The fits at the level that was asked about."""


@attrs.define
class _Tilts(rareq.ChangeOfMeasure):
    """A fixed tilt for each source. A source beyond the table is not tilted."""

    tilts: Array

    def tilt(self, state: Any, source: int) -> float:
        return self.tilts[_MOVES, source] if 0 <= source < self.tilts.shape[1] else 0.0

    def draw(self, state: Any, source: int, law: Law, random: Random) -> float:
        tilt = self.tilts[_DRAWS, source] if 0 <= source < self.tilts.shape[1] else 0.0
        log_mgf = law.log_mgf(tilt)
        if log_mgf == math.inf:  # the source has a further law, which the list did not show
            tilt = log_mgf = 0.0
        value = law.draw(tilt, random)
        self.log_ratio += log_mgf - tilt * value
        return value


@attrs.define
class _Counting(_Tilts):
    """`sums[kind, source]` has a path's total of draws and their number; for a move, the times that
    it was made and that it was expected."""

    sums: Array

    def draw(self, state: Any, source: int, law: Law, random: Random) -> float:
        value = _Tilts.draw(self, state, source, law, random)
        self._add(_DRAWS, source, value, 1.0)
        return value

    def choose(self, state: Any, rates: Any, random: Random) -> int:
        return self.choose_among(state, 0, rates, random)

    def choose_among(self, state: Any, first_source: int, rates: Any, random: Random) -> int:
        self._first_source, total = first_source, 0.0
        chosen = rareq.ChangeOfMeasure.choose(self, state, rates, random)
        for move in range(len(rates)):
            total += rates[move] * math.exp(self.tilt(state, first_source + move))
        for move in range(len(rates)):
            chance = rates[move] * math.exp(self.tilt(state, first_source + move)) / total
            self._add(_MOVES, first_source + move, float(move == chosen), chance)
        return chosen

    def _add(self, kind: int, source: int, seen: float, expected: float) -> None:
        if 0 <= source < self.tilts.shape[1]:
            self.sums[kind, source, 0] += seen
            self.sums[kind, source, 1] += expected


@attrs.define
class _Weighing(rareq.Estimator):
    """Adds up the `sums` of the paths that reach the goal, in units of the largest weight so far.

    `weights` has the log of that unit, the weights' sum and their squares' sum, and the runs.
    """

    sums: Array
    weights: Array = attrs.field(factory=lambda: np.array([-math.inf, 0.0, 0.0, 0.0]))

    def replicate(self, path: Path) -> float:
        measure: Any = path.measure
        own, weights = measure.sums.flat, self.weights
        own[:] = 0.0
        while path.state.status() == RUNNING:
            path.step()
        weights[3] += 1.0
        log_weight = path.log_weight() if path.state.status() == GOAL else -math.inf
        if log_weight > -math.inf:
            unit = max(weights[0], log_weight)
            fading, weight = math.exp(weights[0] - unit), math.exp(log_weight - unit)
            weights[0], weights[1] = unit, fading * weights[1] + weight
            weights[2] = fading**2 * weights[2] + weight**2
            for at in range(len(own)):
                self.sums.flat[at] = fading * self.sums.flat[at] + weight * own[at]
        return log_weight

    def effective_paths(self) -> float:
        """The effective sample size of the paths that reached the goal."""
        return float(self.weights[1] ** 2 / self.weights[2]) if self.weights[2] else 0.0

    def is_common(self) -> bool:
        """Whether the estimate is over `_COMMON`."""
        unit, total, _, runs = self.weights
        return bool(total) and unit + math.log(total / runs) > math.log(_COMMON)


def _tilt_for(laws: list[Law], mean: float) -> float:
    """The t that maximises t·mean - Λ(t), by ever finer grids. The tilted mean is then `mean`."""
    if all(law.support()[0] == law.support()[1] for law in laws):
        return 0.0
    best, reach = 0.0, 10 / (abs(laws[0].expectation()) or 1.0)
    for _ in range(6):
        grid = (best + reach * np.linspace(-1, 1, 21)).tolist()
        best = max(grid, key=lambda t: t * mean - sum(law.log_mgf(t) for law in laws) / len(laws))
        reach /= 10
    return best


@attrs.frozen
class CrossEntropy(rareq.Method):
    """One tilt for each source, fitted by pilot runs. It can fail where the best tilt varies."""

    needs_confirming = True
    tilts: tuple[float, ...] | None = option(None, "of each source's draws; by default fitted")
    move_tilts: tuple[float, ...] | None = option(None, "the same for each source that is a move")

    def refusal(self, model: rareq.Model) -> str | None:
        if heavy := model.hazards().heavy_tail:
            return heavy
        return None if rareq.list_sources(model) else "the model has no source that can be tilted"

    def tuned(self, model: rareq.Model, pilot: rareq.Pilot) -> rareq.Method:
        if self.tilts is not None or self.move_tilts is not None:
            return self
        sources = rareq.list_sources(model)
        tilts = np.zeros((2, 1 + max(source.number for source in sources)))
        milder = [own for own in model.miniatures() if own.known() is None and own != model]
        for stage in (*milder, *[model] * _LAST_FITS):
            for events in _BUDGETS:
                sums = np.zeros((*tilts.shape, 2))
                measure = _Counting(rareq.constant(tilts), sums)
                simulation = stage.simulation(measure=measure, estimator=_Weighing(sums))
                if (found := pilot.study(simulation, events)[1]).effective_paths() >= _ENOUGH_PATHS:
                    break
            if found.effective_paths() >= _FEWEST_PATHS and not found.is_common():
                tilts = _refitted(tilts, found.sums, sources)
        return CrossEntropy(*map(tuple, tilts.tolist()))

    def simulation(self, model: rareq.Model) -> rareq.Simulation:
        rows = self.tilts or (), self.move_tilts or ()
        tilts = [np.pad(np.array(row, float), (0, max(map(len, rows)) - len(row))) for row in rows]
        return model.simulation(measure=_Tilts(rareq.constant(tilts)))


def _refitted(tilts: Array, sums: Array, sources: list[rareq.Source]) -> Array:
    """A move's rate is scaled by how much more often it was made than expected, within limits."""
    new = tilts.copy()
    for number in range(tilts.shape[1]):
        laws = [own.law for own in sources if own.number == number and own.law is not None]
        (total, count), (made, expected) = sums[:, number]
        if laws and count:
            new[_DRAWS, number] = _tilt_for(laws, total / count)
        if expected:
            new[_MOVES, number] += math.log(max(made / expected, 0.1))
    return new


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    paper = "de Boer, Kroese and Rubinstein (2004)"
    return [rareq.Entry("cross-entropy", CrossEntropy, paper, TANDEMS)]
