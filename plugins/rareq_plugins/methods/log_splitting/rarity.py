"""Estimates the rarity of a value from a pilot's weighted samples.

The rarity of x is its cumulative hazard in the steady state, -log P(X ≥ x).
"""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from rareq import Array

STEP = 4.0
"""A stage aims this much further in rarity than the last has seen, a factor of 55 in
probability."""
VISITS = 30
"""A tail counts as known as far as so many samples lie beyond. Fewer would make it too noisy."""
_POINTS = 128
"""The values at which the rarity is tabled: more than a guide's grid has, so that they add no
blur."""
_SLOPE_OVER = 3.0
"""The slope for extrapolation is taken over this last span of rarity, to smooth the noisy end."""


@attrs.frozen(eq=False)
class Rarity:
    """A table of the cumulative hazard.

    Attributes:
        values: Rising values of a gauge or an outcome.
        logs: The cumulative hazard at each.
    """

    values: Array
    logs: Array

    @classmethod
    def of(cls, samples: Sequence[tuple[Array, Array]]) -> Self:
        """From the values and weights of several stages. Each counts by its visits to a tail."""
        pooled = np.sort(np.concatenate([values for values, _ in samples]))
        top = pooled[max(len(pooled) - VISITS, 0)]
        grid = np.linspace(pooled[0], top, _POINTS if top > pooled[0] else 1)
        sums, counts = np.zeros(len(grid)), np.zeros(len(grid))
        for values, weights in samples:
            order = np.argsort(values)
            tails = np.append(np.cumsum(weights[order][::-1])[::-1] / weights.sum(), 0.0)
            firsts = np.searchsorted(values[order], grid)
            counts += len(values) - firsts
            sums += (len(values) - firsts) * tails[firsts]
        return cls(grid, np.maximum.accumulate(-np.log(sums / counts)))

    @property
    def reach(self) -> float:
        """The greatest rarity that is known."""
        return float(self.logs[-1])

    def at(self, points: Array, most: float) -> Array:
        """The rarity at `points`, capped at `most`. Past the table it rises by up to one `STEP`."""
        values, logs = self.values, self.logs
        back = min(int(np.searchsorted(logs, logs[-1] - _SLOPE_OVER)), len(logs) - 2)
        slope = (logs[-1] - logs[back]) / (values[-1] - values[back]) if back >= 0 else 0.0
        slope = slope or STEP / (values[-1] or points.max() or 1.0)
        further = np.clip(slope * (points - values[-1]), 0, STEP)
        return np.minimum(np.interp(points, values, logs) + further, most)
