"""A stand-in for `Random` that tilts its numbers, and in a defensive sample sends one far out.

It reshapes any law and any process, and what a transition draws for itself. A built-in law takes
one exponential for each draw: the draw's cumulative hazard, -log P(X > x). A draw is deep if it
lies far out in either tail, or is a rare move.

A resampling interval is a few events, and ends with the first that holds a deep draw. Its main
sample has the density T, relative to the true one. In a defensive sample, each draw in turn has a
chance to be made deep, which gives the density T·D. With b defensive samples for each main one,
either kind is weighted by 1 / (T·(1 + b·D)): the balance heuristic (Veach and Guibas 1995).
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from rareq import Array, Component, Random, constant
from rareq_plugins.laws.depths import Depths
from rareq_plugins.methods.guided.leaps import Leaps
from rareq_plugins.methods.guided.trail import CELLS, COLUMNS, LOW_CELLS, Trail

LEAST_DEEP_HAZARD = 3.0
"""A draw is deep from this cumulative hazard on. Plain draws get there one time in 20."""
CELL_WIDTH = 2.0
"""The cumulative hazard that a cell of deep draws spans. The density falls by e^2 across it."""
DIRECT = 4
"""The first rows of `columns` are for a step's own draws, in order. Later draws share the last."""
SOURCES = 320
"""The rows of `columns`. Those after `DIRECT` are for the sources, which wrap around if need be."""
MOST_MOVES = 24
"""A choice among more moves is not tilted, since each move would take one of the few columns."""

EXPONENTIAL = 0
"""The kind of a column for an exponential draw, which is a law's cumulative hazard."""
UNIFORM = 1
"""The kind of a column for a uniform draw."""
NORMAL = 2
"""The kind of a column for a normal draw."""
PICK = 3
"""The kind of a column for one move of a choice."""
SLICE = 4
"""The kind of a column for one slice of a uniform or a normal."""

_FEW_MOVES = 3
"""Choices among at most so many moves are told apart by their likeliest move too."""
SLOTS = PICK + 2 * _FEW_MOVES
"""The width of `columns`: a slot for each kind before `PICK`, then a step's choices and a source's.
A step's choices have a row for each number of moves, and a source's have the source's row."""
_HALF = np.array([0, 1 / 256, 1 / 128, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 3 / 8])
"""The edges of the slices under the median. They are finest in the tail, where a tilt acts most."""
SLICES = constant(np.concatenate([_HALF, [0.5], 1 - _HALF[::-1]]))
"""A uniform or a normal is tilted by slices of its distribution function, with these edges."""
_SLICES = len(SLICES) - 1
"""The number of slices."""
_TAIL = math.exp(-LEAST_DEEP_HAZARD)
"""The chance of a deep draw at one end."""
_LOW_END = -math.log1p(-_TAIL)
"""An exponential under this is a deep draw at the low end."""
_RARE_MOVE = 0.1
"""A move with less chance than this counts as a deep draw. Few paths make several in a row unaided.
"""
_RARE_AMONG_MANY = 0.3
"""Among many moves, a rare one must also have under this share of an even chance."""
_UNSEEN_MOVE = 0.003
"""A route that needs a move with less chance than this is one that plain splitting would miss."""
_MOST_THINNING = 1 / 3
"""Even in an interval of one event, the odds of a deep draw are scaled down by this much."""
_AGAIN = 0.2
"""Scales the odds of a further deep draw in the same event: some routes need two, but most do
not."""
_AGAIN_AND_AGAIN = 0.6
"""After two deep draws in one event, each further draw has this chance to be deep as well."""
_STEEP_RATE = 2.0
"""An exponential that is tilted to a higher rate has a likelihood ratio of infinite variance."""
_PLAIN_SHARE = 0.1
"""At a steep rate this share of the draws is left untilted, which bounds the ratio by 10."""
_BELOW_ONE = 1.0 - 2.0**-53
"""The largest float under 1."""
_LARGEST_LOG_DENSITY = 100.0
"""The most that one draw adds to log D, so that D stays finite after several deep draws."""


def slices_of(kinds: Array) -> list[slice]:
    """The columns of the slices of each uniform or normal."""
    firsts = np.flatnonzero((kinds == UNIFORM) | (kinds == NORMAL)) + 1
    return [slice(first, first + _SLICES) for first in firsts.tolist()]


