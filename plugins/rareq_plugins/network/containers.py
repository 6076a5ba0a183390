"""The heap of clocks and the lines of customers. No operation on them scans their contents."""

import math
from typing import Self

import attrs
import numpy as np

from rareq import Array, Component

SOURCE_BITS, SOURCES = 10, 1023
"""An item is a customer's slot, shifted by these bits, plus the source of its clock."""
NOBODY = -1


@attrs.define
class Heap(Component):
    """The earliest key is first, and inf if there is none. `places`, if kept, finds a slot."""

    keys: Array
    items: Array
    places: Array
    size: int = 0

    @classmethod
    def of(cls, room: int, slots: int = 0) -> Self:
        """An empty heap."""
        items, places = np.zeros(room + 2, np.int64), np.zeros(slots, np.int64)
        return cls(np.full(room + 2, math.inf), items, places)

    def push(self, key: float, item: int) -> None:
        """Add a clock."""
        self.size += 1
        self._rise(self.size - 1, key, item)

    def remove(self, at: int) -> None:
        """Take out the clock at this place."""
        keys, size = self.keys, self.size - 1
        key, item = keys[size], self.items[size]
        self.size, keys[size] = size, math.inf
        if at == size:
            return
        # The hole sinks to a leaf with no branch to mispredict; the last clock rises from there.
        child = 2 * at + 1
        while child < size:
            child += keys[child + 1] < keys[child]
            self._put(at, keys[child], self.items[child])
            at, child = child, 2 * child + 1
        self._rise(at, key, item)

    def _rise(self, at: int, key: float, item: int) -> None:
        while at > 0 and self.keys[(at - 1) >> 1] > key:
            parent = (at - 1) >> 1
            self._put(at, self.keys[parent], self.items[parent])
            at = parent
        self._put(at, key, item)

    def _put(self, at: int, key: float, item: int) -> None:
        self.keys[at], self.items[at] = key, item
        if len(self.places):
            self.places[item >> SOURCE_BITS] = at

    def shift(self, time: float) -> None:
        """Count all keys from this time."""
        for at in range(self.size):
            self.keys[at] -= time


@attrs.define
class Lines(Component):
    """Rings of slots, in order of joining. Line k hangs on the entry `slots` + k."""

    slots: int
    after: Array
    before: Array

    @classmethod
    def of(cls, slots: int, lines: int) -> Self:
        """Empty lines."""
        return cls(slots, np.arange(slots + lines), np.arange(slots + lines))

    def first(self, line: int) -> int:
        """The slot at the head of a line, or `NOBODY`."""
        slot = self.after[self.slots + line]
        return slot if slot < self.slots else NOBODY

    def join(self, line: int, slot: int) -> None:
        """Put a slot at the tail."""
        last = self.before[self.slots + line]
        self.after[last], self.before[slot] = slot, last
        self.after[slot], self.before[self.slots + line] = self.slots + line, slot

    def leave(self, slot: int) -> None:
        """Take a slot out, wherever it stands."""
        self.after[self.before[slot]] = self.after[slot]
        self.before[self.after[slot]] = self.before[slot]
