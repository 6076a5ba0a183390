"""The part of a built-in law that runs in a kernel: its draws, and its generating function.

In a large sample a cell holds a run of neighbouring measurements. One of them is picked by
rejection, which keeps a tilted copy of a million rows down to a few thousand numbers.
"""

import math

import attrs
import numpy as np

from rareq import Array, Law, Random, constant
from rareq_plugins.laws.cells import (
    LOG_MASS,
    LOW,
    NEARLY_FLAT,
    SLOPE,
    WIDTH,
    in_cell,
    log_integral,
)

EXPONENTIAL = 0
"""The kind of a law with one unbounded cell: an exponential, perhaps shifted."""
CELL = 1
"""The kind of a law with one bounded cell: a constant, a uniform or a truncated exponential."""
GAMMA = 2
"""The kind of a gamma law whose shape is not 1."""
MIXTURE = 3
"""The kind of a law with several cells."""
_MAX_FILL_PHASES = 12
"""The largest Erlang shape that `fill` takes, as each phase costs it a random number."""
_MAX_SUMMED_SHAPE = 4.0
"""Up to this whole shape a gamma draw is a sum of exponentials, which needs no rejection step."""
_FLAT_RISE = 2.0**-26
"""`fill` takes a cell as uniform if its log density changes by less. At this square root of a
double's precision, wrapping an exponential would lose as many digits as flattening does."""
_NO_VALUES = constant([])
"""An unused table of floats. It is empty and not None, so that all laws have one type."""
_NO_INDICES = constant([], np.int64)
"""An unused table of indices."""


def standard_gamma(shape: float, random: Random) -> float:
    """Draw from the gamma law of this shape and rate 1.

    The method is Marsaglia and Tsang's (2000), or a sum of exponentials for a small whole shape.
    """
    if shape <= _MAX_SUMMED_SHAPE and shape == int(shape):
        total = 0.0
        for _ in range(int(shape)):
            total += random.exponential()
        return total
    boost = 1.0
    if shape < 1.0:
        boost = random.uniform() ** (1.0 / shape)
        shape += 1.0
    centre = shape - 1.0 / 3.0
    spread = 1.0 / math.sqrt(9.0 * centre)
    while True:
        z = random.normal()
        cube = (1.0 + spread * z) ** 3
        if cube > 0.0:
            u = random.uniform()
            if u < 1.0 - 0.0331 * z**4 or math.log(u) < z * z / 2 + centre * (
                1.0 - cube + math.log(cube)
            ):
                return boost * centre * cube


