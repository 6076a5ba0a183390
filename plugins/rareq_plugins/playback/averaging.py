"""Plays with no luck in the draws, to show what the log itself does."""

from typing import Any, Self

import attrs
import numpy as np

from rareq import Array, Identity, Law, Random

_PATIENT = 3.0


@attrs.define
class Averaging(Identity):
    """Gives each service time as the mean of those drawn so far. It is for no estimate.

    The services are the sources from 1 on that have an entry in `sums`, and as many sources of
    patience follow them. That is stretched, since on the way to the event few give up.
    """

    sums: Array
    counts: Array

    @classmethod
    def of(cls, queues: int) -> Self:
        """For so many queues."""
        return cls(np.zeros(queues + 1), np.zeros(queues + 1))

    def draw(self, state: Any, source: int, law: Law, random: Random) -> float:
        value = law.draw(0.0, random)
        if source >= len(self.sums):
            return value * (_PATIENT if source <= 2 * (len(self.sums) - 1) else 1.0)
        self.sums[source] += value
        self.counts[source] += 1.0
        return self.sums[source] / self.counts[source]
