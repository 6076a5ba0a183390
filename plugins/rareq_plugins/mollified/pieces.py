"""The weights ρ_k ∝ exp(-W_k/ε) of affine pieces W_k (Dupuis, Sezer and Wang 2007)."""

import math
from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rareq import Array, Component, constant

_NEGLIGIBLE = 20.0


@attrs.define
class Pieces(Component):
    """Pieces on unscaled coordinates, divided by ε. Each zone of the space has its own set."""

    slopes: Array
    offsets: Array
    point: Array
    weights: Array
    alone: int = -1
    """The piece that has all the weight, or -1."""

    @classmethod
    def of(cls, gradients: ArrayLike, constants: ArrayLike, epsilon: float, level: int) -> Self:
        """From W(x) = ⟨gradients[zone, k], x⟩ + constants[zone, k], with x = point / level."""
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
