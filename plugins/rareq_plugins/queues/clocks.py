"""The future event list: a binary heap of the clocks that are running."""

import math
from typing import Self

import attrs
import numpy as np

from rareq import Array, Component

SOURCE_BITS = 16
"""A clock's item is one number: whose it is, shifted left by these bits, plus its source."""
SOURCES = (1 << SOURCE_BITS) - 1
"""The mask that takes the source out of an item, and so the highest source that a clock has."""
STOPPED = -1
"""The place in a heap of a clock that is not running."""


@attrs.define
class Heap(Component):
    """Clocks in the order in which they ring.

    Attributes:
        keys: When each rings. Entry 0 is the earliest, and inf if there is none.
        items: Whose each is, and its source.
        places: For each owner, where its clock stands. It is empty if no clock is ever cancelled.
        size: How many are running.
    """

    keys: Array
    items: Array
    places: Array
    size: int = 0

    @classmethod
    def of(cls, room: int, owners: int = 0) -> Self:
        """An empty heap with room for so many clocks."""
        items, places = np.zeros(room + 2, np.int64), np.full(owners, STOPPED)
        return cls(np.full(room + 2, math.inf), items, places)

    def push(self, key: float, item: int) -> None:
        """Add a clock."""
        self.size += 1
        self._rise(self.size - 1, key, item)

    def remove(self, at: int) -> None:
        """Take out the clock at this place."""
        if len(self.places):
            self.places[self.items[at] >> SOURCE_BITS] = STOPPED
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

    def reorder(self) -> None:
        """Put the clocks in order again, after their keys were changed."""
        for at in range(1, self.size):
            self._rise(at, self.keys[at], self.items[at])

    def shift(self, time: float) -> None:
        """Count all keys from this time."""
        for at in range(self.size):
            self.keys[at] -= time
