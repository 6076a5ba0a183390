"""The importance function: a path's value function h, by its gauges and its place in the log.

A value of a gauge, or an outcome, that the steady state passes with chance P is given the reward
1/P. That spreads the effort evenly over all rarities, as RESTART's thresholds do. The value of a
place adds up the rewards that the log's next rows lead to, for as long as it has not jumped away:

    h(u, i) = q·reward(u, i) + (1 - q)·h(next(u, i), i + 1)

Here u is the gauge, i the row, q the chance of a jump, and `next` the surrogate's move. A jump
lands at row j in proportion to h(u, j). With several gauges, h is the sum of theirs, so that each
way to the event is followed.
"""

import math
from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from rareq import Array, Component, Pilot, Random, constant
from rareq_plugins.laws.arrivals.tiltable import accumulate, locate
from rareq_plugins.methods.log_splitting.surrogate import (
    ALIVE,
    GRID,
    HIGHEST,
    NEXT,
    OUTCOME,
    Surrogate,
    block_of,
)

_POINTS_PER_TABLE = 4
"""So many neighbouring points of the grid share one table of landings, to save memory."""
_DEFENSIVE = 0.2
"""This share of the jumps land uniformly, so no row's likelihood ratio is over its inverse."""
_EVEN_GAUGES = 0.3
"""This share of the others follow each gauge alike, so that an underrated one is still followed."""
_LEAST_ALIVE = 0.02
"""The least chance that a cycle is taken to go on. The surrogate's 0 rests on one or two
replicas."""
_SOFT_RANGE = 16
"""`_SOFT_PLUS` ends at this x, where it is about 1e-7 and lost in a float32."""
_SOFT_STEPS = 64
"""The entries of `_SOFT_PLUS` for each unit of x, which keep its error under 0.004."""
_SOFT_PLUS = constant(
    np.log1p(np.exp(-(np.arange(_SOFT_RANGE * _SOFT_STEPS + 1) + 0.5) / _SOFT_STEPS))
)
"""A table of log(1 + exp(-x)), which spares the sweep a logarithm for each cell."""
_SWEEP_BEYOND = 12
"""The sweep starts so many of the bootstrap's mean block lengths past the log's end, which leads
back to its start. Its first guess is then discounted by about exp(-12)."""


@attrs.define
class _Sweep(Component):
    """The kernel that solves for log h, from the last block of the table back.

    Attributes:
        table: The surrogate's table.
        by_point: The log reward at each point of the gauge's grid.
        by_outcome: The log reward of each outcome.
        outcome_spacing: The distance between those outcomes.
        leave: The chance of a jump in a block.
        blocks: The blocks to sweep, with those past the log's end.
        logs: Receives log h, by block and point.
        following: log h at the block after the present one.
    """

    table: Array
    by_point: Array
    by_outcome: Array
    outcome_spacing: float
    leave: float
    blocks: int
    logs: Array
    following: Array

    def run(self) -> None:
        log_leave, log_stay = math.log(self.leave), math.log(max(1.0 - self.leave, 1e-30))
        for k in range(self.blocks):
            block = (self.blocks - 1 - k) % len(self.logs)
            logs = self.logs[block]
            for point in range(GRID):
                cell = self.table[block, point]
                moved = float(cell[NEXT])
                outcome = int(min(cell[OUTCOME] / self.outcome_spacing, len(self.by_outcome) - 1.0))
                highest = _between(self.by_point, float(cell[HIGHEST]))
                now = log_leave + max(highest, self.by_outcome[outcome])
                later = log_stay + _cubic(self.following, moved)
                apart = int(min(abs(now - later), _SOFT_RANGE) * _SOFT_STEPS)
                value = max(now, later) + _SOFT_PLUS[apart]
                if cell[ALIVE] < 1.0:
                    value = max(value + math.log(max(cell[ALIVE], _LEAST_ALIVE)), 0.0)
                logs[point] = value
            for point in range(GRID):
                self.following[point] = logs[point]


def swept(
    surrogate: Surrogate,
    by_point: Array,
    by_outcome: Array,
    step: float,
    leave: float,
    pilot: Pilot,
) -> Array:
    """log h, for these log rewards: on the gauge's grid, and on outcomes `step` apart."""
    blocks = len(surrogate.table)
    sweep = _Sweep(
        surrogate.table,
        by_point,
        by_outcome,
        step,
        leave,
        blocks=blocks + min(math.ceil(_SWEEP_BEYOND / leave), blocks),
        logs=np.zeros((blocks, GRID), np.float32),
        following=by_point.copy(),
    )
    return pilot.execute(sweep).logs


def looked_up(table: Array, blocks: Array | int, points: Array) -> Array:
    """The table's values at these blocks and points, for use from Python."""
    points = np.minimum(points, GRID - 1)
    lows = np.minimum(points.astype(int), GRID - 2)
    low, high = table[blocks, lows], table[blocks, lows + 1]
    return low + (points - lows) * (high - low)


def along(table: Array, places: Array, points: Array) -> Array:
    """The table's values, interpolated between blocks too. A place is a number of blocks."""
    blocks = np.maximum(places, 0).astype(int)
    here, later = (looked_up(table, own % len(table), points) for own in (blocks, blocks + 1))
    return here + (places - blocks) * (later - here)


