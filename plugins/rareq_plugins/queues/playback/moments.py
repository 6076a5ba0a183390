"""Two stores of future moments: a heap for those in any order, and a ring for those that rise."""

import math
from typing import Self

import attrs
import numpy as np

from rareq import Array, Component


@attrs.define
class MomentHeap(Component):
    """A binary min-heap of times. `times[0]` is the earliest, and inf if there is none."""

    times: Array
    size: int = 0

    @classmethod
    def of(cls, places: int) -> Self:
        """An empty heap that can hold this many times."""
        return cls(np.full(places + 1, math.inf))

    def add(self, time: float) -> None:
        """Add a time. If the heap is full, only the latest times are kept."""
        times, at = self.times, self.size
        if at == len(times) - 1:
            if at and time > times[0]:
                self.replace_first(time)
            return
        self.size += 1
        while at > 0 and times[(at - 1) >> 1] > time:
            times[at] = times[(at - 1) >> 1]
            at = (at - 1) >> 1
        times[at] = time

    def replace_first(self, time: float) -> None:
        """Put this in place of the earliest."""
        times, at, child = self.times, 0, 1
        while child < self.size:
            child += times[child + 1] < times[child]
            if times[child] >= time:
                break
            times[at] = times[child]
            at, child = child, 2 * child + 1
        times[at] = time

    def drop_first(self) -> None:
        """Take out the earliest."""
        self.size -= 1
        last = self.times[self.size]
        self.times[self.size] = math.inf
        if self.size:
            self.replace_first(last)


@attrs.define
class MomentRing(Component):
    """A ring buffer of times, which must be added in rising order."""

    times: Array
    first: int = 0
    size: int = 0

    def add(self, time: float) -> None:
        """Add a time. If the buffer is full, the earliest is dropped."""
        if len(self.times):
            if self.size == len(self.times):
                self.drop_first()
            self.times[self._place(self.size)] = time
            self.size += 1

    def at(self, position: int) -> float:
        """The time at this position, counted from the earliest; inf if the buffer is empty."""
        return self.times[self._place(position)] if self.size else math.inf

    def drop_first(self) -> None:
        """Take out the earliest."""
        self.first = self._place(1)
        self.size -= 1

    def _place(self, position: int) -> int:
        place = self.first + position
        return place - len(self.times) if place >= len(self.times) else place
