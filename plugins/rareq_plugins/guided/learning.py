"""The pilot: stages of runs, each of which improves the guide for the next.

Until a path earns, the stages only spread out over the bins. From then on, each gives the bins'
worths, the tilts, and where deep draws pay.
"""

import math
from typing import Any

import attrs
import numpy as np

import rareq
from rareq import Array, ImportanceFunction
from rareq_plugins.guided import flows, scaling, tilts
from rareq_plugins.guided.branches import narrowest_branch
from rareq_plugins.guided.grid import START, UNKNOWN
from rareq_plugins.guided.guide import Guide
from rareq_plugins.guided.odds import odds_of
from rareq_plugins.guided.stream import SLICES, slices_of
from rareq_plugins.guided.trail import CELLS, COLUMNS, LEGS
from rareq_plugins.guided.windows import (
    MASS,
    PROBES,
    REGION,
    RUNS,
    SHORT_LEG,
    SQUARES,
    SUM,
    VALUE,
    WORTH,
)

_FEWEST_EVENTS, _MOST_EVENTS = 2e6, 8e7
_FIRST_EVENTS, _GROWTH, _LONGEST_STAGE, _KEPT = 1e5, 1.6, 1.5e7, 0.7
_STREAM, _LEAST = 16, 1e-290
_FEWEST_PATHS, _ROUGH_PATHS, _ENOUGH_PATHS, _LEGS_A_BIN = 8.0, 60.0, 400.0, 60
_PILOT_EVEN, _FINAL_EVEN = 0.3, 0.1
"""The work that is spread evenly over the bins, for each unit that follows their worths."""
_LATE_SPLIT = 8.0
"""Starts are cheap and climbs are dear, so a climbing path carries this many starts' worth."""
_NEGLIGIBLE, _LEGS_A_NAT, _LONGEST_LEG = 1e-3, 3.0, 32
_PROBES_A_JUMP, _FEWEST_PROBES, _PATIENCE = 4.0, 0.02, 100
_USUAL_REWARD = 20.0
"""A larger reward, such as a time in a small unit, is scaled down to tell how rare the event is."""
_NUMBERS_AN_EVENT = 1500
"""A wide state is dear to copy, so its legs get an event for each so many of its numbers."""


