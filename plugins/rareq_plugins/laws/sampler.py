"""The one compiled form of every built-in law, so that a change of law compiles nothing.

Apart from the gamma law, each is a mixture of cells. A cell is an interval on which the log density
is linear: a point, a uniform piece, or a whole or truncated exponential. Tilting a cell adds to its
slope and rescales its mass, so the family is closed under tilting and every draw is exact.

In a large sample a cell holds a run of neighbouring measurements instead. One of them is picked by
rejection, which keeps a tilted copy of a million rows down to a few thousand numbers.
"""

from __future__ import annotations

import math

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rareq import Array, Law, Random, constant

EXPONENTIAL, CELL, GAMMA, MIXTURE = range(4)
LOW, WIDTH, SLOPE, LOG_MASS = range(4)
MOST_CELLS = 4096
_NEARLY_FLAT = 1e-3
_NONE, _NO_INDICES = constant([]), constant([], np.int64)


def log_sum(logs: Array) -> float:
    """log Σ exp."""
    top = float(logs.max())
    return top + math.log(np.exp(logs - top).sum()) if math.isfinite(top) else top


def log_integrals(width: Array, slope: Array) -> Array:
    """log ∫ exp(slope·x) over each cell from 0, up to a term that the slope does not affect."""
    with np.errstate(all="ignore"):
        rise = width * slope
        bounded = np.maximum(rise, 0) + np.log(-np.expm1(-abs(rise)) / abs(rise))
        unbounded = np.where(slope < 0, -np.log(-slope), np.inf)
        return np.where(np.isinf(width), unbounded, np.where(rise == 0, 0.0, bounded))


def _log_integral(width: float, slope: float) -> float:
    if width == math.inf:
        return -math.log(-slope) if slope < 0.0 else math.inf
    rise = abs(width * slope)
    return max(width * slope, 0.0) + math.log(-math.expm1(-rise) / rise) if rise else 0.0


def _in_cell(width: float, slope: float, random: Random) -> float:
    if width == 0.0:
        return 0.0
    rise = abs(width * slope)
    if rise < _NEARLY_FLAT:
        share = random.uniform()
        while rise > 0.0 and random.exponential() < rise * share:
            share = random.uniform()
    else:
        share = random.exponential()
        if width == math.inf:
            return share / -slope
        share /= rise
        share -= np.floor(share)  # an exponential forgets, so its remainder is a truncated one
    return width * (share if slope < 0.0 else 1.0 - share)


