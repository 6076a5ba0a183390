"""The crowd tilt's change of measure, which draws by the timetable.

It is a mixture: one row of the timetable makes a window's draws, and all rows enter the ratio.
"""

import math
from typing import Self

import attrs
import numpy as np

from rareq import Array, ChangeOfMeasure, Component, Law, Random, constant
from rareq_plugins.laws import of_one_type
from rareq_plugins.laws.arrivals.tiltable import locate
from rareq_plugins.laws.depths import Depths
from rareq_plugins.methods.tilts.crowd import timetable
from rareq_plugins.methods.tilts.crowd.timetable import STEPS, Timetable
from rareq_plugins.models.network import Network
from rareq_plugins.queues import NetworkState

_GRADIENT_STEPS = 60
"""Gradients are rounded to so many steps of the largest, since each value needs a tilted law."""
_TAIL_POINTS = 80
"""The times in `Interarrivals.tails`. They span 20 means of the fastest tilted law."""
_WINDOW = 0
"""The column of `CrowdTilt.waiting` that holds the origin of the window that drew a patience."""
_TIME = 1
"""The column that holds the time of that draw, from the origin."""
_STEP = 2
"""The column that holds the step of the timetable in which it was drawn."""
_STEPS = 3
"""The column that holds the patience's length, in steps."""
_LOG_DENSITY = 4
"""The column that holds the log of its sampled density over the true one."""
_WAITING_COLUMNS = 5
"""The number of those columns."""


@attrs.define(eq=False)
class Reshaped(Component):
    """A service time or a patience, reweighted by the step of the timetable in which it ends.

    Under row h, a clock that is set in step k takes its number of steps from `cumulative[h, k]`.
    Within the last step it follows the true law.
    """

    depths: Depths
    """The true law's quantiles, by cumulative hazard."""
    survivals: Array
    """The true chance of running into each later step."""
    cumulative: Array
    logs: Array
    """The log weight of ending in each step, by step and row."""
    log_means: Array
    """The log mean weight of a clock that is set in each step, by step and row."""
    steps: int = 0
    """The length of the last draw, in steps."""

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
        """The length of a clock that is set in step `now`, under this row."""
        steps = self.steps = locate(self.cumulative[row, now], random.uniform())
        high, low = self.survivals[steps], self.survivals[steps + 1]
        return self.depths.at(-math.log(low + random.uniform() * (high - low)))

    def log_density(self, row: int, now: int) -> float:
        """The log of the last draw's density under this row, over its true density."""
        return self.logs[min(now + self.steps, STEPS), row] - self.log_means[now, row]


@attrs.define(eq=False)
class Interarrivals(Component):
    """The tilted interarrival times. In step k, row h draws from `laws[indices[k, h]]`.

    `tails` holds each law's log density for outlasting so many `unit`s. That is all the ratio needs
    of an arrival that comes too late to matter. Its exact time would only add noise, without bound.
    """

    laws: tuple[Law, ...]
    indices: Array
    tilts: Array
    log_mgfs: Array
    unit: float
    tails: Array

    @classmethod
    def of(cls, interarrivals: Law, gradients: Array) -> Self:
        """The tilted laws for these gradients, which are rounded to a grid."""
        grid = max(abs(gradients).max(), 1e-9) / _GRADIENT_STEPS
        used, indices = np.unique(np.round(gradients.T / grid), return_inverse=True)
        tilts = [
            timetable.interarrival_tilt(interarrivals, gradient * grid)
            for gradient in used.tolist()
        ]
        laws = [interarrivals.tilted(tilt) for tilt in tilts]
        unit = max(min(law.expectation() for law in laws), 1e-3 * interarrivals.expectation()) / 4
        marks = unit * np.arange(_TAIL_POINTS)
        with np.errstate(invalid="ignore"):
            untilted = np.asarray(interarrivals.log_survival(marks))
            tails = [np.asarray(law.log_survival(marks)) - untilted for law in laws]
        numbers = constant(tilts), constant([interarrivals.log_mgf(tilt) for tilt in tilts])
        indices = constant(indices.reshape(gradients.T.shape), np.int64)
        return cls(of_one_type(laws), indices, *numbers, unit, constant(tails))


@attrs.define(eq=False)
class CrowdTilt(ChangeOfMeasure):
    """The timetable starts at `origin`. `clocks` are the first queue's service and its patience."""

    step: float
    last_arrival: int
    horizon: float
    """The time from which no arrival matters."""
    chances: Array
    """The cumulative chances of the timetable's rows, from 0."""
    interarrivals: Interarrivals
    clocks: tuple[Reshaped, ...]
    log_densities: Array
    """The log density of the window's draws under each row, over the true one."""
    waiting: Array
    """The window, time, step, steps and log density of each slot's patience."""
    origin: float = 0.0
    row: int = -1
    """The row that makes this window's draws; -1 until one is picked."""

    @classmethod
    def of(cls, model: Network, plan: Timetable) -> Self:
        """The measure for this plan."""
        assert isinstance(model.arrivals, Law)
        queue = model.queues[0]
        pairs = (queue.service, plan.services), (queue.patience, plan.patiences[None])
        return cls(
            plan.step,
            plan.last_arrival,
            plan.step * STEPS + plan.width - (0.0 if model.losing else model.deadline or 0.0),
            constant(np.append(0.0, np.cumsum(plan.chances))),
            Interarrivals.of(model.arrivals, plan.gradients),
            tuple(
                Reshaped.of(law, _depths(model, law), plan.step, logs) for law, logs in pairs if law
            ),
            np.zeros(len(plan.chances)),
            np.zeros((len(model.initial_state().since), _WAITING_COLUMNS)),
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
            return self._interarrival(now, self.horizon - elapsed, random)
        is_patience = source == len(state.customers)
        if source != 1 and not is_patience:
            return law.draw(0.0, random)
        clock = self.clocks[int(is_patience)]
        now = STEPS if is_patience and now >= self.last_arrival else now
        value = clock.draw(0 if is_patience else self.row, now, random)
        if is_patience:
            own = self.waiting[state.drawing]
            own[_WINDOW] = self.origin
            own[_TIME] = elapsed
            own[_STEP] = now
            own[_STEPS] = clock.steps
            own[_LOG_DENSITY] = clock.log_density(0, now)
            self.log_ratio -= own[_LOG_DENSITY]
            return value
        for row in range(len(self.log_densities)):
            self.log_densities[row] += clock.log_density(row, now)
        if len(self.clocks) > 1:
            self._forget_patience(self.waiting[state.drawing], elapsed)
        return value

    def _interarrival(self, now: int, left: float, random: Random) -> float:
        interarrivals = self.interarrivals
        value = interarrivals.laws[interarrivals.indices[now, self.row]].draw(0.0, random)
        mark = int(min(max(left / interarrivals.unit + 1.0, 0.0), _TAIL_POINTS))
        outlasts = mark < _TAIL_POINTS and value > mark * interarrivals.unit
        for row in range(len(self.log_densities)):
            k = interarrivals.indices[now, row]
            own = (
                interarrivals.tails[k, mark]
                if outlasts
                else interarrivals.tilts[k] * value - interarrivals.log_mgfs[k]
            )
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
