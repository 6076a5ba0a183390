"""A Markov network's moves under mollified pieces (Buijsrogge 2019, (6.3) and (6.9))."""

import math
from typing import Protocol, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rareq import Array, ChangeOfMeasure, Random, constant
from rareq_plugins.queues.mollified.pieces import Pieces

_NO_THRESHOLD = 2**62
"""A queue length that no path reaches, for a network with one zone."""


class _HasQueues(Protocol):
    """A state with `customers[j]` at queue j, counted from 1."""

    customers: Array


@attrs.define
class PieceKernel(ChangeOfMeasure):
    """The change of measure that a mollified subsolution gives a Markov network.

    Move 0 is an arrival, and move j a service at queue j.

    - `pieces`: the affine pieces, which give the weights ρ.
    - `tilts`, `factors`: piece k multiplies a move's rate by `factors[zone, k, move]`, which is
      exp(`tilts[zone, k, move]`).
    - `chances`: scratch space for the moves' chances, up to a common factor.
    - `mixture`: whether to pick a piece by ρ. The gradient form tilts by the ρ-weighted mean.
    - `tilts_idle`: whether to tilt a service at an empty queue, which changes nothing.
    - `threshold`: zone 1 is where the last queue holds this many or more.
    """

    pieces: Pieces
    tilts: Array
    factors: Array
    chances: Array
    mixture: bool
    tilts_idle: bool
    threshold: int = _NO_THRESHOLD

    @classmethod
    def of(
        cls,
        pieces: Pieces,
        slopes: ArrayLike,
        *,
        mixture: bool,
        tilts_idle: bool,
        threshold: int = _NO_THRESHOLD,
    ) -> Self:
        """The kernel in which piece k favours a customer at queue j by `slopes[zone, k, j]`."""
        tilts = np.diff(np.pad(np.asarray(slopes, float), [(0, 0), (0, 0), (1, 1)]))
        return cls(
            pieces,
            tilts=constant(tilts),
            factors=constant(np.exp(tilts)),
            chances=np.zeros(tilts.shape[-1]),
            mixture=mixture,
            tilts_idle=tilts_idle,
            threshold=threshold,
        )

    def choose(self, state: _HasQueues, rates: Array, random: Random) -> int:
        pieces, chances, moves = self.pieces, self.chances, len(self.chances)
        zone = int(state.customers[moves - 1] >= self.threshold)
        for j in range(1, moves):
            pieces.point[j - 1] = state.customers[j]
        pieces.weigh(zone)
        if pieces.alone >= 0:
            for move in range(moves):
                chances[move] = rates[move] * self._factor_of(state, zone, pieces.alone, move)
        elif self.mixture:
            self._mix(state, rates, zone)
        else:
            self._follow_gradient(state, rates, zone)
        true_total = total = 0.0
        for move in range(moves):
            true_total += rates[move]
            total += chances[move]
        chosen, passed, point = 0, 0.0, random.uniform() * total
        for move in range(moves - 1):
            passed += chances[move]
            chosen += passed < point
        self.multiply(rates[chosen] * total / (true_total * chances[chosen]))
        return chosen

    def _is_tilted(self, state: _HasQueues, move: int) -> bool:
        return self.tilts_idle | (move == 0) | (state.customers[move] > 0)

    def _factor_of(self, state: _HasQueues, zone: int, piece: int, move: int) -> float:
        return self.factors[zone, piece, move] if self._is_tilted(state, move) else 1.0

    def _mix(self, state: _HasQueues, rates: Array, zone: int) -> None:
        """Set `chances` to the ρ-weighted mixture of the pieces' laws of a move: (6.9)."""
        chances, weights = self.chances, self.pieces.weights
        for move in range(len(chances)):
            chances[move] = 0.0
        for k in range(len(weights)):
            if weights[k] > 0.0:
                total = 0.0
                for move in range(len(chances)):
                    total += rates[move] * self._factor_of(state, zone, k, move)
                share = weights[k] / total
                for move in range(len(chances)):
                    chances[move] += share * rates[move] * self._factor_of(state, zone, k, move)

    def _follow_gradient(self, state: _HasQueues, rates: Array, zone: int) -> None:
        """Set `chances` to the rates under the ρ-weighted mean of the tilts: (6.3)."""
        for move in range(len(self.chances)):
            tilt = 0.0
            for k in range(len(self.pieces.weights)):
                tilt += self.pieces.weights[k] * self.tilts[zone, k, move]
            self.chances[move] = rates[move] * (
                math.exp(tilt) if self._is_tilted(state, move) else 1.0
            )