def _gamma(shape: float, random: Random) -> float:
    """Marsaglia and Tsang (2000), or a sum of exponentials for a small whole shape."""
    if shape <= 4.0 and shape == int(shape):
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
class Sampler(Law):
    """A built-in law at one fixed tilt. Each new further tilt of a mixture costs a pass over it."""

    kind: int
    cells: Array
    low: float
    width: float
    slope: float
    shape: float = 1.0
    heavy: bool = False
    cumulative: Array = _NONE
    guide: Array = _NO_INDICES
    atoms: Array = _NONE
    starts: Array = _NO_INDICES
    _last_tilt: float = attrs.field(default=0.0, init=False)
    _last_log_mgf: float = attrs.field(default=0.0, init=False)
    _log_sums: Array = attrs.field(init=False)
    _scale: float = attrs.field(init=False)
    _wraps: float = attrs.field(init=False)
    _start: float = attrs.field(init=False)
    _step: float = attrs.field(init=False)

    @classmethod
    def of_cells(
        cls, low: ArrayLike, width: ArrayLike, slope: ArrayLike, log_mass: ArrayLike
    ) -> Sampler:
        """The mixture of these cells. Their masses need not sum to 1."""
        cells = np.column_stack(np.broadcast_arrays(low, width, slope, log_mass)).astype(float)
        cells = cells[cells[:, LOG_MASS] > -math.inf]
        cells[:, LOG_MASS] -= log_sum(cells[:, LOG_MASS])
        first = cells[0, :LOG_MASS].tolist()
        if len(cells) == 1:
            return cls(EXPONENTIAL if math.isinf(first[WIDTH]) else CELL, constant(cells), *first)
        cumulative = np.cumsum(np.exp(cells[:, LOG_MASS]))
        cumulative[-1] = 2.0
        guide = np.searchsorted(cumulative, np.linspace(0, 1, 4 * len(cells) + 1) - 1e-12)
        sampler = cls(MIXTURE, constant(cells), *first)
        sampler.cumulative, sampler.guide = constant(cumulative), constant(guide, np.int64)
        return sampler

    @classmethod
    def of_gamma(cls, shape: float, rate: float) -> Sampler:
        """The gamma law."""
        sampler = cls.of_cells(0.0, math.inf, -rate, 0.0)
        return sampler if shape == 1 else attrs.evolve(sampler, kind=GAMMA, shape=shape)

    @classmethod
    def of_sample(cls, values: Array) -> Sampler:
        """The law that picks one of these values, each as likely as any other."""
        distinct, counts = np.unique(values, return_counts=True)
        if len(distinct) <= MOST_CELLS:
            return cls.of_cells(distinct, 0.0, 0.0, np.log(counts))
        atoms = constant(np.repeat(distinct, counts))
        by_value = np.searchsorted(atoms, np.linspace(atoms[0], atoms[-1], MOST_CELLS // 2))
        by_rank = np.linspace(0, len(atoms), MOST_CELLS // 2).astype(int)
        starts = constant(np.union1d(by_value, by_rank), np.int64)
        low, high = atoms[starts[:-1]], atoms[starts[1:] - 1]
        sampler = cls.of_cells(low, high - low, 0.0, np.log(np.diff(starts)))
        return attrs.evolve(sampler, atoms=atoms, starts=starts)

    def __attrs_post_init__(self) -> None:
        """Work out the constants of the two quick paths of `draw`."""
        rise = abs(self.width * self.slope) if self.width else math.inf
        self._wraps, self._start, self._step = float(self.kind == CELL), self.low, self.width
        self._scale, self._log_sums = 0.0, np.zeros(len(self.cells) - 1)
        if self.kind == EXPONENTIAL:
            self._scale, self._step = -1 / self.slope, 1.0
        elif self.kind == CELL and self.slope == 0:
            self._scale = -1.0
        elif self.kind == CELL and rise >= _NEARLY_FLAT:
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
        if self.kind == EXPONENTIAL:
            return self.low - random.exponential() / (self.slope + tilt)
        if self.kind == GAMMA:
            return -_gamma(self.shape, random) / (self.slope + tilt)
        low, width, slope = self.low, self.width, self.slope
        if self.kind == MIXTURE:
            cell = self._pick(random.uniform(), tilt)
            low, width = self.cells[cell, LOW], self.cells[cell, WIDTH]
            slope = self.cells[cell, SLOPE]
            if len(self.atoms):
                return self._atom(cell, slope + tilt, random)
        return low + _in_cell(width, slope + tilt, random)

    def _pick(self, point: float, tilt: float) -> int:
        if tilt == 0.0:
            cell = self.guide[int(point * (len(self.guide) - 1))]
            while self.cumulative[cell] < point:
                cell += 1
            return cell
        wanted, low, high = self.log_mgf_compiled(tilt) + math.log(point), 0, len(self.cells) - 1
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if self._log_sums[middle] < wanted else (low, middle)
        return low

    def _atom(self, cell: int, slope: float, random: Random) -> float:
        first, count = self.starts[cell], self.starts[cell + 1] - self.starts[cell]
        best = self.atoms[first + count - 1 if slope > 0.0 else first]
        while True:
            value = self.atoms[first + min(int(random.uniform() * count), count - 1)]
            if slope == 0.0 or random.exponential() >= slope * (best - value):
                return value

    def _log_mass(self, cell: int, tilt: float) -> float:
        low, width, slope = self.cells[cell, LOW], self.cells[cell, WIDTH], self.cells[cell, SLOPE]
        if not len(self.atoms):
            growth = _log_integral(width, slope + tilt) - _log_integral(width, slope)
            return self.cells[cell, LOG_MASS] + tilt * low + self.shape * growth
        return (
            self.cells[cell, LOG_MASS]
            + tilt * low
            + self._log_atoms(cell, slope + tilt)
            - self._log_atoms(cell, slope)
        )

    def _log_atoms(self, cell: int, slope: float) -> float:
        top, total = max(slope * self.cells[cell, WIDTH], 0.0), 0.0
        for atom in range(self.starts[cell], self.starts[cell + 1]):
            total += math.exp(slope * (self.atoms[atom] - self.cells[cell, LOW]) - top)
        return top + math.log(total)

    def log_mgf_compiled(self, tilt: float) -> float:
        """`log_mgf` in a kernel, which keeps its last answer and the sums on the way to it."""
        if tilt != self._last_tilt:
            total = math.inf if self.heavy and tilt > 0.0 else self._log_mass(0, tilt)
            for cell in range(1, len(self.cells)):
                self._log_sums[cell - 1] = total
                term = self._log_mass(cell, tilt)
                if total < math.inf:
                    total = max(total, term) + math.log1p(math.exp(-abs(total - term)))
            self._last_tilt, self._last_log_mgf = tilt, total
        return self._last_log_mgf

    def log_mgf(self, tilt: float) -> float:
        if len(self.cells) == 1 or tilt == 0:
            return float(self.log_mgf_compiled(tilt))
        return math.inf if self.heavy and tilt > 0 else log_sum(self._log_masses(tilt))

    def _log_masses(self, tilt: float) -> Array:
        low, width, slope, log_mass = self.cells.T
        if not len(self.atoms):
            growth = log_integrals(width, slope + tilt) - log_integrals(width, slope)
            return log_mass + tilt * low + growth
        growth = self._log_all_atoms(self.slope + tilt) - self._log_all_atoms(self.slope)
        return log_mass + growth

    def _log_all_atoms(self, slope: float) -> Array:
        counts = np.diff(self.starts)
        if slope == 0:
            return np.log(counts)
        best = self.cells[:, LOW] + (slope > 0) * self.cells[:, WIDTH]
        scaled = np.exp(slope * (self.atoms - np.repeat(best, counts)))
        return slope * best + np.log(np.add.reduceat(scaled, self.starts[:-1]))

    def tilted(self, tilt: float) -> Sampler:
        if tilt == 0:
            return attrs.evolve(self)
        if self.kind == GAMMA:
            return self.of_gamma(self.shape, -self.slope - tilt)
        low, width, slope, _ = self.cells.T
        sampler = self.of_cells(low, width, slope + tilt, self._log_masses(tilt))
        return attrs.evolve(sampler, atoms=self.atoms, starts=self.starts)

    def expectation(self) -> float:
        if len(self.atoms):
            weights = self.slope * self.atoms
            return float(np.average(self.atoms, weights=np.exp(weights - weights.max())))
        low, width, slope, log_mass = self.cells.T
        with np.errstate(all="ignore"):
            rise = width * slope
            share = np.where(abs(rise) < 1e-4, 0.5 + rise / 12, -1 / np.expm1(-rise) - 1 / rise)
            inside = np.where(np.isinf(width), -self.shape / slope, width * share)
        return float(np.exp(log_mass) @ (low + inside))

    def support(self) -> tuple[float, float]:
        low, width = self.cells[:, LOW], self.cells[:, WIDTH]
        return float(low.min()), float((low + width).max())


def is_discrete(law: Law) -> bool:
    """Whether the law is known to take only isolated values, so that events can tie."""
    sampler = law.tilted(0.0)
    if isinstance(sampler, Sampler):
        return bool(len(sampler.atoms)) or not sampler.cells[:, WIDTH].any()
    return law.support()[0] == law.support()[1]


def exponential_rate(law: Law) -> float | None:
    """The rate of the law if it is exponential, under whatever name."""
    sampler = law.tilted(0.0)
    if isinstance(sampler, Sampler) and sampler.kind == EXPONENTIAL and sampler.low == 0:
        return -sampler.slope
    return None
