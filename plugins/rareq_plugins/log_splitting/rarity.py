"""From a pilot's weighted samples to the rarity of a value: minus the log of its tail."""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from rareq import Array

STEP = 4.0
"""A stage aims this much deeper than the one before has seen."""
VISITS = 30
"""A tail is known as far as so many of the samples lie beyond."""
_POINTS, _SLOPE_OVER = 128, 3.0


@attrs.frozen(eq=False)
class Rarity:
    """The `logs`, which rise, at these `values`."""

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
        """The greatest that is known."""
        return float(self.logs[-1])

    def at(self, points: Array, depth: float) -> Array:
        """It goes on straight for one step beyond what is known, and is nowhere over `depth`."""
        values, logs = self.values, self.logs
        back = min(int(np.searchsorted(logs, logs[-1] - _SLOPE_OVER)), len(logs) - 2)
        slope = (logs[-1] - logs[back]) / (values[-1] - values[back]) if back >= 0 else 0.0
        slope = slope or STEP / (values[-1] or points.max() or 1.0)
        further = np.clip(slope * (points - values[-1]), 0, STEP)
        return np.minimum(np.interp(points, values, logs) + further, depth)
