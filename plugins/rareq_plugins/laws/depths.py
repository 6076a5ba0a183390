"""A law by depth: X = Q(E), where the depth E = -log P(X > x) is a unit exponential.

A sampler can then reshape the law of E in any way, with an exact likelihood ratio, however heavy
the tail of X. Q is kept as a broken line, within 2e-5 of the true depth. Atoms are exact.
"""

import math
from typing import Self

import attrs
import numpy as np

from rareq import Array, Component, Law, constant

_DEEPEST, _TOLERANCE, _HALVINGS = 80.0, 2e-5, 45
_SHALLOW = 2e-3
"""The tolerance near depth 0, as a share of the depth."""
_GUIDED_DEPTH, _GUIDES = 8.0, 4096


@attrs.define(eq=False)
class Depths(Component):
    """From `edges[k]` on, Q starts at `values[k]` and rises at `slopes[k]`."""

    edges: Array
    values: Array
    slopes: Array
    guide: Array

    @classmethod
    def of(cls, law: Law) -> Self | None:
        """The table; None if the law does not give its `log_survival`."""
        low, high = law.support()
        if law.log_survival(np.zeros(1)) is None:
            return None

        def depth(points: Array) -> Array:
            return np.maximum(-np.asarray(law.log_survival(points)), 0.0)

        jumps = np.asarray(getattr(law.tilted(0.0), "breaks", lambda: [low])())
        spread = low + (law.expectation() - low or 1.0) * np.geomspace(1e-9, 1e30, 260)
        points = np.concatenate([jumps, np.nextafter(jumps, -math.inf), spread, [high]])
        points = np.unique(points[np.isfinite(points) & (points <= high)])
        depths = depth(points)
        end = int(np.searchsorted(np.maximum.accumulate(depths), _DEEPEST)) + 1
        points, depths = points[:end], depths[:end]
        for _ in range(_HALVINGS):
            wide = np.flatnonzero(np.diff(points) > 1e-13 * abs(points[1:]) + 1e-300)
            wide = wide[(depths[wide] < depths[wide + 1]) & (depths[wide] < _DEEPEST)]
            middles = (points[wide] + points[wide + 1]) / 2
            own, chord = depth(middles), (depths[wide] + depths[wide + 1]) / 2
            with np.errstate(invalid="ignore"):
                allowed = _TOLERANCE * np.clip(own, 0.01, 1 + (own / 12) ** 3)
                bent = ~(abs(own - chord) <= np.minimum(allowed, _SHALLOW * own + 1e-13))
            if not bent.any():
                break
            points = np.insert(points, wide[bent] + 1, middles[bent])
            depths = np.insert(depths, wide[bent] + 1, own[bent])
        depths = np.maximum.accumulate(depths)
        kept = np.flatnonzero(depths[:-1] < depths[1:])
        is_atom = np.diff(points)[kept] <= 1e-15 * abs(points[kept + 1]) + 1e-300
        slopes = np.diff(points)[kept] / (depths[kept + 1] - depths[kept]) * ~is_atom
        values = np.maximum(points[kept + is_atom], low)
        return cls._of_pieces(np.append(0.0, depths[kept][1:]), values, slopes)

    @classmethod
    def through(cls, depths: Array, values: Array) -> Self:
        """The broken line through these points, the first of which is at depth 0."""
        return cls._of_pieces(depths[:-1], values[:-1], np.diff(values) / np.diff(depths))

    @classmethod
    def _of_pieces(cls, starts: Array, values: Array, slopes: Array) -> Self:
        edges = np.append(starts, math.inf)
        marks = np.linspace(0, _GUIDED_DEPTH, _GUIDES + 1)
        guide = np.append(np.searchsorted(edges, marks, "right") - 1, len(edges) - 2)
        return cls(constant(edges), constant(values), constant(slopes), constant(guide, np.int64))

    def at(self, depth: float) -> float:
        """The value at this depth."""
        mark = int(min(depth, _GUIDED_DEPTH) * (_GUIDES / _GUIDED_DEPTH))
        low, high = self.guide[mark], self.guide[mark + 1] + 1
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (middle, high) if self.edges[middle] <= depth else (low, middle)
        return self.values[low] + self.slopes[low] * (depth - self.edges[low])
