"""Tilts each clock by the gradient of a mollified subsolution (Buijsrogge et al. 2019, (30))."""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from rareq import Array, ChangeOfMeasure, Law, Random, constant
from rareq_plugins.laws import of_one_type
from rareq_plugins.mollified import Pieces
from rareq_plugins.tandem import TandemState

_STEPS = 64


def locate(pieces: Pieces, state: TandemState) -> None:
    """Put the queue lengths, and the residual times if the pieces use them, into their point."""
    queues = len(state.clocks) - 1
    for j in range(queues):
        pieces.point[j] = state.customers[j + 1]
    for clock in range(len(pieces.point) - queues):
        pieces.point[queues + clock] = state.residual(clock)


@attrs.define
class ClockTilt(ChangeOfMeasure):
    """The gradient is taken before the event, as in the paper.

    Each tilt is rounded to one of 65 values, whose laws are prepared once. `positions[k, clock]` is
    piece k's place among them, and the likelihood ratio is that of the rounded tilt.
    """

    pieces: Pieces
    positions: Array
    tilts: Array
    log_mgfs: Array
    laws: tuple[Law, ...]

    @classmethod
    def of(cls, pieces: Pieces, tilts: Array, laws: Sequence[Law]) -> Self:
        """From `tilts[k, clock]`, the tilt that piece k puts on a clock."""
        low, span = tilts.min(axis=0), np.ptp(tilts, axis=0)
        positions = _STEPS * ((tilts - low) / np.where(span, span, 1)) + (_STEPS + 1) * np.arange(
            len(laws)
        )
        grid = [
            (law, float(tilt))
            for law, first, width in zip(laws, low, span, strict=True)
            for tilt in first + np.linspace(0, width, _STEPS + 1)
        ]
        return cls(
            pieces,
            constant(positions),
            constant([tilt for _, tilt in grid]),
            constant([law.log_mgf(tilt) for law, tilt in grid]),
            of_one_type(law.tilted(tilt) for law, tilt in grid),
        )

    def observe(self, state: TandemState) -> None:
        locate(self.pieces, state)
        self.pieces.weigh(0)

    def draw(self, state: TandemState, source: int, law: Law, random: Random) -> float:
        position = 0.5
        for k in range(len(self.pieces.weights)):
            position += self.pieces.weights[k] * self.positions[k, source]
        index = int(position)
        value = self.laws[index].draw(0.0, random)
        self.log_ratio += self.log_mgfs[index] - self.tilts[index] * value
        return value
