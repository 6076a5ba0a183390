"""Tilts each clock by the gradient of a mollified subsolution (Buijsrogge et al. 2019, (30))."""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from rareq import Array, ChangeOfMeasure, Law, Random, constant
from rareq_plugins.laws import of_one_type
from rareq_plugins.models.tandem import TandemState
from rareq_plugins.queues.mollified import Pieces

_GRID_STEPS = 64
"""The steps in each clock's grid of tilts. Rounding then moves a tilt by under 1% of its range."""


def locate(pieces: Pieces, state: TandemState) -> None:
    """Put the queue lengths, and the residual times if the pieces use them, into their point."""
    queues = len(state.clocks) - 1
    for j in range(queues):
        pieces.point[j] = state.customers[j + 1]
    for clock in range(len(pieces.point) - queues):
        pieces.point[queues + clock] = state.residual(clock)


@attrs.define
class ClockTilt(ChangeOfMeasure):
    """The change of measure that tilts each clock by the subsolution's gradient.

    The gradient is taken before the event, as in the paper. Each tilt is rounded to a grid, whose
    laws are prepared once, and the likelihood ratio is that of the rounded tilt.

    - `pieces`: the affine pieces of the subsolution.
    - `positions`: `positions[k, clock]` is the place of piece k's tilt in the joined grids.
    - `tilts`, `log_mgfs`, `laws`: the tilt, its Λ and the tilted law at each place.
    """

    pieces: Pieces
    positions: Array
    tilts: Array
    log_mgfs: Array
    laws: tuple[Law, ...]

    @classmethod
    def of(cls, pieces: Pieces, tilts: Array, laws: Sequence[Law]) -> Self:
        """The measure in which piece k puts the tilt `tilts[k, clock]` on a clock."""
        low, span = tilts.min(axis=0), np.ptp(tilts, axis=0)
        grid_starts = (_GRID_STEPS + 1) * np.arange(len(laws))
        positions = _GRID_STEPS * ((tilts - low) / np.where(span, span, 1)) + grid_starts
        grid = [
            (law, float(tilt))
            for law, first, width in zip(laws, low, span, strict=True)
            for tilt in first + np.linspace(0, width, _GRID_STEPS + 1)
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
