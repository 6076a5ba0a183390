"""Counts the particles that would be alive at once, if a run's copies all stepped together.

That is the column "Max" in the tables of Buijsrogge (2019), §7.4. rareq follows one copy at a time,
so it notes at which step each is born and ends, and sums those up when the run is over.
"""

import attrs
import numpy as np

from rareq import Array, Component

_SLOTS = 8192
"""The steps at which particles are counted. A longer run is counted at every 2nd, 4th, … step."""


@attrs.define
class Census(Component):
    """The most particles at one step, over all runs.

    Attributes:
        changes: For each counted step, the particles there less those at the one before.
        peak: Its one entry is the answer so far.
        stride: The steps from one counted step to the next, as a power of two.
        last: The last slot of `changes` that the present run has written to.
    """

    changes: Array = attrs.field(factory=lambda: np.zeros(_SLOTS, np.int64))
    peak: Array = attrs.field(factory=lambda: np.zeros(1, np.int64))
    stride: int = 0
    last: int = 0

    def note(self, born: int, ended: int) -> None:
        """Add a particle that took the steps from `born` up to, but not including, `ended`."""
        while self._slot(ended) >= _SLOTS:
            self._thin_seldom()
        self.changes[self._slot(born)] += 1
        self.changes[self._slot(ended)] -= 1
        self.last = max(self.last, self._slot(ended))

    def _slot(self, step: int) -> int:
        """That of the first counted step from this one on."""
        return -(-step >> self.stride)

    def _thin_seldom(self) -> None:
        for slot in range(1, _SLOTS):
            change, self.changes[slot] = self.changes[slot], 0
            self.changes[(slot + 1) >> 1] += change
        self.stride += 1
        self.last = (self.last + 1) >> 1

    def close(self) -> None:
        """End a run."""
        alive, peak = 0, max(self.peak[0], 1)
        for slot in range(self.last + 1):
            alive += self.changes[slot]
            self.changes[slot] = 0
            peak = max(peak, alive)
        self.peak[0] = peak
        self.stride = self.last = 0
