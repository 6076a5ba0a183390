"""A change of measure that reaches far into the tail of a sample of durations.

Copies of a path meet only the draws that are about as rare as the copies are many. So a share of
the tail's draws is *deep*: its cumulative hazard is uniform up to a reach, and not exponential.
That is a defensive mixture (Hesterberg 1995), whose likelihood ratio is never much above 1.
"""

import math
from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from rareq import Array, Identity, Law, Random, State, constant
from rareq_plugins.laws.tails.tail import Tail

_THRESHOLD, _SHAPE, _SCALE, _CHANCE = range(4)
"""The columns of `Deepening.tails`. The last is the chance that a draw from the tail is deep."""
_DEEP_SERVICES = 0.01
"""About this share of all services is deep."""
_LEAST_CHANCE, _MOST_CHANCE = 0.1, 0.5
"""The limits on that chance. Above the second, the ordinary draws would weigh too much."""
_HAZARD_MARGIN = 12.0
"""The reach lies so far beyond the event's rarity, as one stall may delay thousands of requests.
It lies further if the tail is heavy."""
HEAVIEST_SHAPE = 0.7
"""Beyond this shape, much of a long-run share lies in stalls that outlast any run."""


@attrs.define
class Deepening(Identity):
    """`tails` has a row for each source up to the last service. It acts only while it `is_on`."""

    tails: Array
    rarity: float
    is_on: bool = False

    @classmethod
    def of(cls, tails: Sequence[Tail | None], rarity: float) -> Self:
        """For the tail of each queue's service, and an event with this -log P."""
        table = np.zeros((len(tails) + 1, 4))
        table[:, _THRESHOLD] = math.inf
        for source, tail in enumerate(tails, 1):
            if tail is not None:
                chance = np.clip(_DEEP_SERVICES / tail.share, _LEAST_CHANCE, _MOST_CHANCE)
                table[source] = tail.threshold, tail.shape, tail.scale, chance
        return cls(constant(table), rarity)

    def draw(self, state: State, source: int, law: Law, random: Random) -> float:
        value = law.draw(0.0, random)
        if self.is_on and source < len(self.tails) and value > self.tails[source, _THRESHOLD]:
            return self._from_tail(self.tails[source], random)
        return value

    def _from_tail(self, tail: Array, random: Random) -> float:
        shape, chance = tail[_SHAPE], tail[_CHANCE]
        reach = self.rarity + _HAZARD_MARGIN / (1.0 - min(shape, HEAVIEST_SHAPE))
        hazard = reach * random.uniform() if random.uniform() < chance else random.exponential()
        deep = chance / reach * math.exp(hazard) if hazard < reach else 0.0
        self.log_ratio -= math.log(1.0 - chance + deep)
        excess = math.expm1(shape * hazard) / shape if shape != 0.0 else hazard
        return tail[_THRESHOLD] + tail[_SCALE] * excess
