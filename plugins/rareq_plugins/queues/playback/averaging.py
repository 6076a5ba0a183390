"""A change of measure that averages the service times out, to show what the log itself does."""

from typing import Self

import attrs
import numpy as np

from rareq import Array, Identity, Law, Random, State

_PATIENCE_FACTOR = 3.0
"""Each patience is multiplied by this, since few give up on the paths that lead to the event."""


@attrs.define
class Averaging(Identity):
    """Replaces each service time by the mean of those drawn so far. No estimate may use it.

    The services are the sources from 1 on that have an entry in `sums`, and as many sources of
    patience follow them. Each patience is lengthened by `_PATIENCE_FACTOR`.
    """

    sums: Array
    counts: Array

    @classmethod
    def of(cls, queues: int) -> Self:
        """For so many queues."""
        return cls(np.zeros(queues + 1), np.zeros(queues + 1))

    def draw(self, state: State, source: int, law: Law, random: Random) -> float:
        value = law.draw(0.0, random)
        if source >= len(self.sums):
            return value * (_PATIENCE_FACTOR if source <= 2 * (len(self.sums) - 1) else 1.0)
        self.sums[source] += value
        self.counts[source] += 1.0
        return self.sums[source] / self.counts[source]