class Learner:
    """A seed and a number of stages decide the guide, so it can be learned again after a resume.

    `paths` is about the number of independent earning paths so far, and `jumps` the deep draws that
    each needs. One that `is_rough` is done as soon as it has learned any tilts.
    """

    is_rough = False

    def __init__(
        self, model: rareq.Model, summary: ImportanceFunction, scales: Array, seed: int
    ) -> None:
        self._model, self._pilot = model, rareq.Pilot((seed, _STREAM))
        self.stages, self._events, self._budget = 0, 0.0, _FIRST_EVENTS
        self._log_chance = 0.0
        self._deepest, self.narrowest = 24.0, narrowest_branch(model)
        self._copying = model.initial_state().width() // _NUMBERS_AN_EVENT
        self._begin(summary, scales)

    def _begin(self, summary: ImportanceFunction, scales: Array) -> None:
        self.guide = Guide.blank(summary, scales)
        self.guide.leg = int(np.clip(self._copying, SHORT_LEG, _LONGEST_LEG))
        self._flows: Any = 0
        self._sums, self._credits = np.zeros((2, 3)), np.zeros((CELLS + 2, COLUMNS, 2))
        self._uses, self._leg_sum, self._guided = np.zeros(COLUMNS), 0.0, 0
        self.paths = self._last_paths = self.jumps = 0.0
        self._slack = 1.0  # lowers the floor, where too hopeful a guide lets all paths die
        self._set_odds()

    @property
    def is_done(self) -> bool:
        """Whether more stages would gain little, or the pilot has had all its events."""
        if self.is_rough and self.paths >= _ROUGH_PATHS:
            return True
        seen = self._sums[:, flows.LEGS].sum() >= _LEGS_A_BIN * len(self._sums)
        is_ready = (
            self._guided >= 3
            and self._events >= _FEWEST_EVENTS
            and self._last_paths >= _ENOUGH_PATHS
            and seen
        )
        return bool(is_ready or self._events >= _MOST_EVENTS)

    def stage(self) -> None:
        """Run one more stage, and learn from it."""
        guide, known = self.guide, len(self.guide.bins)
        measure, windows = self._pilot.study(guide.simulation(self._model, True), self._budget)
        self.stages, self._events = self.stages + 1, self._events + self._budget
        self._take_in(measure.stream, windows)
        if self._sums[:, flows.REWARD].any():
            self._set_worths()
        if self.paths >= _FEWEST_PATHS:
            self._set_draws()
        if not guide.is_reached:
            guide.floor = max(guide.floor**1.5, _LEAST)
            self._deepest = max(self._deepest, -math.log(guide.floor))
        self._set_odds()
        is_stuck, is_early = len(guide.bins) < 1.05 * known, self._events < _MOST_EVENTS / 3
        if is_early and (scales := scaling.better(guide, is_stuck)) is not None:
            self._begin(guide.summary, scales)
            self.guide.floor = min(guide.floor, self.guide.floor)
        else:
            self._budget = min(self._budget * _GROWTH, _LONGEST_STAGE)

    def _take_in(self, stream: Any, windows: Any) -> None:
        guide, count, totals = self.guide, int(windows.grid.count[0]), windows.totals
        more = count - len(guide.bins)
        guide.grid = attrs.evolve(windows.grid, rungs=windows.grid.rungs[:count].copy())
        guide.bins, guide.totals = windows.bins[:count].copy(), totals.copy()
        guide.columns, guide.kinds = stream.columns, stream.kinds
        self._flows = _KEPT * self._flows + windows.flows.matrix()
        self._sums = _KEPT * np.pad(self._sums, ((0, more), (0, 0))) + windows.flows.sums[:count]
        self._credits = np.pad(self._credits, ((0, more), (0, 0), (0, 0)))
        self._uses = stream.trail.uses / max(stream.trail.uses[LEGS], 1)
        self._last_paths = 0.0
        if guide.is_reached and totals[SQUARES] > 0:
            paths = self._last_paths = totals[SUM] ** 2 / totals[SQUARES]
            credits = stream.trail.sums.reshape(-1, COLUMNS, 2)[: CELLS + count]
            self._credits += credits * (paths / (totals[SUM] * guide.unit))
            self._leg_sum += paths * guide.leg
            self.paths, self._guided = self.paths + paths, self._guided + 1

    def _set_worths(self) -> None:
        guide, bins = self.guide, self.guide.bins
        values = flows.values(self._flows, self._sums, bins[:, VALUE])
        if not values[START] > 0:
            return
        was_reached = guide.is_reached
        guide.is_reached, guide.unit, bins[:, VALUE] = True, float(values[START]), values
        worths = values / guide.unit
        bins[:, WORTH] = worths / np.sqrt(worths).clip(1, _LATE_SPLIT)
        legs, order = bins[:, MASS] * bins[:, WORTH] / guide.totals[RUNS], np.argsort(values)
        top = order[np.searchsorted(legs[order].cumsum(), 0.98 * legs.sum())]
        self._slack *= _NEGLIGIBLE if was_reached and not self._last_paths else 1.0
        lightest = guide.unit / float(values[top].clip(1))
        guide.floor = max(self._slack * _NEGLIGIBLE * lightest, _LEAST)
        alive = np.count_nonzero(bins[:, MASS] > guide.floor * guide.totals[RUNS])
        guide.flat = _PILOT_EVEN * max(legs.clip(0, 20).sum(), 1.0) / max(int(alive), 1)
        self._log_chance = math.log(guide.unit / max(float(values[top]) / _USUAL_REWARD, 1.0))
        self._deepest = max(12 - self._log_chance, 24.0)

    def _set_draws(self) -> None:
        """The length of a leg, each bin's probes, and the tilts."""
        guide, pairs, prior = self.guide, self._credits[CELLS:] / self.paths, 2 / self.paths
        mains, probes = pairs[:, LEGS].T
        events = (mains + probes).sum() * self._leg_sum / self.paths
        guide.patience = max(guide.patience, _PATIENCE * events)
        nats = 5 - min(self._log_chance, 0)
        longest = max(_LONGEST_LEG, 2 * self._copying)
        guide.leg = int(np.clip(events / (_LEGS_A_NAT * nats), SHORT_LEG, longest))
        shares = (probes + 0.1 * prior) / (mains + probes + prior)
        guide.bins[:, PROBES] = (_PROBES_A_JUMP * shares).clip(_FEWEST_PROBES)
        pairs[:, LEGS] = 0.0
        for own in slices_of(guide.kinds):
            pairs[:, own, 1] = pairs[:, own, 0].sum(axis=1, keepdims=True) * np.diff(SLICES)
        rungs = guide.grid.rungs.copy()
        rungs[START] = rungs.min(axis=0) - 1
        guide.bins[:, REGION], guide.log_rates = tilts.regions_and_rates(rungs, pairs, self.paths)
        guide.bins[UNKNOWN, REGION] = 0

    def _set_odds(self) -> None:
        counts = self._credits[..., 0] / max(self.paths, 1e-9)
        earned, draws = counts[:CELLS].T, counts[CELLS:].sum(axis=0)
        self.guide.odds, self.jumps = odds_of(
            self.guide.kinds, self._uses, earned, draws, self.paths, self._deepest
        )

    def finished(self) -> Guide:
        """The guide for the runs that count."""
        less = _FINAL_EVEN / _PILOT_EVEN if self.guide.is_reached else 1.0
        return attrs.evolve(self.guide, flat=self.guide.flat * less)
