"""What a pilot keeps of its paths: a weighted sample of the steady state, and some whole states."""

from typing import NamedTuple, Self

import attrs
import numpy as np

from rareq import Array, Component, Random, State

_SAMPLE = 2**14
"""The records in a stage's sample: enough to trace a tail, and quick to sort."""
_LIBRARY_NUMBERS = 2**20
"""The floats in the library of saved states, which is 8 MB. It keeps fewer states if they are
large."""
_MOST_STATES = 512
"""The most states in the library: some dozens for each band of a surrogate."""
_FEWEST_STATES = 32
"""The library keeps so many states however large they are: a few for each band."""
_PLACE = -2
"""The column of a record with the place in the log. The gauges come before it."""
_WEIGHT = -1
"""The column of a record with the path's weight."""
_LOOKS = 0
"""The entry of `counts` with the looks so far."""
_SPOILT = 1
"""The entry with the times that a state had too few records."""


class Sample(NamedTuple):
    """For each look: the gauges, the place in the log, and the path's weight."""

    gauges: Array
    places: Array
    weights: Array


@attrs.define
class Recorder(Component):
    """Two reservoir samples of the looks at the paths (Vitter 1985). It is idle unless it `is_on`.

    Attributes:
        sample: A record for each of many looks.
        library: A saved state for each of a few, whose records are in `shelved`.
        counts: The looks so far, and those at which the state had too few records.
    """

    is_on: bool
    sample: Array
    library: Array
    shelved: Array
    counts: Array = attrs.field(factory=lambda: np.zeros(2))

    @classmethod
    def of(cls, gauges: int, width: int, is_on: bool) -> Self:
        """An empty one, for states of this width."""
        states = min(max(_LIBRARY_NUMBERS // width, _FEWEST_STATES), _MOST_STATES) * is_on
        sample = np.zeros((_SAMPLE * is_on, gauges + 2))
        return cls(is_on, sample, np.zeros((states, width)), np.zeros((states, gauges + 2)))

    def note(self, state: State, gauges: Array, place: int, weight: float, random: Random) -> None:
        """Offer one look at a path to both samples."""
        if self.is_on:
            looks = self.counts[_LOOKS]
            self.counts[_LOOKS] += 1.0
            slot = int(random.uniform() * (looks + 1.0))
            at = int(looks) if looks < len(self.sample) else slot
            if at < len(self.sample):
                _write(self.sample[at], gauges, place, weight)
            at = int(looks) if looks < len(self.library) else slot
            if at < len(self.library):
                _write(self.shelved[at], gauges, place, weight)
                state.save(self.library[at])

    def note_spoilt(self) -> None:
        """Note that a path's state ran out of records."""
        self.counts[_SPOILT] += 1.0

    def is_spoilt(self) -> bool:
        """Whether any path's state ran out of records."""
        return bool(self.counts[_SPOILT])

    def records(self) -> Sample:
        """The sample. For use from Python."""
        sample = self.sample[: int(self.counts[_LOOKS])]
        return Sample(sample[:, :_PLACE], sample[:, _PLACE].astype(int), sample[:, _WEIGHT])

    def states(self) -> tuple[Array, Array]:
        """The saved states, and their gauges. For use from Python."""
        count = int(self.counts[_LOOKS])
        return self.library[:count], self.shelved[:count, :_PLACE]


def _write(record: Array, gauges: Array, place: int, weight: float) -> None:
    for gauge in range(len(gauges)):
        record[gauge] = gauges[gauge]
    record[_PLACE], record[_WEIGHT] = place, weight
