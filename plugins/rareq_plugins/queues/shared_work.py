"""The services in progress at lines whose servers are shared.

All at one line advance at one speed. So the line counts the work that each has had since it was
last empty, and a service ends when that count reaches its mark. The marks stand in a skew heap, so
no event goes through a whole line.
"""

from typing import Self

import attrs
import numpy as np

from rareq import Array, Component
from rareq_plugins.queues.lines import NOBODY


@attrs.define
class SharedWork(Component):
    """The first four arrays have an entry for each line, and the others for each record.

    Attributes:
        attained: The line's count of work.
        stamps: The time at which that was brought up to date.
        speeds: The work that each has had in a unit of time since.
        firsts: The task with the least mark, which is the root of the heap; or `NOBODY`.
        marks: The count at which the task's service ends.
        lefts, rights: Its children in the heap.
    """

    attained: Array
    stamps: Array
    speeds: Array
    firsts: Array
    marks: Array
    lefts: Array
    rights: Array

    @classmethod
    def of(cls, lines: int, records: int) -> Self:
        """With no service in progress."""
        attained, stamps, speeds = np.zeros((3, lines))
        lefts, rights = np.zeros((2, records), np.int64)
        firsts = np.full(lines, NOBODY)
        return cls(attained, stamps, speeds, firsts, np.zeros(records), lefts, rights)

    def work_left(self, line: int, task: int, time: float) -> float:
        """What this task still needs at this time."""
        done = self.attained[line] + (time - self.stamps[line]) * self.speeds[line]
        return max(self.marks[task] - done, 0.0)

    def advance(self, line: int, time: float) -> None:
        """Bring the line's count up to this time."""
        if self.firsts[line] == NOBODY:
            self.attained[line] = 0.0
        else:
            self.attained[line] += (time - self.stamps[line]) * self.speeds[line]
        self.stamps[line] = time

    def add(self, line: int, task: int, work: float) -> None:
        """Begin a service, at a line that is up to date."""
        self.marks[task] = self.attained[line] + work
        self.lefts[task], self.rights[task] = NOBODY, NOBODY
        self.firsts[line] = self._merged(self.firsts[line], task)

    def end_first(self, line: int) -> None:
        """Take out the service with the least mark."""
        first = self.firsts[line]
        self.firsts[line] = self._merged(self.lefts[first], self.rights[first])

    def _merged(self, one: int, other: int) -> int:
        """The root of the heap that holds both of these."""
        root, last = NOBODY, NOBODY
        while one != NOBODY or other != NOBODY:
            if one == NOBODY or (other != NOBODY and self.marks[other] < self.marks[one]):
                one, other = other, one
            if last == NOBODY:
                root = one
            else:
                self.lefts[last] = one
            if other == NOBODY:
                break
            last, one = one, self.rights[one]
            self.rights[last] = self.lefts[last]
        return root

    def set_back(self, time: float) -> None:
        """Count all stamps from this time."""
        for line in range(len(self.stamps)):
            self.stamps[line] -= time
