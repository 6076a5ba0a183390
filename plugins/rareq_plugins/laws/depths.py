"""A law's inverse cumulative hazard, tabulated for sampling.

If H(x) = -log P(X > x) is the cumulative hazard and Q its inverse, then X = Q(E) for a unit
exponential E. A method can reshape the law of E in any way, with an exact likelihood ratio, however
heavy the tail of X. Q is kept piecewise linear, to about 2e-5 in H. Atoms are exact.
"""

import math
from typing import Self

import attrs
import numpy as np

from rareq import Array, Component, Law, constant

_MAX_HAZARD = 80.0
"""The table ends at this cumulative hazard: a tail of 2e-35, far below any useful estimate."""
_TOLERANCE = 2e-5
"""The error allowed in the cumulative hazard, which is the relative error of a tail probability."""
_MAX_HALVINGS = 45
"""Rounds of refinement. After these, a piece is about as narrow as doubles can resolve."""
_RELATIVE_TOLERANCE = 2e-3
"""The error allowed near a cumulative hazard of 0, as a share of it, which keeps the lower tail."""
_GUIDED_HAZARD = 8.0
"""The guide table reaches this cumulative hazard, which all but 1 draw in 3,000 stay under."""
_GUIDE_BINS = 4096
"""Its number of equal bins: enough that few pieces are left to search in each."""


@attrs.define(eq=False)
class Depths(Component):
    """The inverse Q of a cumulative hazard, as a piecewise linear function.

    Attributes:
        edges: The cumulative hazard at which each piece starts, and then inf.
        values: Q at the start of each piece.
        slopes: The slope of Q on each piece; 0 on an atom.
        guide: The piece at each point of an even grid of hazards, which shortens the search.
    """

    edges: Array
    values: Array
    slopes: Array
    guide: Array

    @classmethod
    def of(cls, law: Law) -> Self | None:
        """Tabulate a law by halving the pieces that bend; None if it has no `log_survival`."""
        low, high = law.support()
        if law.log_survival(np.zeros(1)) is None:
            return None

        def hazard_at(points: Array) -> Array:
            return np.maximum(-np.asarray(law.log_survival(points)), 0.0)

        jumps = np.asarray(getattr(law.tilted(0.0), "breaks", lambda: [low])())
        spread = low + (law.expectation() - low or 1.0) * np.geomspace(1e-9, 1e30, 260)
        points = np.concatenate([jumps, np.nextafter(jumps, -math.inf), spread, [high]])
        points = np.unique(points[np.isfinite(points) & (points <= high)])
        hazards = hazard_at(points)
        end = int(np.searchsorted(np.maximum.accumulate(hazards), _MAX_HAZARD)) + 1
        points, hazards = points[:end], hazards[:end]
        for _ in range(_MAX_HALVINGS):
            wide = np.flatnonzero(np.diff(points) > 1e-13 * abs(points[1:]) + 1e-300)
            wide = wide[(hazards[wide] < hazards[wide + 1]) & (hazards[wide] < _MAX_HAZARD)]
            middles = (points[wide] + points[wide + 1]) / 2
            exact, chord = hazard_at(middles), (hazards[wide] + hazards[wide + 1]) / 2
            with np.errstate(invalid="ignore"):
                allowed = _TOLERANCE * np.clip(exact, 0.01, 1 + (exact / 12) ** 3)
                bent = ~(
                    abs(exact - chord) <= np.minimum(allowed, _RELATIVE_TOLERANCE * exact + 1e-13)
                )
            if not bent.any():
                break
            points = np.insert(points, wide[bent] + 1, middles[bent])
            hazards = np.insert(hazards, wide[bent] + 1, exact[bent])
        hazards = np.maximum.accumulate(hazards)
        kept = np.flatnonzero(hazards[:-1] < hazards[1:])
        is_atom = np.diff(points)[kept] <= 1e-15 * abs(points[kept + 1]) + 1e-300
        # The first piece starts at 0 even if rounding says otherwise, so its slope must span that.
        starts = np.append(0.0, hazards[kept][1:])
        slopes = np.diff(points)[kept] / (hazards[kept + 1] - starts) * ~is_atom
        values = np.maximum(points[kept + is_atom], low)
        return cls._of_pieces(starts, values, slopes)

    @classmethod
    def through(cls, hazards: Array, values: Array) -> Self:
        """Interpolate `values` linearly between cumulative `hazards`, the first of which is 0."""
        return cls._of_pieces(hazards[:-1], values[:-1], np.diff(values) / np.diff(hazards))

    @classmethod
    def _of_pieces(cls, starts: Array, values: Array, slopes: Array) -> Self:
        edges = np.append(starts, math.inf)
        marks = np.linspace(0, _GUIDED_HAZARD, _GUIDE_BINS + 1)
        guide = np.append(np.searchsorted(edges, marks, "right") - 1, len(edges) - 2)
        return cls(constant(edges), constant(values), constant(slopes), constant(guide, np.int64))

    def at(self, hazard: float) -> float:
        """Q(hazard): the value at which the law's cumulative hazard reaches this."""
        mark = int(min(hazard, _GUIDED_HAZARD) * (_GUIDE_BINS / _GUIDED_HAZARD))
        low, high = self.guide[mark], self.guide[mark + 1] + 1
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (middle, high) if self.edges[middle] <= hazard else (low, middle)
        return self.values[low] + self.slopes[low] * (hazard - self.edges[low])
