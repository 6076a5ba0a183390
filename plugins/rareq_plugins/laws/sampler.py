"""The one form of every built-in law, so that a change of law compiles nothing.

Apart from the gamma law, each is a mixture of cells. That family is closed under tilting, so every
draw is exact.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rareq import Array, Law, constant
from rareq_plugins.laws.cells import (
    LOG_MASS,
    LOW,
    WIDTH,
    log_above,
    log_integrals,
    log_sum,
)
from rareq_plugins.laws.drawing import CELL, EXPONENTIAL, GAMMA, MIXTURE, Drawing

MAX_SAMPLE_CELLS = 4096
"""A sample with more distinct values shares them among this many cells, to keep tilts cheap."""
_OVERLAP = 1e-12
"""Cells overlap if one passes the next one's start by this share, which is more than rounding."""
_GUIDE_BINS_PER_CELL = 4
"""The size of a mixture's guide table, so that a draw seldom has to step to a further cell."""
_SERIES_RISE = 1e-4
"""A cell whose log density changes by less has its mean from a series, as the formula cancels."""


@attrs.frozen(eq=False)
class Parts:
    """The components of a mixture, for use from Python alone.

    Attributes:
        logs: The log of each law's probability.
        laws: The laws.
    """

    logs: Array
    laws: tuple[Law, ...]

    @classmethod
    def of(cls, log_chances: list[float], laws: Sequence[Law]) -> Parts:
        """The mixture of `laws` with these log weights, which are normalised here."""
        logs = np.array(log_chances)
        return cls(logs - log_sum(logs), tuple(laws))

    def __deepcopy__(self, _: object) -> Parts:
        return self

    def expectation(self) -> float:
        """The mean of the mixture."""
        return float(np.exp(self.logs) @ [law.expectation() for law in self.laws])

    def log_survival(self, values: Array) -> Array | None:
        """The mixture's log P(X > x) at each value; None if a part does not give its own."""
        found = [law.log_survival(values) for law in self.laws]
        if any(own is None for own in found):
            return None
        return np.logaddexp.reduce(np.array(found) + self.logs[:, None])

    def log_masses(self, tilt: float) -> Array:
        """The log of what each part adds to the generating function."""
        return self.logs + [law.log_mgf(tilt) for law in self.laws]

    def tilted(self, tilt: float) -> tuple[list[float], list[Law]]:
        """The tilted mixture, as log weights that are not normalised and the tilted laws."""
        return self.log_masses(tilt).tolist(), [law.tilted(tilt) for law in self.laws]


