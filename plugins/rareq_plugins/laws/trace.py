"""What is kept of a trace once it has been read."""

from typing import Any

import attrs
import numpy as np

from rareq import Array, Notice


def gaps_between(instants: Array, tick: float) -> Array:
    """The gaps of sorted instants, once each has moved within its tick, the same at every call."""
    if not tick:
        return np.diff(instants)
    return np.diff(np.sort(instants + tick * np.random.default_rng(0).random(len(instants))))


@attrs.frozen(eq=False)
class Stamps:
    """The sorted `instants`. `order` gives each one's row in the `column`, if they were not sorted.

    `in_seconds` tells whether their unit is known. `unconverted` is the unit that they seem to be
    in, where they were left as they stand.
    """

    instants: Array
    column: Any
    order: Array | None
    resolution: float
    scale: float
    in_seconds: bool
    unconverted: str | None

    def gaps(self, tick: float) -> Array:
        """The gaps in the model's unit, with the instants spread over this tick of the file's."""
        return self.scale * gaps_between(self.instants, tick)

    def where(self, arrival: int) -> tuple[str, int, str]:
        """The text, the line and the place in words of an arrival, from 0 in the order of time."""
        row = arrival if self.order is None else int(self.order[arrival])
        return self.column.text(row), *self.column.places.of(row)


@attrs.frozen(eq=False)
class Trace:
    """Durations in the file's order, or the gaps between `stamps` in the order of time.

    `name` stands for the files in a message, and `account` says what was taken from them.
    """

    name: str
    account: str
    values: Array
    notices: tuple[Notice, ...]
    stamps: Stamps | None

    def described(self) -> str:
        """The name with the account."""
        return f"{self.name} ({self.account})" if self.account else self.name

    def __deepcopy__(self, _: object) -> "Trace":
        return self
