"""The pilot: stages of runs, each of which improves the guide for the next.

Until a path earns, the stages only spread out over the bins. From then on, each gives the bins'
worths, the tilts, and where deep draws pay.
"""

import math
import os
from typing import Any

import attrs
import numpy as np

import rareq
from rareq import Array, ImportanceFunction
from rareq_plugins.guided import flows, scaling, tilts
from rareq_plugins.guided.grid import START, UNKNOWN
from rareq_plugins.guided.guide import Guide, K
from rareq_plugins.guided.stream import CELL_WIDTH, LOW_CELLS, PICK, SHALLOW, SLICES, slices_of
from rareq_plugins.guided.trail import CELLS, COLUMNS, LEGS
from rareq_plugins.guided.windows import (
    EVENTS,
    MASS,
    PROBES,
    REGION,
    RUNS,
    SQUARES,
    SUM,
    VALUE,
    WORTH,
)

_FIRST_EVENTS, _GROWTH, _LONGEST_STAGE, _MOST_EVENTS = 1e5, 1.6, 1.5e7, 8e7
_STREAM = 16
_FEWEST_PATHS, _LEGS_A_BIN = 8.0, 150
_DEPTHS = SHALLOW + CELL_WIDTH * np.append(np.arange(LOW_CELLS), np.arange(CELLS - LOW_CELLS))
_CHANCES = np.exp(-_DEPTHS) * -math.expm1(-CELL_WIDTH)
_IS_LOW = np.arange(CELLS) < LOW_CELLS


