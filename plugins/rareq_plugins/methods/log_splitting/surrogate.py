"""A table of what each part of the log does to a system under more load than it ever saw there.

A state is summed up by one gauge at a time. Replicas of the system each play the whole log, while
they are held in their own band of that gauge. Their moves fill the table: from this value of the
gauge, this block of rows leads to that value, and shows that outcome on the way.
"""

import math
from typing import Any, Self

import attrs
import numpy as np

from rareq import FAILED, RUNNING, Array, Component, Pilot, Random
from rareq_plugins.queues.playback import Averaging, Playback, Playing

GRID = 48
"""The table's points on each gauge, from 0 to its top. Every block has them all, so they are
few."""
_REPLICAS = 8
"""The bands of a gauge, each with one replica. The points between them are interpolated."""
_FEWER_FROM = 2**17
"""Each replica plays the whole log, so a log of so many rows gets half as many."""
_PREFERRED_BLOCKS = 2**13
"""A longer log is tabled in blocks of several rows, which keeps a gauge's table near 6 MB."""
_LONGEST_BLOCK = 16
"""Longer blocks blur the log's bursts, so from this length on the table gets more blocks
instead."""
_MOST_BLOCKS = 2**15
"""From here on the blocks grow again, so that a gauge's table stays at about 25 MB."""
_HEADROOM = 1.35
"""The top is this multiple of the highest value seen, since the next stage will go further."""

_START = 0
"""The entry of a replica's record with the gauge at the start of a block."""
_MOVE = 1
"""The entry with the gauge's change by the end of the block."""
_RISE = 2
"""The entry with the gauge's change by its highest point in the block."""
_PEAK = 3
"""The entry with the highest outcome in the block."""
_ALIVE = 4
"""The entry that is 1 if the cycle goes on after the block, and else 0."""

NEXT = 0
"""The entry of a table's cell with the point of the grid at which the block ends."""
HIGHEST = 1
"""The entry with the highest point of the grid on the way."""
OUTCOME = 2
"""The entry with the highest outcome on the way."""
ALIVE = 3
"""The entry with the chance that the cycle goes on."""


@attrs.define
class _Replicas(Component):
    """The kernel that plays the whole log once for each replica, and records each block's effect.

    Attributes:
        state, playing, load, rows: As `Playback` describes them.
        random: The source of all draws.
        block: The rows in a block.
        gauge: Which of the load's gauges is tabled.
        library: Saved states, in the order of that gauge.
        firsts: Replica k restarts from one of `library[firsts[k]:firsts[k + 1]]` if it leaves its
            band.
        edges: The edges of the bands.
        seen: A record for each block and replica, with the entries `_START` to `_ALIVE`.
        measure: The measure that the rows are played under.
    """

    state: Any
    playing: Playing
    load: Any
    random: Random
    rows: int
    block: int
    gauge: int
    library: Array
    firsts: Array
    edges: Array
    seen: Array
    measure: Averaging

    def run(self) -> None:
        for replica in range(self.seen.shape[1]):
            value = -1.0
            for block in range(self.seen.shape[0]):
                is_inside = self.edges[replica] <= value < self.edges[replica + 1]
                if not is_inside or self.state.status() != RUNNING:
                    choices = self.firsts[replica + 1] - self.firsts[replica]
                    pick = self.firsts[replica] + int(self.random.uniform() * choices)
                    self.state.restore(self.library[pick])
                    value = self.load.gauge(self.state, self.gauge)
                value = self._play(block, value, self.seen[block, replica])

    def _play(self, block: int, start: float, seen: Array) -> float:
        self.playing.outcomes.peak, end, highest = 0.0, start, 0.0
        for row in range(block * self.block, min((block + 1) * self.block, self.rows)):
            if self.state.status() == RUNNING:
                self.state.row = row
                self.playing.step(self.state, self.measure, self.random)
                end = self.load.gauge(self.state, self.gauge)
                highest = max(highest, end)
        seen[_START], seen[_MOVE], seen[_RISE] = start, end - start, highest - start
        seen[_PEAK] = self.playing.outcomes.peak
        seen[_ALIVE] = 0.0 if self.state.status() == FAILED else 1.0
        return end


