"""Bins: a state's few numbers, each rounded to a rung, and hashed.

A number's rungs are even up to its `KNEE`, and from there grow in proportion to it. So no range
need be known, and a stall of any length has a rung.
"""

import math
from typing import Self

import attrs
import numpy as np

from rareq import Array, Component

START, UNKNOWN = range(2)
ORIGIN, UNIT, KNEE, FINENESS = range(4)
MOST_BINS = 8192
_SLOTS, _PRIME, _LARGEST = 4 * MOST_BINS, 40_503, 1e30


@attrs.define(eq=False)
class Grid(Component):
    """`rungs` holds those of each bin, and `count[0]` is the number of bins."""

    scales: Array
    numbers: Array
    slots: Array
    rungs: Array
    count: Array
    is_fraction: Array
    """Whether each number has been seen to take a value that is not whole."""
    own: Array

    @classmethod
    def of(cls, scales: Array) -> Self:
        """A grid with no bin but the start and the unknown one."""
        count = len(scales)
        rungs, own = np.zeros((2, count), np.int64), np.zeros(count, np.int64)
        slots = np.zeros(_SLOTS, np.int32)
        return cls(scales, np.zeros(count), slots, rungs, np.array([2]), np.zeros(count, bool), own)

    def find(self) -> int:
        """The bin of `numbers`. A new one is opened while `rungs` has room."""
        key = 0
        for k in range(len(self.own)):
            x = (self.numbers[k] - self.scales[k, ORIGIN]) / self.scales[k, UNIT]
            size, knee = abs(x) if abs(x) < _LARGEST else 0.0, self.scales[k, KNEE]
            size = size if size <= knee else knee * (1.0 + math.log(size / knee))
            rung = int(size * self.scales[k, FINENESS] + 0.5)
            self.own[k] = rung if x > 0.0 else -rung
            key = (key * 613 + self.own[k]) * _PRIME & (_SLOTS - 1)
        while self.slots[key]:
            found, is_same = self.slots[key], True
            for k in range(len(self.own)):
                is_same &= self.rungs[found, k] == self.own[k]
            if is_same:
                return int(found)
            key = (key + 1) & (_SLOTS - 1)
        return self._open(key) if self.count[0] < len(self.rungs) else UNKNOWN

    def _open(self, slot: int) -> int:
        new = self.count[0]
        self.slots[slot], self.count[0] = new, new + 1
        for k in range(len(self.own)):
            self.rungs[new, k] = self.own[k]
            self.is_fraction[k] |= self.numbers[k] != np.floor(self.numbers[k])
        return int(new)
