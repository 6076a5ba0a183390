"""What each part of the log does to a system that is under more load than it ever saw there.

A state is summed up by one gauge at a time. Probes are real copies of the system, each held in its
own band of that gauge while it plays the whole log. Their moves fill a table: from this value of
the gauge, this block of rows leads to that value, and shows that outcome on the way.
"""

import math
from typing import Any, Self

import attrs
import numpy as np

from rareq import FAILED, RUNNING, Array, Component, Pilot, Random
from rareq_plugins.playback import Averaging, Playback

GRID = 48
"""The table has so many values of each gauge, from 0 to its top."""
_PROBES, _FEWER_FROM = 8, 2**17
"""Each plays the whole log, so one with more rows than this gets half as many."""
_USUAL_BLOCKS, _LONGEST_BLOCK, _MOST_BLOCKS = 2**13, 16, 2**15
"""A long log is tabled in blocks of several rows, so memory does not grow with it for ever."""
_HEADROOM = 1.35
"""The top is this multiple of the highest value that any path has shown."""
_START, _MOVE, _RISE, _PEAK, _ALIVE = range(5)
"""What a probe records for a block: its gauge, the change in that to the end and to its highest,
the highest outcome, and whether a cycle goes on."""
NEXT, HIGHEST, OUTCOME, ALIVE = range(4)
"""The same in a cell of the table, where the first two are points of the grid."""


@attrs.define
class _Probing(Component):
    """Probe k is put back to one of `library[firsts[k]:firsts[k + 1]]` when it leaves its band."""

    state: Any
    playing: Any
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
        for probe in range(self.seen.shape[1]):
            value = -1.0
            for block in range(self.seen.shape[0]):
                is_inside = self.edges[probe] <= value < self.edges[probe + 1]
                if not is_inside or self.state.status() != RUNNING:
                    choices = self.firsts[probe + 1] - self.firsts[probe]
                    pick = self.firsts[probe] + int(self.random.uniform() * choices)
                    self.state.restore(self.library[pick])
                    value = self.load.gauge(self.state, self.gauge)
                value = self._play(block, value, self.seen[block, probe])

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
    """Fills `table[block, point]` from the probes on each side of the point.

    Above the highest probe the move stays as it is there, and the outcome rises at `slope`.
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

    The points lie `spacing` apart. The probes went up to the value `reach`.
    """

    table: Array
    spacing: float
    reach: float

    @classmethod
    def still(cls, values: Array) -> Self:
        """For a gauge with these `values`, which no row moves. It needs no table."""
        reach = float(values.max()) or 1.0
        return cls(np.zeros(0), _HEADROOM * reach / (GRID - 1), reach)

    @classmethod
    def of(cls, playback: Playback, gauge: int, states: Array, values: Array, pilot: Pilot) -> Self:
        """From saved `states`, at which the gauge has these `values`."""
        order, reach = np.argsort(values), float(values.max()) or 1.0
        probes = _PROBES if playback.rows < _FEWER_FROM else _PROBES // 2
        bands = np.minimum(values[order] / reach * probes, probes - 1).astype(int)
        used, firsts = np.unique(bands, return_index=True)
        block = block_of(playback.rows)
        blocks = math.ceil(playback.rows / block)
        probing = _Probing(
            playback.state,
            playback.playing,
            playback.load,
            Random(gauge),
            playback.rows,
            block,
            gauge,
            library=_frozen(states[order]),
            firsts=np.append(firsts, len(order)),
            edges=np.array([0.0, *used[1:], probes + 1]) * reach / probes,
            seen=np.zeros((blocks, len(used), 5)),
            measure=Averaging.of(playback.queues),
        )
        seen = pilot.execute(probing).seen
        rise = seen[:, -1].mean(axis=0) - seen[:, max(len(used) - 3, 0)].mean(axis=0)
        slope = max(rise[_PEAK] / rise[_START], 0.0) if rise[_START] > 0 else 0.0
        spacing = _HEADROOM * reach / (GRID - 1)
        table = np.zeros((blocks, GRID, 4), np.float32)
        table = pilot.execute(_Interpolation(_frozen(seen), spacing, float(slope), table)).table
        return cls(_frozen(table), spacing, reach)


def block_of(rows: int) -> int:
    """The rows in a block of the table."""
    return max(min(math.ceil(rows / _USUAL_BLOCKS), _LONGEST_BLOCK), math.ceil(rows / _MOST_BLOCKS))


def _frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array
