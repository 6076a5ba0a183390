"""What a pilot's paths drew, weighted by all that they and their copies went on to earn.

Paths are followed depth first. So when the search backs up past a draw, its whole reward is known.
"""

import attrs

from rareq import Array, Component

COLUMNS, CELLS = 80, 55
LEGS = 0
"""The column of `sums` that counts main legs and probes."""
_INDEX, _COUNT, _EXPOSURE, _EARNED = range(4)


@attrs.define(eq=False)
class Trail(Component):
    """`sums` has a pair for each column's cells, and then for each bin's columns.

    A pair is a count and an exposure, whose ratio is the rate that earning paths show.
    """

    is_on: bool
    entries: Array
    sums: Array
    uses: Array
    """How often each column was drawn, whatever came of it; for `LEGS`, the events."""
    length: int = 0
    bin: int = 0
    earned: float = 0.0
    """All that the present run has earned."""

    def note(self, column: int, count: float, exposure: float) -> None:
        """Keep a draw."""
        self.uses[column] += column != LEGS
        self._add((CELLS + self.bin) * COLUMNS + column, count, exposure)

    def note_deep(self, column: int, cell: int) -> None:
        """Keep a deep draw."""
        self._add(cell * COLUMNS + column, 1.0, 0.0)

    def stress(self, first: int, factor: float) -> None:
        """Make the draws from this entry on count for more, or for less."""
        for at in range(first, self.length):
            if self.entries[at, _INDEX] >= CELLS * COLUMNS:
                self.entries[at, _COUNT] *= factor
                self.entries[at, _EXPOSURE] *= factor

    def _add(self, index: int, count: float, exposure: float) -> None:
        if self.length < len(self.entries):
            entry = self.entries[self.length]
            entry[_INDEX], entry[_COUNT], entry[_EXPOSURE] = index, count, exposure
            entry[_EARNED] = self.earned
            self.length += 1

    def back_to(self, length: int) -> None:
        """Credit the later entries, and forget them."""
        while self.length > length:
            self.length -= 1
            entry = self.entries[self.length]
            reward = self.earned - entry[_EARNED]
            if reward > 0.0:
                self.sums[int(entry[_INDEX]), 0] += reward * entry[_COUNT]
                self.sums[int(entry[_INDEX]), 1] += reward * entry[_EXPOSURE]
