"""Draws by the timetable, in windows that branch off a plain path."""

import math
from typing import Any, Self

import attrs
import numpy as np

from rareq import (
    Array,
    ChangeOfMeasure,
    Component,
    Estimator,
    Identity,
    Law,
    Path,
    Random,
    constant,
)
from rareq_plugins.arrivals import locate
from rareq_plugins.crowd_tilt import timetable
from rareq_plugins.crowd_tilt.timetable import STEPS, Timetable
from rareq_plugins.laws import Depths, of_one_type
from rareq_plugins.network import Network, NetworkState

_WORTH_STEPS = 60
_WINDOW, _TIME, _STEP, _STEPS, _LOG_RATIO = range(5)


@attrs.define(eq=False)
class Reshaped(Component):
    """A clock whose length, in steps, is drawn from `cumulative[k]` if it is set in step k."""

    depths: Depths
    survivals: Array
    cumulative: Array
    logs: Array
    log_means: Array
    steps: int = 0
    log_ratio: float = 0.0
    """Those of the last draw."""

    @classmethod
    def of(cls, law: Law, depths: Depths, step: float, logs: Array) -> Self:
        """The clock, with these log weights on the step in which it ends."""
        survivals = timetable.step_survivals(law, step)
        sums = np.pad(timetable.weights(-np.diff(survivals), logs).cumsum(axis=1), ((0, 0), (1, 0)))
        cumulative, log_means = constant(sums / sums[:, -1:]), constant(logs + np.log(sums[:, -1]))
        return cls(depths, constant(survivals), cumulative, constant(logs), log_means)

    def draw(self, now: int, random: Random) -> float:
        """A length."""
        steps = self.steps = locate(self.cumulative[now], random.uniform())
        high, low = self.survivals[steps], self.survivals[steps + 1]
        self.log_ratio = self.log_means[now] - self.logs[min(now + steps, STEPS)]
        return self.depths.at(-math.log(low + random.uniform() * (high - low)))


@attrs.define(eq=False)
class CrowdTilt(ChangeOfMeasure):
    """The timetable starts at `origin`. `clocks` are the first queue's service and its patience."""

    step: float
    last_arrival: int
    gap_laws: tuple[Law, ...]
    gap_indices: Array
    gap_tilts: Array
    gap_log_mgfs: Array
    clocks: tuple[Reshaped, ...]
    waiting: Array
    """For each slot, its patience: the window, time, step and steps of the draw, and its ratio."""
    origin: float = 0.0

    @classmethod
    def of(cls, model: Network, plan: Timetable) -> Self:
        """The measure for this plan."""
        gaps: Any = model.arrivals
        unit = max(abs(plan.worths).max(), 1e-9) / _WORTH_STEPS
        worths, indices = np.unique(np.round(plan.worths / unit), return_inverse=True)
        tilts = [timetable.gap_tilt(gaps, worth * unit) for worth in worths.tolist()]
        queue = model.queues[0]
        pairs = (queue.service, plan.services), (queue.patience, plan.patiences)
        return cls(
            plan.step,
            plan.last_arrival,
            of_one_type(gaps.tilted(tilt) for tilt in tilts),
            constant(indices, np.int64),
            constant(tilts),
            constant([gaps.log_mgf(tilt) for tilt in tilts]),
            tuple(
                Reshaped.of(law, _depths(model, law), plan.step, logs) for law, logs in pairs if law
            ),
            np.zeros((len(model.initial_state().since), 5)),
        )

    def draw(self, state: NetworkState, source: int, law: Law, random: Random) -> float:
        now = min(int((state.epoch + state.time - self.origin) / self.step), STEPS)
        if source == 0:
            k = self.gap_indices[now]
            value = self.gap_laws[k].draw(0.0, random)
            self.log_ratio += self.gap_log_mgfs[k] - self.gap_tilts[k] * value
            return value
        is_patience = source == len(state.customers)
        if source == 1 or is_patience:
            clock = self.clocks[int(is_patience)]
            now = STEPS if is_patience and now >= self.last_arrival else now
            value = clock.draw(now, random)
            self.log_ratio += clock.log_ratio
            if is_patience:
                row = self.waiting[state.drawing]
                row[_WINDOW], row[_TIME] = self.origin, state.epoch + state.time
                row[_STEP], row[_STEPS], row[_LOG_RATIO] = now, clock.steps, clock.log_ratio
            elif len(self.clocks) > 1:
                self._forget_patience(state)
            return value
        return law.draw(0.0, random)

    def _forget_patience(self, state: NetworkState) -> None:
        """Of a customer who is served, the ratio needs only that the patience lasted."""
        row, clock = self.waiting[state.drawing], self.clocks[1]
        lasted = int((state.epoch + state.time - row[_TIME]) / self.step) + 2
        # If that customer gave up, and the slot has gone to another, the patience has not lasted.
        if row[_WINDOW] == self.origin and lasted <= row[_STEPS]:
            chance = 1.0 - clock.cumulative[int(row[_STEP]), lasted]
            self.log_ratio += math.log(clock.survivals[lasted] / chance) - row[_LOG_RATIO]
        row[_WINDOW] = -1.0


def _depths(model: Network, law: Law) -> Depths:
    if (key := (Depths, id(law))) not in model.shared:
        model.shared[key] = Depths.of(law)
    return model.shared[key]


@attrs.define
class Windows(Estimator):
    """A run is a plain path, with `count` tilted windows that branch off it at even times.

    Each counts what it earns within `width` of T. In a steady state that has the same mean as any
    other time of this length. The first time is random, which keeps it so if the gaps are regular.
    """

    warm_up: float
    count: int
    spacing: float
    length: float
    width: float
    early: float
    """1 if the window ends at T, as it does for giving up; 0 if T is its middle."""
    log_exposure: float
    trunk: Array
    plain: Identity = attrs.field(factory=Identity)

    def replicate(self, path: Path) -> float:
        measure: Any = path.measure
        state, total = path.state, -math.inf
        origin = self.warm_up * (1.0 + path.random.uniform())
        for _ in range(self.count):
            while state.epoch + state.time < origin:
                path.count_event()
                state.earned = 0.0
                path.transition.step(state, self.plain, path.random)
            state.save(self.trunk)
            measure.reset(0.0)
            measure.origin, earned = origin, 0.0
            opening = origin + self.length - self.width * (1 + self.early)
            while state.epoch + state.time < opening + 2 * self.width:
                earned += state.earned if state.epoch + state.time >= opening else 0.0
                state.earned = 0.0
                path.step()
            if earned > 0.0:
                total = np.logaddexp(total, measure.log_ratio + math.log(earned))
            state.restore(self.trunk)
            origin += self.spacing
        return total - self.log_exposure
