"""Records what a pilot's paths drew, weighted by all that they and their copies went on to earn.

These are the statistics from which the tilts and the defensive samples are learned. Paths are
followed depth first, so when the search backs up past a draw, its whole reward is known.
"""

import attrs

from rareq import Array, Component

COLUMNS = 80
"""The most kinds of draw that are told apart. Every bin has sums for each, which limits it."""
CELLS = 55
"""The cells of cumulative hazard for deep draws: 17 at a law's low end, and 38 that reach to 79."""
LOW_CELLS = 17
"""The first cells are for a law's low end, by -log P(X < x). They reach 37, a chance near 1e-16."""
INTERVALS = 0
"""The column of `sums` whose pair counts main samples and defensive samples."""
_INDEX = 0
"""The column of `entries` with the row of `sums` that a draw belongs to."""
_COUNT = 1
"""The column with what the draw adds to that row's count."""
_EXPOSURE = 2
"""The column with what it adds to that row's exposure."""
_EARNED = 3
"""The column with what the run had earned before the draw."""


@attrs.define(eq=False)
class Trail(Component):
    """The draws along the present path, and their sums over all paths, weighted by reward.

    Attributes:
        is_on: Whether to record, as only a pilot does.
        entries: A stack with a row for each draw on the present path.
        sums: A pair for each cell and column, and then for each bin and column. A pair is a count
            and an exposure, whose ratio is the rate that earning paths show.
        uses: How often each column was drawn, whatever came of it; for `INTERVALS`, the events.
        length: The number of entries in use.
        bin: The bin in which the present interval began.
        is_waiting: Whether the event is at hand there, so that the path only waits for its reward.
        earned: All that the present run has earned.
    """

    is_on: bool
    entries: Array
    sums: Array
    uses: Array
    length: int = 0
    bin: int = 0
    is_waiting: bool = False
    earned: float = 0.0

    def note(self, column: int, count: float, exposure: float) -> None:
        """Keep a draw."""
        self.uses[column] += column != INTERVALS
        self._add((CELLS + self.bin) * COLUMNS + column, count, exposure)

    def note_deep(self, column: int, cell: int) -> None:
        """Keep a deep draw. One that comes while the path only waits did not help it there."""
        if not self.is_waiting:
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
