"""A stand-in for `Random` that tilts its numbers, and in a probe sends one of them far out.

It reshapes any law and any process, and what a transition draws for itself. A built-in law takes
one exponential for each draw: its depth.

A leg is a few events, and ends with the first that holds a deep draw. A main leg has the density T,
relative to the true one. In a probe, each draw in turn has a chance to be made deep, which gives
the density T·D. With b probes for each main leg, either kind is weighted by 1 / T·(1 + b·D): the
balance heuristic (Veach and Guibas 1995).
"""

import math
from typing import Any

import attrs
import numpy as np

from rareq import Array, Component, Random, constant
from rareq_plugins.guided.trail import CELLS, COLUMNS, Trail
from rareq_plugins.laws import Depths

SHALLOW, CELL_WIDTH, LOW_CELLS = 3.0, 2.0, 17
"""A deep draw lies in a cell of depths from `SHALLOW` on. The first cells are for the low end of a
law, where the depth is -log P(X < x)."""
DIRECT, SOURCES, MOST_MOVES = 4, 320, 24
"""The first rows of `columns` are for a step's own draws, in order; then come the sources."""
DEPTH, UNIFORM, NORMAL, PICK, SLICE = range(5)
_FEW_MOVES = 3
SLOTS = PICK + 2 * _FEW_MOVES
"""A row's kinds of draw. A step's picks are told apart by their number of rates, and a source's by
the source. Those among a few rates are told apart by the likeliest too."""
_HALF = np.array([0, 1 / 256, 1 / 128, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 3 / 8])
SLICES = constant(np.concatenate([_HALF, [0.5], 1 - _HALF[::-1]]))
"""A uniform or a normal is tilted by slices of its distribution function, with these edges."""
_SLICES = len(SLICES) - 1
_TAIL = math.exp(-SHALLOW)
_LOW_END = -math.log1p(-_TAIL)
_RARE, _AGAIN = 0.003, 0.2
"""A move is rare under this chance. After a deep draw, the odds of another are scaled by this."""
_STEEP, _PLAIN = 2.0, 0.1
"""A steeper rate would give the ratio an infinite variance, so this share of its draws is plain."""
_BELOW_ONE, _LARGEST = 1.0 - 2.0**-53, 100.0


def slices_of(kinds: Array) -> list[slice]:
    """The columns of the slices of each uniform or normal."""
    firsts = np.flatnonzero((kinds == UNIFORM) | (kinds == NORMAL)) + 1
    return [slice(first, first + _SLICES) for first in firsts.tolist()]


