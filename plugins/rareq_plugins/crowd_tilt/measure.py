"""Draws by the timetable. One of its rows makes a window's draws, and all enter the ratio."""

import math
from typing import Any, Self

import attrs
import numpy as np

from rareq import Array, ChangeOfMeasure, Component, Law, Random, constant
from rareq_plugins.arrivals import locate
from rareq_plugins.crowd_tilt import timetable
from rareq_plugins.crowd_tilt.timetable import STEPS, Timetable
from rareq_plugins.laws import Depths, of_one_type
from rareq_plugins.network import Network, NetworkState

_WORTH_STEPS, _GAP_MARKS = 60, 80
_WINDOW, _TIME, _STEP, _STEPS, _LOG_DENSITY = range(5)


@attrs.define(eq=False)
class Reshaped(Component):
    """Under row h, a clock that is set in step k takes its steps from `cumulative[h, k]`."""

    depths: Depths
    survivals: Array
    cumulative: Array
    logs: Array
    log_means: Array
    steps: int = 0
    """Those of the last draw."""

    @classmethod
    def of(cls, law: Law, depths: Depths, step: float, rows: Array) -> Self:
        """The clock, with these rows of log weights on the step in which it ends."""
        survivals = timetable.step_survivals(law, step)
        sums = np.zeros((len(rows), STEPS + 1, STEPS + 2))
        for own, logs in zip(sums, rows, strict=True):
            np.cumsum(timetable.weights(-np.diff(survivals), logs), axis=1, out=own[:, 1:])
        log_means = constant((rows + np.log(sums[..., -1])).T)
        return cls(
            depths,
            constant(survivals),
            constant(sums / sums[..., -1:]),
            constant(rows.T),
            log_means,
        )

    def draw(self, row: int, now: int, random: Random) -> float:
        """A length."""
        steps = self.steps = locate(self.cumulative[row, now], random.uniform())
        high, low = self.survivals[steps], self.survivals[steps + 1]
        return self.depths.at(-math.log(low + random.uniform() * (high - low)))

    def log_density(self, row: int, now: int) -> float:
        """That of the last draw under this row, over the true one."""
        return self.logs[min(now + self.steps, STEPS), row] - self.log_means[now, row]


@attrs.define(eq=False)
class Gaps(Component):
    """In step k, row h draws a gap from `laws[indices[k, h]]`.

    `tails` holds each law's log density for outlasting so many `unit`s. That is all the ratio needs
    of a gap that ends too late to matter. Its full length would only add noise, and without bound.
    """

    laws: tuple[Law, ...]
    indices: Array
    tilts: Array
    log_mgfs: Array
    unit: float
    tails: Array

    @classmethod
    def of(cls, gaps: Any, worths: Array) -> Self:
        """The tilted gaps for these worths, rounded to a grid."""
        grid = max(abs(worths).max(), 1e-9) / _WORTH_STEPS
        used, indices = np.unique(np.round(worths.T / grid), return_inverse=True)
        tilts = [timetable.gap_tilt(gaps, worth * grid) for worth in used.tolist()]
        laws = [gaps.tilted(tilt) for tilt in tilts]
        unit = max(min(law.expectation() for law in laws), 1e-3 * gaps.expectation()) / 4
        marks = unit * np.arange(_GAP_MARKS)
        with np.errstate(invalid="ignore"):
            tails = [law.log_survival(marks) - gaps.log_survival(marks) for law in laws]
        numbers = constant(tilts), constant([gaps.log_mgf(tilt) for tilt in tilts])
        indices = constant(indices.reshape(worths.T.shape), np.int64)
        return cls(of_one_type(laws), indices, *numbers, unit, constant(tails))


