"""What is kept of a trace once it has been read."""

from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from rareq import Array, Notice, constant

if TYPE_CHECKING:
    from rareq_plugins.readers.column import Column

MAX_TIME = 1e300
"""Times must be under this, so that a sum of many of them still fits in a double."""
FEW_TIES = 0.01
"""If a smaller share of the interarrival times is 0, the clock counts as fine enough."""


def spread(instants: Array, tick: float) -> Array:
    """Move each instant at random within its clock tick, and sort them. The seed is fixed."""
    if not tick:
        return instants
    moved = np.random.default_rng(0).random(len(instants))
    moved *= tick  # in place, as a log may be long
    moved += instants
    moved.sort()
    return moved


def gaps_between(instants: Array, tick: float) -> Array:
    """The interarrival times, once the instants are spread over their clock ticks."""
    return np.diff(spread(instants, tick))


@attrs.frozen
class Origin:
    """How instants were taken from their table, for a second reading of the same rows.

    Attributes:
        title: What a message calls their format.
        labels: Their columns.
        where: The rows, as the key of that name would pick them.
        seeming: The unit that bare numbers seem to have.
        elapsed: The keys of a request's whole time, in a format whose stamps mark the end.
        durations: The keys of all that could be that time, in another.
    """

    title: str
    labels: tuple[str | int, ...]
    where: dict[str, Any]
    seeming: str | None
    elapsed: dict[str, Any] | None
    durations: tuple[dict[str, Any], ...]


@attrs.frozen(eq=False)
class Stamps:
    """The instants of a log, and where each came from.

    Attributes:
        instants: The instants, sorted.
        column: The cells from which they were read.
        order: Each instant's row in `column`; None if that is its own index.
        resolution: The tick over which they are spread, or 0.
        scale: The factor from the instants' unit to the model's.
        in_seconds: Whether their unit is known.
        unconverted: The unit that they seem to be in, if they were left as they stand.
        origin: How they were taken from their table.
        ends: The stamps as they stood, if they were moved to the requests' starts.
        taken_off: What each instant was then moved back by.
    """

    instants: Array
    column: "Column"
    order: Array | None
    resolution: float
    scale: float
    in_seconds: bool
    unconverted: str | None
    origin: Origin
    ends: Array | None = None
    taken_off: Array | None = None

    @property
    def as_written(self) -> Array:
        """The sorted stamps, which show the tick of the clock."""
        return self.instants if self.ends is None else self.ends

    def row_keys(self) -> Array:
        """For each instant, a number that tells its file and its line."""
        keys = self.column.places.keys()
        return keys if self.order is None else keys[self.order]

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

    `name` stands for the files in a message, and `account` says what was taken from them. `shown`
    is the unit that the file shows for bare numbers, and `in_seconds` tells if they were converted.
    """

    name: str
    account: str
    values: Array
    notices: tuple[Notice, ...]
    stamps: Stamps | None
    shown: str | None = None
    in_seconds: bool = False

    def described(self) -> str:
        """The name with the account."""
        return f"{self.name} ({self.account})" if self.account else self.name

    def scaled(self, factor: float) -> "Trace":
        """A copy with every value multiplied by `factor`."""
        stamps = self.stamps and attrs.evolve(self.stamps, scale=factor * self.stamps.scale)
        return attrs.evolve(self, values=constant(factor * self.values), stamps=stamps)

    def __deepcopy__(self, _: object) -> "Trace":
        return self
