"""Sorts states into bins, by the few numbers that sum a state up.

Each number is rounded to a whole coordinate, and a hash table finds the bin with those coordinates.
A number's bin edges are evenly spaced up to its `KNEE`, and geometrically from there on. So no
range need be known, and a stall of any length has a bin.
"""

import math
from typing import Self

import attrs
import numpy as np

from rareq import Array, Component

START = 0
"""The bin in which every run begins."""
UNKNOWN = 1
"""The bin of any new state once the grid is full."""

ORIGIN = 0
"""The column of `scales` with the value of a number that has the coordinate 0."""
UNIT = 1
"""The column with the size of the number's typical step."""
KNEE = 2
"""The column with the distance, in units, at which the spacing turns geometric."""
FINENESS = 3
"""The column with the number of bins to a unit, under the knee."""

MOST_BINS = 8192
"""Limits the pilot's memory. A pilot that fills them starts again on a coarser grid."""
_SLOTS = 4 * MOST_BINS
"""The size of the hash table: a power of two, and at most a quarter full, so searches are short."""
_HASH_MULTIPLIER = 40_503
"""2^16 over the golden ratio, which scatters neighbouring keys."""
_LARGEST = 1e30
"""A number beyond this is taken for a stand-in for infinity, and gets the coordinate 0."""


@attrs.define(eq=False)
class Grid(Component):
    """The bins that have been seen, and the means to find a state's.

    Attributes:
        scales: A row for each number, with the columns `ORIGIN` to `FINENESS`.
        numbers: The summary of the state to look up, which the caller writes.
        slots: A hash table of bins; 0 where it is empty.
        coordinates: A row for each bin.
        count: Its one entry is the number of bins.
        is_fraction: Whether each number has been seen to take a value that is not whole.
        own: The coordinates of the state that was last looked up.
    """

    scales: Array
    numbers: Array
    slots: Array
    coordinates: Array
    count: Array
    is_fraction: Array
    own: Array

    @classmethod
    def of(cls, scales: Array) -> Self:
        """A grid with no bin but the start and the unknown one."""
        count = len(scales)
        coordinates, own = np.zeros((2, count), np.int64), np.zeros(count, np.int64)
        slots = np.zeros(_SLOTS, np.int32)
        return cls(
            scales, np.zeros(count), slots, coordinates, np.array([2]), np.zeros(count, bool), own
        )

    def find(self) -> int:
        """The bin of `numbers`. A new one is opened while `coordinates` has room."""
        key = 0
        for k in range(len(self.own)):
            x = (self.numbers[k] - self.scales[k, ORIGIN]) / self.scales[k, UNIT]
            size, knee = abs(x) if abs(x) < _LARGEST else 0.0, self.scales[k, KNEE]
            size = size if size <= knee else knee * (1.0 + math.log(size / knee))
            coordinate = int(size * self.scales[k, FINENESS] + 0.5)
            self.own[k] = coordinate if x > 0.0 else -coordinate
            key = (key * 613 + self.own[k]) * _HASH_MULTIPLIER & (_SLOTS - 1)
        while self.slots[key]:
            found, is_same = self.slots[key], True
            for k in range(len(self.own)):
                is_same &= self.coordinates[found, k] == self.own[k]
            if is_same:
                return int(found)
            key = (key + 1) & (_SLOTS - 1)
        return self._open(key) if self.count[0] < len(self.coordinates) else UNKNOWN

    def _open(self, slot: int) -> int:
        new = self.count[0]
        self.slots[slot], self.count[0] = new, new + 1
        for k in range(len(self.own)):
            self.coordinates[new, k] = self.own[k]
            self.is_fraction[k] |= self.numbers[k] != np.floor(self.numbers[k])
        return int(new)
