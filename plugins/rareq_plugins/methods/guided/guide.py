"""All that a pilot has learned, and the simulation that runs by it."""

import functools
import math
import statistics
from collections.abc import Callable
from typing import Self

import attrs
import numpy as np

import rareq
from rareq import Array, ImportanceFunction, constant
from rareq_plugins.laws.deepening import by_depth
from rareq_plugins.laws.depths import Depths
from rareq_plugins.methods.guided.flows import Flows
from rareq_plugins.methods.guided.grid import MOST_BINS, Grid
from rareq_plugins.methods.guided.leaps import Leaps
from rareq_plugins.methods.guided.measure import Streamed
from rareq_plugins.methods.guided.stream import SLICES, SLOTS, SOURCES, Stream, slices_of
from rareq_plugins.methods.guided.tables import (
    BIN_COLUMNS,
    BONUS,
    DEFENSIVE_RATE,
    SQUARES,
    STAGE_EVENTS,
    STAGE_RUNS,
    SUM,
    TOTALS,
)
from rareq_plugins.methods.guided.tilts import MOST_REGIONS
from rareq_plugins.methods.guided.trail import CELLS, COLUMNS, Trail
from rareq_plugins.methods.guided.windows import FRAME_COLUMNS, SteadyWindows, TimedWindows, Windows
from rareq_plugins.methods.roulette import Roulette

FIRST_DEFENSIVE_RATE = 0.15
"""A new bin's defensive samples for each main one: enough to learn whether they pay, at small
cost."""
_OF_ONE_STAGE = SUM, SQUARES, STAGE_RUNS, STAGE_EVENTS
"""The totals that each stage of the pilot counts afresh."""
_PILOT_CROWD = 20.0
"""The most paths that a pilot's run aims to have in a bin, since its importances may be far off."""
_TRAIL_ENTRIES = 2**16
"""The most draws that are recorded along one path, in 2 MB. Later ones are not learned from."""
_STACK_NUMBERS = 2**20
"""The floats in the stack of waiting states, which is 8 MB."""
_MOST_FRAMES = 2000
"""The most states on that stack."""
_AMPLE_FRAMES = 500
"""So many are never all in use. When a shorter stack is full, paths are not split."""
_FEWEST_FRAMES = 8
"""The stack holds so many states however large they are, so that paths can still be split."""


@attrs.define(eq=False)
class Guide:
    """The tables and settings that a pilot learns, from which `simulation` builds the runs.

    Attributes:
        summary: Gives the numbers that sum up a state.
        grid: The bins over those numbers.
        bins, totals, flat, floor, assured, event_allowance: As `Windows` describes them.
        interval, long_interval, least_interval: Likewise.
        columns, kinds, log_rates: As `Stream` describes them.
        odds: By column and cell, the terms that `Stream.odds` accumulates.
        unit: About the answer, once the goal has been reached.
        is_reached: Whether the pilot has reached the goal.
    """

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
    interval: int = 3
    long_interval: int = 3
    least_interval: int = 1
    assured: float = math.inf
    event_allowance: float = 3e5
    unit: float = 1.0
    is_reached: bool = False

    @classmethod
    def blank(cls, summary: ImportanceFunction, scales: Array) -> Self:
        """A guide that knows nothing."""
        columns, kinds = np.full((SOURCES, SLOTS), -1), np.full(COLUMNS, -1)
        tables = columns, kinds, np.zeros((MOST_REGIONS, COLUMNS)), np.zeros((COLUMNS, CELLS))
        return cls(summary, Grid.of(scales), _new_bins(2), np.zeros(TOTALS), *tables)

    def simulation(self, model: rareq.Model, is_learning: bool = False) -> rareq.Simulation:
        """The simulation under this guide. A pilot's has room for more bins, and for records."""
        known = len(self.bins)
        room = min(3 * known + 2048, MOST_BINS) if is_learning else known
        grid = attrs.evolve(
            self.grid, coordinates=np.pad(self.grid.coordinates, ((0, room - known), (0, 0)))
        )
        state = model.initial_state()
        frames = int(np.clip(_STACK_NUMBERS // state.width(), _FEWEST_FRAMES, _MOST_FRAMES))
        windows = _windows_for(model)(
            grid,
            Flows.of(room * is_learning),
            np.concatenate([self.bins, _new_bins(room - known)]),
            np.where(np.isin(np.arange(TOTALS), _OF_ONE_STAGE) & is_learning, 0.0, self.totals),
            self.flat,
            _PILOT_CROWD if is_learning else 1e300,
            self.floor,
            self.unit,
            self.interval,
            self.long_interval,
            self.least_interval,
            self.assured,
            self.event_allowance,
            is_learning,
            np.zeros((frames, state.width())),
            np.zeros((frames, FRAME_COLUMNS)),
            Roulette(is_stratified=frames >= _AMPLE_FRAMES),
        )
        quiet = self.summary.quiet_sources()
        is_quiet = constant(np.isin(range(-1, max(quiet, default=-1) + 1), quiet), np.bool_)
        measure = Streamed(self._stream(room, is_learning), is_quiet)
        simulation = model.simulation(measure=measure, importance=self.summary, estimator=windows)
        return attrs.evolve(simulation, transition=by_depth(simulation.transition))

    def _stream(self, bins: int, is_on: bool) -> Stream:
        sums = np.zeros(((CELLS + bins) * COLUMNS * is_on, 2))
        trail = Trail(is_on, np.zeros((_TRAIL_ENTRIES * is_on, 4)), sums, np.zeros(COLUMNS))
        odds = constant(np.pad(self.odds.cumsum(axis=1), ((0, 0), (1, 0))))
        logs, shares = self.log_rates.copy(), np.zeros_like(self.log_rates)
        for own in slices_of(self.kinds):
            chances = np.exp(logs[:, own]) * np.diff(SLICES)
            logs[:, own] -= np.log(chances.sum(axis=1, keepdims=True))
            shares[:, own] = chances.cumsum(axis=1) / chances.sum(axis=1, keepdims=True)
            shares[~self.log_rates[:, own].any(axis=1), own] = 0.0
        rates = constant(np.exp(logs)), constant(logs), constant(shares)
        return Stream(self.columns, self.kinds, *rates, odds, _half_normal(), trail, Leaps.empty())


def _windows_for(model: rareq.Model) -> Callable[..., Windows]:
    if (frame := model.time_frame()).is_steady:
        return Windows if model.settling() is None else SteadyWindows
    pending, periods = np.zeros(len(frame.periods)), np.zeros(len(frame.periods))
    return functools.partial(TimedWindows, pending=pending, periods=periods)


def _new_bins(count: int) -> Array:
    bins = np.zeros((count, BIN_COLUMNS))
    bins[:, DEFENSIVE_RATE] = FIRST_DEFENSIVE_RATE
    bins[:, BONUS] = 1.0
    return bins


@functools.cache
def _half_normal() -> Depths:
    """The size of a normal by its cumulative hazard, as a broken line that is right within 1e-5."""
    edges = np.append(0.0, np.geomspace(1e-3, 700, 3000))
    quantile = statistics.NormalDist().inv_cdf
    return Depths.through(edges, np.array([-quantile(math.exp(-edge) / 2) for edge in edges]))