@attrs.define(eq=False)
class Sampler(Drawing):
    """A built-in law, with the methods that build, tilt and describe it from Python.

    Make one with `of_cells`, `of_gamma`, `of_sample` or `of_parts`. `Drawing` has the tables and
    the compiled methods. `parts` keeps the samplers that `of_parts` merged.
    """

    parts: Parts | None = attrs.field(default=None, kw_only=True)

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
        cumulative[-1] = 2.0  # above any uniform, so a search ends whatever the rounding
        guide = np.searchsorted(
            cumulative, np.linspace(0, 1, _GUIDE_BINS_PER_CELL * len(cells) + 1) - 1e-12
        )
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
        if len(distinct) <= MAX_SAMPLE_CELLS:
            return cls.of_cells(distinct, 0.0, 0.0, np.log(counts))
        atoms = constant(np.repeat(distinct, counts))
        starts = constant(group_starts(atoms), np.int64)
        low, high = atoms[starts[:-1]], atoms[starts[1:] - 1]
        sampler = cls.of_cells(low, high - low, 0.0, np.log(np.diff(starts)))
        return attrs.evolve(sampler, atoms=atoms, starts=starts)

    @classmethod
    def of_parts(cls, log_chances: list[float], samplers: list[Any]) -> Sampler:
        """The mixture of these samplers. The chances must be above 0, and need not sum to 1."""
        parts = Parts.of(log_chances, samplers)
        tables = [own.single_cells() for own in samplers]
        cells, counts = np.concatenate(tables), list(map(len, tables))
        cells[:, LOG_MASS] += np.repeat(parts.logs, counts)
        shapes = [
            own.shapes if len(own.shapes) else np.full(count, own.shape)
            for own, count in zip(samplers, counts, strict=True)
        ]
        return attrs.evolve(
            cls.of_cells(*cells.T),
            shapes=constant(np.concatenate(shapes)),
            heavy=any(own.heavy for own in samplers),
            parts=parts,
        )

    def log_mgf(self, tilt: float) -> float:
        if len(self.cells) == 1 or tilt == 0:
            return float(self.log_mgf_compiled(tilt))
        if self.parts is not None:
            return log_sum(self.parts.log_masses(tilt))
        return math.inf if self.heavy and tilt > 0 else log_sum(self._log_masses(tilt))

    def _log_masses(self, tilt: float) -> Array:
        """The log of each cell's term in the generating function."""
        low, width, slope, log_mass = self.cells.T
        if not (len(self.atoms) or width.any()):
            return log_mass + tilt * low
        if not len(self.atoms):
            growth = log_integrals(width, slope + tilt) - log_integrals(width, slope)
            return log_mass + tilt * low + growth
        growth = self._log_all_atoms(self.slope + tilt) - self._log_all_atoms(self.slope)
        return log_mass + growth

    def _log_all_atoms(self, slope: float) -> Array:
        """log Σ exp(slope·x) over the measurements of each cell."""
        counts = np.diff(self.starts)
        if slope == 0:
            return np.log(counts)
        best = self.cells[:, LOW] + (slope > 0) * self.cells[:, WIDTH]
        scaled = np.exp(slope * (self.atoms - np.repeat(best, counts)))
        return slope * best + np.log(np.add.reduceat(scaled, self.starts[:-1]))

    def tilted(self, tilt: float) -> Sampler:
        if tilt == 0:
            return attrs.evolve(self)
        if self.parts is not None:
            return self.of_parts(*self.parts.tilted(tilt))
        if self.kind == GAMMA:
            return self.of_gamma(self.shape, -self.slope - tilt)
        if self.kind != MIXTURE and not len(self.atoms):
            cell = self.low, self.width, self.slope + float(tilt)
            return type(self)(self.kind, constant([(*cell, 0.0)]), *cell)
        low, width, slope, _ = self.cells.T
        sampler = self.of_cells(low, width, slope + tilt, self._log_masses(tilt))
        return attrs.evolve(sampler, atoms=self.atoms, starts=self.starts)

    def expectation(self) -> float:
        if self.parts is not None:
            return self.parts.expectation()
        if len(self.atoms):
            weights = self.slope * self.atoms
            return float(np.average(self.atoms, weights=np.exp(weights - weights.max())))
        if self.kind in (EXPONENTIAL, GAMMA):
            return float(self.low - self.shape / self.slope)
        if self.kind == CELL and self.slope == 0:
            return float(self.low + self.width * 0.5)
        low, width, slope, log_mass = self.cells.T
        if not width.any():
            return float(np.exp(log_mass) @ low.copy())
        with np.errstate(all="ignore"):
            rise = width * slope
            share = np.where(
                abs(rise) < _SERIES_RISE, 0.5 + rise / 12, -1 / np.expm1(-rise) - 1 / rise
            )
            inside = np.where(np.isinf(width), -self.shape / slope, width * share)
        return float(np.exp(log_mass) @ (low + inside))

    def support(self) -> tuple[float, float]:
        low, width = self.cells[:, LOW], self.cells[:, WIDTH]
        return float(low.min()), float((low + width).max())

    def breaks(self) -> Array:
        """The values at which the law may have an atom, or its density a jump."""
        low, width = self.cells[:, LOW], self.cells[:, WIDTH]
        return np.unique(self.atoms if len(self.atoms) else np.append(low, low + width))

    def single_cells(self) -> Array:
        """The cells, with one for each measurement where they hold several."""
        if not len(self.atoms):
            return self.cells
        masses = self.slope * self.atoms - log_sum(self.slope * self.atoms)
        return np.column_stack(np.broadcast_arrays(self.atoms, 0.0, 0.0, masses))

    def log_survival(self, values: Array) -> Array:
        if self.parts is not None:
            mixed = self.parts.log_survival(values)
            assert mixed is not None  # its parts are samplers
            return mixed
        with np.errstate(all="ignore"):
            if self.kind == GAMMA:
                from scipy.special import gammaincc

                return np.log(gammaincc(self.shape, -self.slope * values.clip(0)))
            cells = self.single_cells()
            cells = cells[np.lexsort((cells[:, WIDTH], cells[:, LOW]))]
            low, high = cells[:, LOW], cells[:, LOW] + cells[:, WIDTH]
            if (high[:-1] > low[1:] * (1 + _OVERLAP)).any():  # they overlap
                return np.logaddexp.reduce([log_above(cell, values) for cell in cells])
            later = np.append(np.logaddexp.accumulate(cells[::-1, LOG_MASS])[-2::-1], -math.inf)
            own = (np.searchsorted(low, values, "right") - 1).clip(0)
            return np.logaddexp(log_above(cells[own].T, values), later[own])


def group_starts(ordered: Array) -> Array:
    """Cuts sorted values into groups that are both narrow and small. The last cut is their end."""
    count = MAX_SAMPLE_CELLS // 2
    by_value = np.searchsorted(ordered, np.linspace(ordered[0], ordered[-1], count))
    return np.union1d(by_value, np.linspace(0, len(ordered), count).astype(int))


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
