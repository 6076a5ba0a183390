"""The weights ρ_k ∝ exp(-W_k/ε) of affine pieces W_k (Dupuis, Sezer and Wang 2007)."""

import math
from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rareq import Array, Component, constant

_NEGLIGIBLE = 20.0
"""A piece whose W_k/ε is this far above the least gets no weight. It would have about 2e-9."""


@attrs.define
class Pieces(Component):
    """The affine pieces of a subsolution, and their weights at one point.

    Each zone of the state space has its own set of pieces.

    - `slopes`, `offsets`: the gradient and the constant of each W_k/ε, on unscaled coordinates.
    - `point`: the unscaled state, which the caller sets.
    - `weights`: the ρ_k, after `weigh`.
    - `alone`: the piece that has all the weight, or -1.
    """

    slopes: Array
    offsets: Array
    point: Array
    weights: Array
    alone: int = -1

    @classmethod
    def of(cls, gradients: ArrayLike, constants: ArrayLike, epsilon: float, level: int) -> Self:
        """The pieces ⟨gradients[zone, k], x⟩ + constants[zone, k], with x = point / level."""
        slopes = constant(np.divide(gradients, epsilon * level))
        _, count, dimension = slopes.shape
        return cls(
            slopes, constant(np.divide(constants, epsilon)), np.zeros(dimension), np.zeros(count)
        )

    def least(self, zone: int) -> float:
        """min_k W_k/ε at `point`. It leaves each W_k/ε in `weights`."""
        least = math.inf
        for k in range(len(self.weights)):
            value = self.offsets[zone, k]
            for i in range(len(self.point)):
                value += self.slopes[zone, k, i] * self.point[i]
            self.weights[k] = value
            least = min(least, value)
        return least

    def weigh(self, zone: int) -> None:
        """Set `weights` to the ρ_k at `point`."""
        least, total, weights = self.least(zone), 0.0, self.weights
        for k in range(len(weights)):
            excess = weights[k] - least
            if excess == 0.0:
                weights[k], self.alone = 1.0, k
            else:
                weights[k] = math.exp(-excess) if excess < _NEGLIGIBLE else 0.0
            total += weights[k]
        if total > 1.0:
            self.alone = -1
            for k in range(len(weights)):
                weights[k] /= total