@attrs.define(eq=False)
class Drawing(Law):
    """The tables of a built-in law, and the compiled methods that draw from them.

    The tables hold one fixed tilt. Each new further tilt of a mixture costs a pass over its cells.

    Attributes:
        kind: EXPONENTIAL, CELL, GAMMA or MIXTURE.
        cells: A row for each cell, with the columns LOW, WIDTH, SLOPE and LOG_MASS.
        low: The lower end of the first cell.
        width: The width of the first cell.
        slope: The slope of the log density in the first cell.
        shape: The shape of a gamma law, and 1 for any other.
        heavy: Whether the generating function is infinite at every positive tilt.
        cumulative: The cumulative probabilities of a mixture's cells.
        guide: A guide table: the cell from which to search `cumulative`, for each bin of a uniform.
        atoms: The sorted measurements of a large sample.
        starts: The index in `atoms` at which each cell starts, and then their number.
        shapes: The shape of each cell, for a mixture with gamma laws in it.
    """

    kind: int
    cells: Array
    low: float
    width: float
    slope: float
    shape: float = 1.0
    heavy: bool = False
    cumulative: Array = _NO_VALUES
    guide: Array = _NO_INDICES
    atoms: Array = _NO_VALUES
    starts: Array = _NO_INDICES
    shapes: Array = _NO_VALUES
    _last_tilt: float = attrs.field(default=0.0, init=False)
    _last_log_mgf: float = attrs.field(default=0.0, init=False)
    _log_sums: Array = attrs.field(init=False)
    _scale: float = attrs.field(init=False)
    _wraps: float = attrs.field(init=False)
    _start: float = attrs.field(init=False)
    _step: float = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        """Work out the constants of the two fast paths of `draw`.

        A draw is `_start` + `_step`·x. If `_scale` is positive, x is an exponential of that mean,
        taken modulo 1 if `_wraps` is 1. If it is negative, x is uniform. At 0 there is no fast
        path.
        """
        rise = abs(self.width * self.slope) if self.width else math.inf
        self._wraps = float(self.kind == CELL)
        self._start, self._step = self.low, self.width
        self._scale = 0.0
        self._log_sums = np.zeros(len(self.cells) - 1)
        if self.kind == EXPONENTIAL:
            self._scale, self._step = -1 / self.slope, 1.0
        elif self.kind == CELL and self.slope == 0:
            self._scale = -1.0
        elif self.kind == CELL and rise >= NEARLY_FLAT:
            self._scale = max(1 / rise, 1e-300)
            if self.slope > 0:
                self._start, self._step = self.low + self.width, -self.width

    def draw(self, tilt: float, random: Random) -> float:
        # Constants, uniforms and exponentials share two paths, as a mispredicted branch costs more
        # than a needless random number.
        if tilt == 0.0 and self._scale > 0.0:
            share = random.exponential() * self._scale
            return self._start + self._step * (share - self._wraps * np.floor(share))
        if tilt == 0.0 and self._scale < 0.0:
            return self._start + self._step * random.uniform()
        return self._any_draw(tilt, random)

    def _any_draw(self, tilt: float, random: Random) -> float:
        if self.kind == EXPONENTIAL:
            return self.low - random.exponential() / (self.slope + tilt)
        low, width, slope, shape = self.low, self.width, self.slope, self.shape
        if self.kind == MIXTURE:
            cell = self._pick(random.uniform(), tilt)
            low, width = self.cells[cell, LOW], self.cells[cell, WIDTH]
            slope, shape = self.cells[cell, SLOPE], self._shape(cell)
            if len(self.atoms):
                return self._atom(cell, slope + tilt, random)
        if shape != 1.0:
            return -standard_gamma(shape, random) / (slope + tilt)
        return low + in_cell(width, slope + tilt, random)

    def is_simple(self) -> bool:
        """Whether it is one cell, or a sum of a few exponentials, as `fill` needs."""
        is_few = self.shape <= _MAX_FILL_PHASES and self.shape == int(self.shape)
        return self.kind != MIXTURE and is_few

    def fill(self, values: Array, tilt: float, standard: Array, random: Random) -> None:
        """Fill `values` with draws of a simple law, with no branch on the tilt, which suits lanes.

        `standard` has a row of uniforms and a row of unit exponentials. Draw k uses only one entry
        of column k, so the two rows need not be independent.
        """
        slope, uniforms, exponentials = self.slope + tilt, standard[0], standard[1]
        if self.kind == CELL:
            rise = abs(self.width * slope)
            scale, is_flat = 1.0 / max(rise, _FLAT_RISE), rise < _FLAT_RISE
            start = self.low + self.width * (slope > 0.0)
            step = self.width * (-1.0 if slope > 0.0 else 1.0)
            for k in range(len(values)):
                share, uniform = exponentials[k] * scale, uniforms[k]
                share -= np.floor(share)
                values[k] = start + step * (uniform if is_flat else share)
            return
        scale = -1.0 / slope
        for k in range(len(values)):
            total, product = exponentials[k], 1.0
            if self.kind == GAMMA:
                for _ in range(1, int(self.shape)):
                    product *= random.uniform()
                total -= math.log(product)
            values[k] = self.low + total * scale

    def _shape(self, cell: int) -> float:
        return self.shapes[cell] if len(self.shapes) else self.shape

    def _pick(self, point: float, tilt: float) -> int:
        """The cell of the tilted mixture that a uniform `point` selects, by inversion."""
        if tilt == 0.0:
            cell = self.guide[int(point * (len(self.guide) - 1))]
            while self.cumulative[cell] < point:
                cell += 1
            return cell
        return self._tilted_pick_seldom(point, tilt)

    def _tilted_pick_seldom(self, point: float, tilt: float) -> int:
        """Lanes share the partial sums, so each must fill and search them before the next does."""
        wanted, low, high = self.log_mgf_compiled(tilt) + math.log(point), 0, len(self.cells) - 1
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if self._log_sums[middle] < wanted else (low, middle)
        return low

    def _atom(self, cell: int, slope: float, random: Random) -> float:
        """Draw one of a cell's measurements, with weights exp(slope·x), by rejection."""
        first, count = self.starts[cell], self.starts[cell + 1] - self.starts[cell]
        best = self.atoms[first + count - 1 if slope > 0.0 else first]
        while True:
            value = self.atoms[first + min(int(random.uniform() * count), count - 1)]
            if slope == 0.0 or random.exponential() >= slope * (best - value):
                return value

    def _log_mass(self, cell: int, tilt: float) -> float:
        """The log of a cell's term in the generating function."""
        low, width, slope = self.cells[cell, LOW], self.cells[cell, WIDTH], self.cells[cell, SLOPE]
        if not len(self.atoms):
            growth = log_integral(width, slope + tilt) - log_integral(width, slope)
            return self.cells[cell, LOG_MASS] + tilt * low + self._shape(cell) * growth
        return (
            self.cells[cell, LOG_MASS]
            + tilt * low
            + self._log_atoms(cell, slope + tilt)
            - self._log_atoms(cell, slope)
        )

    def _log_atoms(self, cell: int, slope: float) -> float:
        """log Σ exp(slope·(x - low)) over a cell's measurements."""
        top, total = max(slope * self.cells[cell, WIDTH], 0.0), 0.0
        for atom in range(self.starts[cell], self.starts[cell + 1]):
            total += math.exp(slope * (self.atoms[atom] - self.cells[cell, LOW]) - top)
        return top + math.log(total)

    def log_mgf_compiled(self, tilt: float) -> float:
        """`log_mgf` for kernels. It caches its last answer, and the partial sums for `_pick`."""
        if tilt != self._last_tilt:
            total = math.inf if self.heavy and tilt > 0.0 else self._log_mass(0, tilt)
            for cell in range(1, len(self.cells)):
                self._log_sums[cell - 1] = total
                term = self._log_mass(cell, tilt)
                if total < math.inf:
                    total = max(total, term) + math.log1p(math.exp(-abs(total - term)))
            self._last_tilt, self._last_log_mgf = tilt, total
        return self._last_log_mgf