@attrs.define
class _Interpolation(Component):
    """Fills `table[block, point]` from the replicas on each side of the point.

    Above the highest replica the move stays as it is there, and the outcome rises at `slope`.
    """

    seen: Array
    spacing: float
    slope: float
    table: Array

    def run(self) -> None:
        last = self.seen.shape[1] - 1
        for block in range(self.seen.shape[0]):
            seen, upper = self.seen[block], 0
            for point in range(GRID):
                value, cell = point * self.spacing, self.table[block, point]
                while upper < last and seen[upper, _START] < value:
                    upper += 1
                low, high = seen[max(upper - 1, 0)], seen[upper]
                share = min((value - low[_START]) / max(high[_START] - low[_START], 1e-300), 1.0)
                share = max(share, 0.0)
                move = low[_MOVE] + share * (high[_MOVE] - low[_MOVE])
                peak = low[_PEAK] + share * (high[_PEAK] - low[_PEAK])
                rise = low[_RISE] + share * (high[_RISE] - low[_RISE])
                cell[NEXT] = min(max((value + move) / self.spacing, 0.0), GRID - 1.0)
                cell[HIGHEST] = min(max((value + rise) / self.spacing, 0.0), GRID - 1.0)
                cell[OUTCOME] = peak + self.slope * max(value - high[_START], 0.0)
                cell[ALIVE] = low[_ALIVE] + share * (high[_ALIVE] - low[_ALIVE])


@attrs.frozen(eq=False)
class Surrogate:
    """For one gauge, `table[block, point]` is a cell: where the block leads, and what it shows.

    The points lie `spacing` apart. The replicas went up to the value `reach`.
    """

    table: Array
    spacing: float
    reach: float

    @classmethod
    def still(cls, values: Array) -> Self:
        """The surrogate of a gauge with these `values` that no row moves. It needs no table."""
        reach = float(values.max()) or 1.0
        return cls(np.zeros(0), _HEADROOM * reach / (GRID - 1), reach)

    @classmethod
    def of(cls, playback: Playback, gauge: int, states: Array, values: Array, pilot: Pilot) -> Self:
        """Build the table from saved `states`, at which the gauge has these `values`."""
        order, reach = np.argsort(values), float(values.max()) or 1.0
        replicas = _REPLICAS if playback.rows < _FEWER_FROM else _REPLICAS // 2
        bands = np.minimum(values[order] / reach * replicas, replicas - 1).astype(int)
        used, firsts = np.unique(bands, return_index=True)
        block = block_of(playback.rows)
        blocks = math.ceil(playback.rows / block)
        kernel = _Replicas(
            playback.state,
            playback.playing,
            playback.load,
            Random(gauge),
            playback.rows,
            block,
            gauge,
            library=_frozen(states[order]),
            firsts=np.append(firsts, len(order)),
            edges=np.array([0.0, *used[1:], replicas + 1]) * reach / replicas,
            seen=np.zeros((blocks, len(used), 5)),
            measure=Averaging.of(playback.queues),
        )
        seen = pilot.execute(kernel).seen
        rise = seen[:, -1].mean(axis=0) - seen[:, max(len(used) - 3, 0)].mean(axis=0)
        slope = max(rise[_PEAK] / rise[_START], 0.0) if rise[_START] > 0 else 0.0
        spacing = _HEADROOM * reach / (GRID - 1)
        table = np.zeros((blocks, GRID, 4), np.float32)
        table = pilot.execute(_Interpolation(_frozen(seen), spacing, float(slope), table)).table
        return cls(_frozen(table), spacing, reach)


def block_of(rows: int) -> int:
    """The rows in a block of the table."""
    return max(
        min(math.ceil(rows / _PREFERRED_BLOCKS), _LONGEST_BLOCK), math.ceil(rows / _MOST_BLOCKS)
    )


def _frozen(array: Array) -> Array:
    """The array, made read-only so that copies of a component share it."""
    array.flags.writeable = False
    return array