@attrs.define(eq=False)
class CrowdTilt(ChangeOfMeasure):
    """The timetable starts at `origin`. `clocks` are the first queue's service and its patience."""

    step: float
    last_arrival: int
    horizon: float
    """The time from which no arrival matters."""
    chances: Array
    gaps: Gaps
    clocks: tuple[Reshaped, ...]
    log_densities: Array
    waiting: Array
    """The window, time, step, steps and log density of each slot's patience."""
    origin: float = 0.0
    row: int = -1

    @classmethod
    def of(cls, model: Network, plan: Timetable) -> Self:
        """The measure for this plan."""
        queue = model.queues[0]
        pairs = (queue.service, plan.services), (queue.patience, plan.patiences[None])
        return cls(
            plan.step,
            plan.last_arrival,
            plan.step * STEPS + plan.width - (0.0 if model.losing else model.deadline or 0.0),
            constant(np.append(0.0, np.cumsum(plan.chances))),
            Gaps.of(model.arrivals, plan.worths),
            tuple(
                Reshaped.of(law, _depths(model, law), plan.step, logs) for law, logs in pairs if law
            ),
            np.zeros(len(plan.chances)),
            np.zeros((len(model.initial_state().since), 5)),
        )

    def reset(self, log_ratio: float) -> None:
        self.log_ratio, self.row = log_ratio, -1
        for row in range(len(self.log_densities)):
            self.log_densities[row] = 0.0

    def log_likelihood_ratio(self) -> float:
        top, density = -math.inf, 0.0
        for own in self.log_densities:
            top = max(top, own)
        for row in range(len(self.log_densities)):
            chance = self.chances[row + 1] - self.chances[row]
            density += chance * math.exp(self.log_densities[row] - top)
        return self.log_ratio - top - math.log(density)

    def draw(self, state: NetworkState, source: int, law: Law, random: Random) -> float:
        if self.row < 0:
            self.row = locate(self.chances, random.uniform())
        elapsed = state.epoch + state.time - self.origin
        now = min(int(elapsed / self.step), STEPS)
        if source == 0:
            return self._gap(now, self.horizon - elapsed, random)
        is_patience = source == len(state.customers)
        if source != 1 and not is_patience:
            return law.draw(0.0, random)
        clock = self.clocks[int(is_patience)]
        now = STEPS if is_patience and now >= self.last_arrival else now
        value = clock.draw(0 if is_patience else self.row, now, random)
        if is_patience:
            own = self.waiting[state.drawing]
            own[_WINDOW], own[_TIME], own[_STEP], own[_STEPS] = (
                self.origin,
                elapsed,
                now,
                clock.steps,
            )
            own[_LOG_DENSITY] = clock.log_density(0, now)
            self.log_ratio -= own[_LOG_DENSITY]
            return value
        for row in range(len(self.log_densities)):
            self.log_densities[row] += clock.log_density(row, now)
        if len(self.clocks) > 1:
            self._forget_patience(self.waiting[state.drawing], elapsed)
        return value

    def _gap(self, now: int, left: float, random: Random) -> float:
        gaps = self.gaps
        value = gaps.laws[gaps.indices[now, self.row]].draw(0.0, random)
        mark = int(min(max(left / gaps.unit + 1.0, 0.0), _GAP_MARKS))
        outlasts = mark < _GAP_MARKS and value > mark * gaps.unit
        for row in range(len(self.log_densities)):
            k = gaps.indices[now, row]
            own = gaps.tails[k, mark] if outlasts else gaps.tilts[k] * value - gaps.log_mgfs[k]
            self.log_densities[row] += own
        return value

    def _forget_patience(self, own: Array, elapsed: float) -> None:
        """Of a customer who is served, the ratio needs only that the patience lasted.

        If the slot's last holder gave up, that patience has not lasted, and nothing changes.
        """
        clock, lasted = self.clocks[1], int((elapsed - own[_TIME]) / self.step) + 2
        if own[_WINDOW] == self.origin and lasted <= own[_STEPS]:
            chance = 1.0 - clock.cumulative[0, int(own[_STEP]), lasted]
            self.log_ratio += math.log(clock.survivals[lasted] / chance) + own[_LOG_DENSITY]
        own[_WINDOW] = -1.0


def _depths(model: Network, law: Law) -> Depths:
    if (key := (Depths, id(law))) not in model.shared:
        model.shared[key] = Depths.of(law)
    return model.shared[key]