@attrs.define(eq=False)
class Stream(Component):
    """Each kind of draw gets a column when it first turns up. Column 0 serves any beyond the last.

    In a region, a column's depths or its move have their rate multiplied by `rates`.
    """

    columns: Array
    kinds: Array
    """What each column is for; -1 while it is free. Slices follow their uniform or normal."""
    rates: Array
    log_rates: Array
    shares: Array
    """For a slice, its tilted chance together with those of the slices before it."""
    odds: Array
    """Accumulates over the cells a draw's chance to be the deep one, times the leg's events."""
    half_normal: Depths
    trail: Trail
    random: Random = attrs.field(factory=Random)
    region: int = 0
    source: int = -1
    calls: int = 0
    is_probe: bool = False
    is_waiting: bool = False
    """Whether this is a probe that has yet to make its deep draw."""
    log_tilt: float = 0.0
    thinning: float = 1.0
    tilt: float = 1.0
    none: float = 1.0
    deep: float = 0.0

    def begin(self, region: int, is_probe: bool, events: int) -> None:
        """Start a leg of this many events."""
        self.thinning = 1.0 / events
        self.region, self.is_probe, self.is_waiting = region, is_probe, is_probe
        self.log_tilt, self.tilt, self.none, self.deep = 0.0, 1.0, 1.0, 0.0

    def factor(self, probes: float) -> float:
        """What the leg multiplies a weight by. A probe with no deep draw counts for nothing."""
        if self.is_waiting:
            return 0.0
        tilt = self.tilt * math.exp(min(self.log_tilt, 600.0)) if self.log_tilt else self.tilt
        return 1.0 / (tilt * (1.0 + probes * self.deep))

    def exponential(self) -> float:
        """As `Random` gives it, but weighted."""
        column = self._column(self._row(), DEPTH, 1)
        is_low, far = self._probe(column)
        rate = self.rates[self.region, column]
        if far > 0.0:
            depth = -math.log1p(-math.exp(-far)) if is_low else far
        else:
            is_plain = rate > _STEEP and self.random.uniform() < _PLAIN
            depth = self.random.exponential() / (1.0 if is_plain else rate)
            if not _LOW_END < depth < SHALLOW:
                is_low = depth < SHALLOW
                far = -math.log(max(-math.expm1(-depth), 1e-300)) if is_low else depth
        log_tilt = self.log_rates[self.region, column] + (1.0 - rate) * depth
        if rate > _STEEP:
            log_tilt = math.log(_PLAIN + (1.0 - _PLAIN) * math.exp(log_tilt))
        self.log_tilt += log_tilt
        self._count(column, is_low, far, log_tilt, depth)
        return depth

    def uniform(self) -> float:
        """The same for a uniform."""
        is_low, tail = self._tail(UNIFORM)
        return max(tail, 1e-300) if is_low else min(1.0 - tail, _BELOW_ONE)

    def normal(self) -> float:
        """The same for a normal."""
        is_low, tail = self._tail(NORMAL)
        size = self.half_normal.at(-math.log(max(2.0 * tail, 1e-300)))
        return -size if is_low else size

    def _row(self) -> int:
        if self.source >= 0:
            return DIRECT + self.source % (SOURCES - DIRECT)
        self.calls += 1
        return min(self.calls, DIRECT) - 1

    def _column(self, row: int, kind: int, count: int) -> int:
        """The first of the `count` columns of this kind of draw."""
        if self.columns[row, kind] < 0:
            first = 1
            while first < COLUMNS and self.kinds[first] >= 0:
                first += 1
            self.columns[row, kind] = first if first + count <= COLUMNS else 0
            for offset in range(count if self.columns[row, kind] else 0):
                self.kinds[first + offset] = PICK if kind >= PICK else SLICE if offset else kind
        return self.columns[row, kind]

    def _tail(self, kind: int) -> tuple[bool, float]:
        """The nearer end of the distribution, and the chance of lying beyond the draw."""
        column = self._column(self._row(), kind, 1 + _SLICES)
        is_low, far = self._probe(column)
        is_tilted, own = column > 0 and self.shares[self.region, column + 1] > 0.0, 0
        if far > 0.0 or not is_tilted:
            point = 0.0 if far > 0.0 else self.random.uniform()
            tail = math.exp(-far) if far > 0.0 else min(point, 1.0 - point)
            is_low = is_low if far > 0.0 else point < 0.5
            for edge in range(1, _SLICES // 2 if is_tilted or self.trail.is_on else 0):
                own += SLICES[edge] < tail
            own = own if is_low else _SLICES - 1 - own
        else:
            point = self.random.uniform()
            for edge in range(1, _SLICES):
                own += self.shares[self.region, column + edge] < point
            is_low, near = 2 * own < _SLICES, min(own, _SLICES - 1 - own)
            tail = SLICES[near] + (SLICES[near + 1] - SLICES[near]) * self.random.uniform()
        log_tilt = self.log_rates[self.region, column + 1 + own] if is_tilted else 0.0
        self.log_tilt += log_tilt
        self._count(column, is_low, -math.log(tail) if tail < _TAIL else 0.0, log_tilt, 1.0)
        if self.trail.is_on and column and not self.is_probe:
            self.trail.note(column + 1 + own, 1.0, 0.0)
        return is_low, tail

    def _scale(self) -> float:
        return self.thinning if self.is_waiting else _AGAIN

    def _weigh(self, odds: float, density: float) -> None:
        """Carry D over a draw that has these odds to be made deep, and this density if it is."""
        self.deep *= 1.0 + _AGAIN * (density - odds)
        self.deep += self.none * self.thinning * density
        self.none *= 1.0 - self.thinning * odds

    def _probe(self, column: int) -> tuple[bool, float]:
        """The end and the depth of a probe's deep draw, if this is the one; else the depth is 0."""
        point = self.random.uniform() / self._scale() if self.is_probe else math.inf
        if point >= self.odds[column, CELLS]:
            return False, 0.0
        self.is_waiting, cell = False, 0
        while self.odds[column, cell + 1] < point:
            cell += 1
        place = cell if cell < LOW_CELLS else cell - LOW_CELLS
        return cell < LOW_CELLS, SHALLOW + CELL_WIDTH * (place + self.random.uniform())

    def _count(self, column: int, is_low: bool, far: float, log_tilt: float, depth: float) -> None:
        density = 0.0
        if far > SHALLOW:
            cell = int((far - SHALLOW) / CELL_WIDTH) + (0 if is_low else LOW_CELLS)
            if cell < (LOW_CELLS if is_low else CELLS):
                density = (self.odds[column, cell + 1] - self.odds[column, cell]) / CELL_WIDTH
                if density > 0.0:  # T·D is what counts, so T takes over what would overflow D
                    self.log_tilt += max(far - log_tilt - _LARGEST, 0.0)
                    density *= math.exp(min(far - log_tilt, _LARGEST))
                if self.trail.is_on:
                    self.trail.note_deep(column, cell)
        self._weigh(self.odds[column, CELLS], density)
        if self.trail.is_on and column and not self.is_probe:
            self.trail.note(column, 1.0, depth)

    def choose(self, rates: Any) -> int:
        """An index that stands for one in proportion to `rates`. A rare one is a deep draw."""
        count, factors = len(rates), self.rates[self.region]
        likeliest = 0
        for move in range(1, count if count <= _FEW_MOVES else 0):
            likeliest = move if rates[move] > rates[likeliest] else likeliest
        row = DIRECT + self.source % (SOURCES - DIRECT) if self.source >= 0 else count
        slot = PICK + likeliest + _FEW_MOVES * (self.source >= 0)
        column = self._column(row, slot, count) if count <= MOST_MOVES else 0
        column = column if column + count <= COLUMNS else 0
        step, true_total, total, rare = int(column > 0), 0.0, 0.0, 0
        for move in range(count):
            true_total += rates[move]
            total += rates[move] * factors[column + step * move]
        for move in range(count):
            rare += 0.0 < rates[move] * factors[column + step * move] < _RARE * total
        is_deep = rare > 0 and self.is_probe and self.random.uniform() < self._scale()
        point, chosen, own = self.random.uniform() * (rare if is_deep else total), 0, total
        for move in range(count):
            rate = rates[move] * factors[column + step * move]
            if point >= 0.0 and rate > 0.0 and (rate < _RARE * total or not is_deep):
                point, chosen, own = point - (1.0 if is_deep else rate), move, rate
        self.is_waiting = self.is_waiting and not is_deep
        if total > 0.0:
            self.tilt *= factors[column + step * chosen] * true_total / total
        if rare:
            self._weigh(1.0, total / own / rare if own < _RARE * total else 0.0)
            if own < _RARE * total and self.trail.is_on:
                self.trail.note_deep(0, CELLS - 1)
        for move in range(count if self.trail.is_on and step and not self.is_probe else 0):
            self.trail.note(column + move, 1.0 * (move == chosen), rates[move] / true_total)
        return chosen