@attrs.define(eq=False)
class Stream(Component):
    """Draws the numbers of one resampling interval, and keeps their densities T and D.

    Each kind of draw gets a column when it first turns up. Column 0 serves any beyond the last.

    Attributes:
        columns: The first column for each source and kind of draw; -1 until it has one.
        kinds: What each column is for; -1 while it is free. Slices follow their uniform or normal.
        rates: By region and column, the factor on the rate of an exponential or of a move.
        log_rates: The logs of `rates`.
        shares: For a slice, its tilted chance together with those of the slices before it.
        odds: A draw's chance to be made deep, times the interval's events, summed over the cells.
        half_normal: The size of a normal draw, by its cumulative hazard.
        trail: Where a pilot records the draws.
        leaps: Where it records the deep draws of one event.
        random: The true random numbers.
        region: The region whose tilts apply. Region 0 has none.
        source: The source that is drawing, or -1 for the step itself.
        is_quiet: Whether its draws are left plain.
        calls: The draws that the present step has made for itself.
        is_defensive: Whether this interval is a defensive sample.
        forced: The draws that it has made deep.
        log_tilt: The log of the part of T that comes from continuous draws.
        thinning: One over the events in the interval, or less.
        tilt: The part of T that comes from choices.
        none: The chance that a defensive sample would have made no draw deep so far.
        once: The part of D in which it would have made just one deep.
        oftener: The rest of D.
        deep: D.
    """

    columns: Array
    kinds: Array
    rates: Array
    log_rates: Array
    shares: Array
    odds: Array
    half_normal: Depths
    trail: Trail
    leaps: Leaps
    random: Random = attrs.field(factory=Random)
    region: int = 0
    source: int = -1
    is_quiet: bool = False
    calls: int = 0
    is_defensive: bool = False
    forced: int = 0
    log_tilt: float = 0.0
    thinning: float = 1.0
    tilt: float = 1.0
    none: float = 1.0
    once: float = 0.0
    oftener: float = 0.0
    deep: float = 0.0

    def begin(self, region: int, is_defensive: bool, events: int) -> None:
        """Start a resampling interval of this many events."""
        self.thinning = min(1.0 / events, _MOST_THINNING)
        self.region, self.is_defensive, self.forced = region, is_defensive, 0
        self.once, self.oftener = 0.0, 0.0
        self.leaps.begin()
        self.log_tilt, self.tilt, self.none, self.deep = 0.0, 1.0, 1.0, 0.0

    def rest(self) -> None:
        """Draw plainly until the next interval, as a payoff may."""
        self.region, self.is_defensive = 0, False

    def factor(self, defensive_rate: float) -> float:
        """What the interval multiplies a weight by; 0 for a defensive sample with no deep draw."""
        if self.is_defensive and not self.forced:
            return 0.0
        tilt = self.tilt * math.exp(min(self.log_tilt, 600.0)) if self.log_tilt else self.tilt
        return 1.0 / (tilt * (1.0 + defensive_rate * self.deep))

    def exponential(self) -> float:
        """A draw that stands for a unit exponential."""
        if self.is_quiet:
            return self.random.exponential()
        column = self._column(self._row(), EXPONENTIAL, 1)
        is_low, far = self._deep_draw(column)
        rate = self.rates[self.region, column]
        if far > 0.0:
            hazard = -math.log1p(-math.exp(-far)) if is_low else far
        else:
            is_plain = rate > _STEEP_RATE and self.random.uniform() < _PLAIN_SHARE
            hazard = self.random.exponential() / (1.0 if is_plain else rate)
            if not _LOW_END < hazard < LEAST_DEEP_HAZARD:
                is_low = hazard < LEAST_DEEP_HAZARD
                far = -math.log(max(-math.expm1(-hazard), 1e-300)) if is_low else hazard
        log_tilt = self.log_rates[self.region, column] + (1.0 - rate) * hazard
        if rate > _STEEP_RATE:
            log_tilt = math.log(_PLAIN_SHARE + (1.0 - _PLAIN_SHARE) * math.exp(log_tilt))
        self.log_tilt += log_tilt
        self._count(column, is_low, far, log_tilt, hazard)
        return hazard

    def uniform(self) -> float:
        """A draw that stands for a uniform on (0, 1)."""
        if self.is_quiet:
            return self.random.uniform()
        is_low, tail = self._tail(UNIFORM)
        return max(tail, 1e-300) if is_low else min(1.0 - tail, _BELOW_ONE)

    def normal(self) -> float:
        """A draw that stands for a standard normal."""
        if self.is_quiet:
            return self.random.normal()
        is_low, tail = self._tail(NORMAL)
        size = self.half_normal.at(-math.log(max(2.0 * tail, 1e-300)))
        return -size if is_low else size

    def _row(self) -> int:
        """The row of `columns` for the next draw."""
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
        is_low, far = self._deep_draw(column)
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
        if self.trail.is_on and column and not self.is_defensive:
            self.trail.note(column + 1 + own, 1.0, 0.0)
        return is_low, tail

    def _scale(self, odds: float) -> float:
        """The factor that turns these odds into the chance of being made deep."""
        if self.forced < 2:
            return _AGAIN if self.forced else self.thinning
        return _AGAIN_AND_AGAIN / max(odds, 1e-300)

    def _weigh(self, odds: float, density: float) -> None:
        """Carry D over a draw that has these odds to be made deep, and this density if it is."""
        if self.deep > 0.0 or density > 0.0:
            if odds > 0.0:
                self.oftener *= 1.0 + _AGAIN_AND_AGAIN * (density / odds - 1.0)
            self.oftener += self.once * _AGAIN * density
            self.once = self.once * (1.0 - _AGAIN * odds) + self.none * self.thinning * density
            self.deep = self.once + self.oftener
        self.none *= 1.0 - self.thinning * odds

    def _deep_draw(self, column: int) -> tuple[bool, float]:
        """Perhaps make this draw deep. Returns whether it is low, and its hazard or else 0."""
        odds = self.odds[column, CELLS]
        point = self.random.uniform() / self._scale(odds) if self.is_defensive else math.inf
        if point >= odds:
            return False, 0.0
        self.forced, cell = self.forced + 1, 0
        while self.odds[column, cell + 1] < point:
            cell += 1
        place = cell if cell < LOW_CELLS else cell - LOW_CELLS
        return cell < LOW_CELLS, LEAST_DEEP_HAZARD + CELL_WIDTH * (place + self.random.uniform())

    def _count(self, column: int, is_low: bool, far: float, log_tilt: float, hazard: float) -> None:
        """Enter a draw in D and in the trail. If it is deep, `far` is its end's hazard."""
        density = 0.0
        if far > LEAST_DEEP_HAZARD:
            cell = int((far - LEAST_DEEP_HAZARD) / CELL_WIDTH) + (0 if is_low else LOW_CELLS)
            if cell < (LOW_CELLS if is_low else CELLS):
                density = (self.odds[column, cell + 1] - self.odds[column, cell]) / CELL_WIDTH
                if density > 0.0:  # T·D is what counts, so T takes over what would overflow D
                    self.log_tilt += max(far - log_tilt - _LARGEST_LOG_DENSITY, 0.0)
                    density *= math.exp(min(far - log_tilt, _LARGEST_LOG_DENSITY))
                if self.trail.is_on:
                    self.trail.note_deep(column, cell)
                    self.leaps.note(self.calls * COLUMNS + column, cell, far)
        self._weigh(self.odds[column, CELLS], density)
        if self.trail.is_on and column and not self.is_defensive:
            self.trail.note(column, 1.0, hazard)

    def choose(self, rates: Sequence[float] | Array) -> int:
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
        limit = min(_RARE_MOVE, _RARE_AMONG_MANY / count) * total
        for move in range(count):
            rare += 0.0 < rates[move] * factors[column + step * move] < limit
        is_deep = rare > 0 and self.is_defensive and self.random.uniform() < self._scale(1.0)
        point, chosen, own = self.random.uniform() * (rare if is_deep else total), 0, total
        for move in range(count):
            rate = rates[move] * factors[column + step * move]
            if point >= 0.0 and rate > 0.0 and (rate < limit or not is_deep):
                point, chosen, own = point - (1.0 if is_deep else rate), move, rate
        self.forced += is_deep
        if total > 0.0:
            self.tilt *= factors[column + step * chosen] * true_total / total
        if rare:
            self._weigh(1.0, total / own / rare if own < limit else 0.0)
            if own < _UNSEEN_MOVE * total and self.trail.is_on:
                self.trail.note_deep(0, CELLS - 1)
        for move in range(count if self.trail.is_on and step and not self.is_defensive else 0):
            self.trail.note(column + move, 1.0 * (move == chosen), rates[move] / true_total)
        return chosen