def _cubic(values: Array, point: float) -> float:
    """Cubic interpolation, kept between the two neighbours. Lines would blur h at each row."""
    at = min(int(point), GRID - 2)
    x, low, high = point - at, values[at], values[at + 1]
    bend_low = values[max(at - 1, 0)] - 2.0 * low + high
    bend_high = low - 2.0 * high + values[min(at + 2, GRID - 1)]
    bend = x * (1.0 - x) * ((2.0 - x) * bend_low + (1.0 + x) * bend_high) * (1.0 / 6.0)
    return min(max(low + x * (high - low) - bend, min(low, high)), max(low, high))


def _between(values: Array, point: float) -> float:
    """Linear interpolation at a fractional index."""
    low = min(int(point), len(values) - 2)
    return values[low] + (point - low) * (values[low + 1] - values[low])


@attrs.define
class Guide(Component):
    """Gives the value of a path, and draws the row at which its jump lands.

    Call `look` first: it sets where on the grid the other methods work.

    Attributes:
        logs: `logs[gauge, block]` is log h on the grid. The last block is the value of a jump.
        landings: `landings[gauge, table]` accumulates the chances of landing in each block.
        spacings: The distance between two points of each gauge's grid.
        rows: The length of the log.
        block: The rows in a block.
        points: Where each gauge of the present state lies on its grid.
        shares: Each gauge's part of the value of a jump.
        jump_value: The value of a jump from the present state.
    """

    logs: Array
    landings: Array
    spacings: Array
    rows: int
    block: int
    points: Array
    shares: Array
    jump_value: float = 1.0

    @classmethod
    def flat(cls, gauges: int, rows: int) -> Self:
        """The guide that knows nothing: every path has the value 1."""
        logs = np.full((gauges, 2, GRID), -math.log(gauges), np.float32)
        landings = np.tile([0.0, 1.0], (gauges, GRID // _POINTS_PER_TABLE, 1))
        return cls._of(logs, landings, [1.0] * gauges, rows, rows)

    @classmethod
    def of(cls, tables: Sequence[Array], spacings: Sequence[float], rows: int, jump: float) -> Self:
        """From a table of log h for each gauge, for a log that jumps with this chance."""
        block, blocks = block_of(rows), len(tables[0])
        logs = np.zeros((len(tables), blocks + 1, GRID), np.float32)
        landings = np.zeros((len(tables), GRID // _POINTS_PER_TABLE, blocks + 1))
        sizes = np.diff(np.minimum(block * np.arange(blocks + 1), rows))
        played = min(1 / (jump * block), 1.0)
        for gauge, table in enumerate(tables):
            top = table.max(axis=0)
            values = np.exp(table - top)
            mean = values.mean(axis=0)
            logs[gauge, :-1], logs[gauge, -1] = table, top + np.log(mean)
            chances = (values / mean)[:, _POINTS_PER_TABLE // 2 :: _POINTS_PER_TABLE].T
            # Half go by the square root, for the rows that the surrogate underrates.
            roots = np.sqrt(chances)
            chances = (chances + roots / roots.mean(axis=1, keepdims=True)) / 2
            # If jumps come less than a block apart, only a part of the block is played.
            steered = played * (1 - _DEFENSIVE)
            landings[gauge] = accumulate(np.log((steered * chances + 1 - steered) * sizes))
        return cls._of(logs, landings, spacings, rows, block)

    @classmethod
    def _of(
        cls, logs: Array, landings: Array, spacings: Sequence[float], rows: int, block: int
    ) -> Self:
        logs.flags.writeable = landings.flags.writeable = False
        scratch = np.zeros(len(logs)), np.zeros(len(logs))
        return cls(logs, landings, constant(spacings), rows, block, *scratch)

    def look(self, gauges: Array) -> None:
        """Take the state with these gauges."""
        self.jump_value = 0.0
        for gauge in range(len(gauges)):
            self.points[gauge] = min(max(gauges[gauge] / self.spacings[gauge], 0.0), GRID - 1.0)
            self.shares[gauge] = math.exp(_between(self.logs[gauge, -1], self.points[gauge]))
            self.jump_value += self.shares[gauge]

    def value(self, place: int) -> float:
        """h, where the next row is `place` unless the log jumps."""
        block, total = place // self.block, 0.0
        later = block + 1 if block + 2 < self.logs.shape[1] else 0
        share = place / self.block - block
        for gauge in range(len(self.points)):
            log = _between(self.logs[gauge, block], self.points[gauge])
            if share > 0.0:
                log += share * (_between(self.logs[gauge, later], self.points[gauge]) - log)
            total += math.exp(log)
        return total

    def land(self, random: Random) -> tuple[int, float]:
        """The row of a jump, and its likelihood ratio."""
        for gauge in range(len(self.points)):
            self.shares[gauge] += _EVEN_GAUGES * (
                self.jump_value / len(self.points) - self.shares[gauge]
            )
        block = locate(self._landings(random.choose(self.shares)), random.uniform())
        chance = 0.0
        for gauge in range(len(self.points)):
            landings = self._landings(gauge)
            chance += self.shares[gauge] * (landings[block + 1] - landings[block])
        first = block * self.block
        size = min(self.block, self.rows - first)
        return first + int(random.uniform() * size), size / self.rows * self.jump_value / chance

    def _landings(self, gauge: int) -> Array:
        return self.landings[gauge, int(self.points[gauge]) // _POINTS_PER_TABLE]