class Learner:
    """A seed and a number of stages decide the guide, so it can be learned again after a resume."""

    def __init__(
        self, model: rareq.Model, summary: ImportanceFunction, scales: Array, seed: int
    ) -> None:
        self._model, self._pilot = model, rareq.Pilot((seed, _STREAM))
        self.stages, self.events, self._budget = 0, 0.0, _FIRST_EVENTS
        self._deepest = 24.0
        self._begin(summary, scales)

    def _begin(self, summary: ImportanceFunction, scales: Array) -> None:
        self.guide = Guide.blank(summary, scales)
        self._flows: Any = 0
        self._sums, self._credits = np.zeros((2, 3)), np.zeros((CELLS + 2, COLUMNS, 2))
        self._uses, self._credit_leg = np.zeros(COLUMNS), 0.0
        self.paths, self._last_paths, self._guided = 0.0, 0.0, 0
        self._log_sum, self.cost, self.misfit = 0.0, math.inf, 0.0

    @property
    def is_ready(self) -> bool:
        """Whether more stages would gain little."""
        seen = self._sums[:, flows.LEGS].sum() >= _LEGS_A_BIN * len(self._sums)
        return self._guided >= 3 and self._last_paths >= K["paths"] and seen

    @property
    def is_spent(self) -> bool:
        """Whether the pilot has had all the events that it may have."""
        return self.events >= _MOST_EVENTS

    def stage(self) -> None:
        """Run one more stage, and learn from it."""
        guide, known = self.guide, len(self.guide.bins)
        self._set_odds()
        measure, windows = self._pilot.study(guide.simulation(self._model, True), self._budget)
        self.stages, self.events = self.stages + 1, self.events + self._budget
        self._take_in(measure.stream, windows)
        if self._sums[:, flows.REWARD].any():
            self._improve()
        is_stuck = len(guide.bins) < 1.05 * known
        if not guide.is_reached:
            guide.floor = max(guide.floor**1.5, 1e-290)
            self._deepest = max(self._deepest, -math.log(guide.floor))
        if os.environ.get("GD"):
            print(
                f"{self.stages:2} ev={self._budget:.2g} bins={len(guide.bins)} h0={guide.unit:.3g} est={self._est:.3g} paths={self._last_paths:.0f} cost={self.cost:.0f} regions={guide.bins[:, REGION].max():.0f} fine={guide.grid.scales[:, 3]} flat={guide.flat:.2g} minmass={guide.bins[2:, MASS].min(initial=1) / guide.totals[0]:.1g} leg={guide.leg} b0={guide.bins[0, PROBES]:.2f}"
            )
        scales = scaling.better(guide, is_stuck) if self.events < _MOST_EVENTS / 3 else None
        if scales is None:
            self._budget = min(self._budget * _GROWTH, _LONGEST_STAGE)
        else:
            self._begin(guide.summary, scales)
            self.guide.floor = min(guide.floor, self.guide.floor)

    def _take_in(self, stream: Any, windows: Any) -> None:
        guide, count, totals = self.guide, int(windows.grid.count[0]), windows.totals
        runs, more = totals[RUNS] - guide.totals[RUNS], count - len(guide.bins)
        guide.grid = attrs.evolve(windows.grid, rungs=windows.grid.rungs[:count].copy())
        guide.bins, guide.totals = windows.bins[:count].copy(), totals.copy()
        guide.columns, guide.kinds = stream.columns, stream.kinds
        self._flows = self._flows + windows.flows.matrix()
        self._sums = np.pad(self._sums, ((0, more), (0, 0))) + windows.flows.sums[:count]
        self._credits = np.pad(self._credits, ((0, more), (0, 0), (0, 0)))
        self._uses = stream.trail.uses / max(stream.trail.uses[LEGS], 1)
        self._last_paths = self._est = 0.0
        if guide.is_reached and totals[SQUARES] > 0:
            paths = self._last_paths = totals[SUM] ** 2 / totals[SQUARES]
            credits = stream.trail.sums.reshape(-1, COLUMNS, 2)[: CELLS + count]
            self._credits += credits * (paths / (totals[SUM] * guide.unit))
            self._est = totals[SUM] * guide.unit / runs
            self._credit_leg += paths * guide.leg
            self._log_sum += paths * math.log(self._est)
            self.paths, self.cost = self.paths + paths, totals[EVENTS] / paths
            self._guided += 1

    def _improve(self) -> None:
        guide = self.guide
        values = flows.values(self._flows, self._sums, guide.values)
        if not values[START] > 0:
            return
        guide.is_reached, guide.unit, bins = True, float(values[START]), guide.bins
        guide.values = bins[:, VALUE] = values
        worths = values / values[START]
        bins[:, WORTH] = worths / np.sqrt(worths).clip(1, K["K"])
        shares = bins[:, MASS] * bins[:, WORTH] / guide.totals[RUNS]
        order = np.argsort(values)
        top = bins[order[np.searchsorted(shares[order].cumsum(), 0.98 * shares.sum())], WORTH]
        guide.floor = K["floor"] / max(top, 1 / guide.unit)
        alive = np.count_nonzero(bins[:, MASS] > guide.floor * guide.totals[RUNS])
        guide.flat = K["lflat"] * max(shares.sum(), 1.0) / max(alive, 1)
        self._deepest = max(12 - math.log(guide.unit), 24.0)
        if self.paths < _FEWEST_PATHS:
            return
        pairs = self._credits[CELLS:] / self.paths
        mains, probes = pairs[:, LEGS].T
        prior = 2 / self.paths
        events = (mains + probes).sum() * self._credit_leg / self.paths
        guide.leg = int(np.clip(events / (K["legk"] * (5 - min(math.log(guide.unit), 0))), 3, 32))
        bins[:, PROBES] = K["probes"] * (probes + 0.03 * prior) / (mains + probes + prior)
        bins[:, PROBES] = bins[:, PROBES].clip(K["minp"])
        pairs[:, LEGS] = 0.0
        for own in slices_of(guide.kinds):
            pairs[:, own, 1] = pairs[:, own, 0].sum(axis=1, keepdims=True) * np.diff(SLICES)
        rungs = guide.grid.rungs.copy()
        rungs[START] = rungs.min(axis=0) - 1
        if K["tilt"]:
            bins[:, REGION], guide.log_rates = tilts.regions_and_rates(rungs, pairs, self.paths)
        bins[UNKNOWN, REGION] = 0

    def _set_odds(self) -> None:
        """About one deep draw in a leg: where such draws earned, and a part spread evenly.

        A probe adds noise, so it keeps off the depths that a path meets often enough by itself.
        """
        paths, is_depth = (
            max(self.paths, 1e-9),
            (self.guide.kinds >= 0) & (self.guide.kinds < PICK) & (self._uses > 0),
        )
        draws = self._credits[CELLS:, :, 0].sum(axis=0)[:, None] / paths
        natural = draws.clip(1) * _CHANCES
        ends = np.where(_IS_LOW & (self.guide.kinds[:, None] == 0), 0.2, 1.0)
        even = ends * (self._deepest > _DEPTHS) * (natural < K["nat"])
        even /= even.sum(axis=1, keepdims=True)
        earned = (self._credits[:CELLS, :, 0].T / paths - K["excess"] * natural).clip(0)
        sure = (1 - K["even"]) * earned.sum() / (earned.sum() + 0.05 + _FEWEST_PATHS / paths)
        shares = (1 - sure) * even / max(is_depth.sum(), 1) + sure * earned / (earned.sum() or 1)
        odds = 1.5 * shares / self._uses.clip(1e-3)[:, None]
        odds /= (odds.sum(axis=1, keepdims=True) / 2.0).clip(1)
        self.guide.odds = np.where(is_depth[:, None], odds, even)

    def finished(self) -> Guide:
        """The guide for the runs that count. They spread less of their work evenly."""
        self._set_odds()
        less = K["flat"] / K["lflat"] if self.guide.is_reached else 1.0
        return attrs.evolve(self.guide, flat=self.guide.flat * less)
