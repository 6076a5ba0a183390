"""A Markov network's moves under mollified pieces (Buijsrogge 2019, (6.3) and (6.9))."""

import math
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rareq import Array, ChangeOfMeasure, Random, constant
from rareq_plugins.mollified.pieces import Pieces


@attrs.define
class PieceKernel(ChangeOfMeasure):
    """For a state with `customers[j]` at queue j, where move j > 0 is a service there.

    Piece k multiplies the rate of a move by exp(`tilts[zone, k, move]`). The gradient form tilts by
    the ρ-weighted mean of these; the `mixture` form picks a piece by ρ. A service at an empty queue
    changes nothing, and is tilted only with `tilts_idle`.
    """

    pieces: Pieces
    tilts: Array
    factors: Array
    chances: Array
    mixture: bool
    tilts_idle: bool
    threshold: int = 2**62
    """Zone 1 is where the last queue holds this many or more."""

    @classmethod
    def of(cls, pieces: Pieces, slopes: ArrayLike, **settings: Any) -> Self:
        """From `slopes[zone, k, j]`, by which piece k favours one more customer at queue j."""
        tilts = np.diff(np.pad(np.asarray(slopes, float), [(0, 0), (0, 0), (1, 1)]))
        arrays = constant(tilts), constant(np.exp(tilts)), np.zeros(tilts.shape[-1])
        return cls(pieces, *arrays, **settings)

    def choose(self, state: Any, rates: Any, random: Random) -> int:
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

    def _is_tilted(self, state: Any, move: int) -> bool:
        return self.tilts_idle | (move == 0) | (state.customers[move] > 0)

    def _factor_of(self, state: Any, zone: int, piece: int, move: int) -> float:
        return self.factors[zone, piece, move] if self._is_tilted(state, move) else 1.0

    def _mix(self, state: Any, rates: Any, zone: int) -> None:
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

    def _follow_gradient(self, state: Any, rates: Any, zone: int) -> None:
        for move in range(len(self.chances)):
            tilt = 0.0
            for k in range(len(self.pieces.weights)):
                tilt += self.pieces.weights[k] * self.tilts[zone, k, move]
            self.chances[move] = rates[move] * (
                math.exp(tilt) if self._is_tilted(state, move) else 1.0
            )
