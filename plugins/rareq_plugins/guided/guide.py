"""All that a pilot has learned, and the simulation that runs by it."""

import functools
import math
from typing import Any, Self

import attrs
import numpy as np

import rareq
from rareq import Array, ImportanceFunction, constant
from rareq_plugins.guided.flows import Flows
from rareq_plugins.guided.grid import MOST_BINS, Grid
from rareq_plugins.guided.measure import Streamed
from rareq_plugins.guided.stream import SLICES, SLOTS, SOURCES, Stream, slices_of
from rareq_plugins.guided.tilts import MOST_REGIONS
from rareq_plugins.guided.trail import CELLS, COLUMNS, Trail
from rareq_plugins.guided.windows import BIN, FRAME, PROBES, SteadyWindows, Windows
from rareq_plugins.laws import Depths, by_depth

FIRST_PROBES, _CROWD = 0.15, 20.0
_TRAIL, _DEEPEST_STACK, _STACK_NUMBERS = 2**16, 2000, 2**20


@attrs.define(eq=False)
class Guide:
    """`bins` and `totals` are as `Windows` takes them, and the other tables as `Stream` does."""

    summary: ImportanceFunction
    grid: Grid
    bins: Array
    totals: Array
    columns: Array
    kinds: Array
    log_rates: Array
    odds: Array
    flat: float = 0.25
    floor: float = 1e-8
    leg: int = 3
    patience: float = 3e5
    unit: float = 1.0
    """About the answer, once the goal has been reached."""
    is_reached: bool = False

    @classmethod
    def blank(cls, summary: ImportanceFunction, scales: Array) -> Self:
        """A guide that knows nothing."""
        columns, kinds = np.full((SOURCES, SLOTS), -1), np.full(COLUMNS, -1)
        tables = columns, kinds, np.zeros((MOST_REGIONS, COLUMNS)), np.zeros((COLUMNS, CELLS))
        return cls(summary, Grid.of(scales), _new_bins(2), np.zeros(3), *tables)

    def simulation(self, model: rareq.Model, is_learning: bool = False) -> rareq.Simulation:
        """A pilot gets room for more bins, and for its records."""
        known = len(self.bins)
        room = min(3 * known + 2048, MOST_BINS) if is_learning else known
        grid = attrs.evolve(self.grid, rungs=np.pad(self.grid.rungs, ((0, room - known), (0, 0))))
        state = model.initial_state()
        kind = SteadyWindows if model.settling() is not None else Windows
        frames = int(np.clip(_STACK_NUMBERS // state.width(), 8, _DEEPEST_STACK))
        windows = kind(
            grid,
            Flows.of(room * is_learning),
            np.concatenate([self.bins, _new_bins(room - known)]),
            self.totals * [1, 0, 0],
            self.flat,
            _CROWD if is_learning else 1e300,
            self.floor,
            self.unit,
            self.leg,
            self.patience,
            is_learning,
            np.zeros((frames, state.width())),
            np.zeros((frames, FRAME)),
        )
        measure = Streamed(self._stream(room, is_learning))
        simulation = model.simulation(measure=measure, importance=self.summary, estimator=windows)
        return attrs.evolve(simulation, transition=by_depth(simulation.transition))

    def _stream(self, bins: int, is_on: bool) -> Stream:
        sums = np.zeros(((CELLS + bins) * COLUMNS * is_on, 2))
        trail = Trail(is_on, np.zeros((_TRAIL * is_on, 4)), sums, np.zeros(COLUMNS))
        odds = constant(np.pad(self.odds.cumsum(axis=1), ((0, 0), (1, 0))))
        logs, shares = self.log_rates.copy(), np.zeros_like(self.log_rates)
        for own in slices_of(self.kinds):
            chances = np.exp(logs[:, own]) * np.diff(SLICES)
            logs[:, own] -= np.log(chances.sum(axis=1, keepdims=True))
            shares[:, own] = chances.cumsum(axis=1) / chances.sum(axis=1, keepdims=True)
            shares[~self.log_rates[:, own].any(axis=1), own] = 0.0
        rates = constant(np.exp(logs)), constant(logs), constant(shares)
        return Stream(self.columns, self.kinds, *rates, odds, _half_normal(), trail)


def _new_bins(count: int) -> Array:
    bins = np.zeros((count, BIN))
    bins[:, PROBES] = FIRST_PROBES
    return bins


@functools.cache
def _half_normal() -> Any:
    """By depth. Each piece of the broken line is short enough to be right within 1e-5."""
    from scipy.special import ndtri_exp

    edges = np.append(0.0, np.geomspace(1e-3, 700, 3000))
    return Depths.through(edges, -ndtri_exp(-edges - math.log(2)))
