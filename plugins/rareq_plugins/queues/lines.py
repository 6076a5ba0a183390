"""Lines of customers, as doubly linked rings. No operation on them scans a line."""

from typing import Self

import attrs
import numpy as np

from rareq import Array, Component

NOBODY = -1
"""Stands where a customer is expected, and there is none."""
EVERYONE = -2
"""Stands for all the customers who could be meant."""


@attrs.define
class Lines(Component):
    """Several lines, each in the order in which its customers joined it.

    A customer is the number of a record, from 0 up to `slots`, and stands in at most one line. Line
    k hangs on the entry `slots` + k of `after` and `before`.
    """

    slots: int
    after: Array
    before: Array

    @classmethod
    def of(cls, slots: int, lines: int, is_first_full: bool = False) -> Self:
        """Empty lines; or with `is_first_full`, all records in line 0."""
        after, before = np.arange(slots + lines), np.arange(slots + lines)
        if is_first_full:
            after[: slots + 1] = np.roll(after[: slots + 1], -1)
            before[: slots + 1] = np.roll(before[: slots + 1], 1)
        return cls(slots, after, before)

    def first(self, line: int) -> int:
        """The customer who has been in this line longest, or `NOBODY`."""
        return self.behind(self.slots + line)

    def last(self, line: int) -> int:
        """The customer who joined this line last, or `NOBODY`."""
        customer = self.before[self.slots + line]
        return customer if customer < self.slots else NOBODY

    def behind(self, customer: int) -> int:
        """The customer who joined next after this one, or `NOBODY`."""
        following = self.after[customer]
        return following if following < self.slots else NOBODY

    def join(self, line: int, customer: int) -> None:
        """For the engine: put a customer at the tail."""
        last = self.before[self.slots + line]
        self.after[last], self.before[customer] = customer, last
        self.after[customer], self.before[self.slots + line] = self.slots + line, customer

    def lead(self, line: int, customer: int) -> None:
        """For the engine: put a customer at the head."""
        first = self.after[self.slots + line]
        self.before[first], self.after[customer] = customer, first
        self.before[customer], self.after[self.slots + line] = self.slots + line, customer

    def leave(self, customer: int) -> None:
        """For the engine: take a customer out, wherever it stands."""
        self.after[self.before[customer]] = self.after[customer]
        self.before[self.after[customer]] = self.before[customer]
