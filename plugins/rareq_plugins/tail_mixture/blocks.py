"""A block: the draws that follow one pick of a term, each under that term's tilt."""

from typing import Any, Self

import attrs
import numpy as np

from rareq import Array, Component, Law, Random
from rareq_plugins.laws import of_one_type
from rareq_plugins.tail_mixture.terms import Terms
from rareq_plugins.tandem import Tandem


@attrs.frozen(eq=False)
class TiltedLaws:
    """A numbered list of clocks, each with a tilt on its law. For use from Python alone."""

    laws: tuple[Law, ...]
    pairs: tuple[tuple[int, float], ...]
    _made: dict[int, Law] = attrs.field(factory=dict, init=False)

    def __deepcopy__(self, _: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """A cluster's workers get finished blocks, and need none of the laws' data."""
        return TiltedLaws, ((), self.pairs)

    def law(self, index: int) -> Law:
        """The law with this number, which is prepared once."""
        if index not in self._made:
            clock, tilt = self.pairs[index]
            self._made[index] = self.laws[clock].tilted(tilt)
        return self._made[index]


@attrs.define
class Block(Component):
    """It adds up each clock's draws, which is all that any term's density needs of them."""

    laws: tuple[Law, ...]
    indices: Array
    sums: Array
    counts: Array

    @classmethod
    def of(cls, model: Tandem, table: Any) -> Self:
        """A block that draws from the table's laws."""
        tilted = table.tilted
        laws, sums = map(tilted.law, range(len(tilted.pairs))), np.zeros(len(tilted.laws))
        return cls(of_one_type(laws), sums.astype(np.int64), sums, sums.copy())

    def aim(self, source: int, terms: Terms, term: int, point: int) -> None:
        """Begin anew for this source, with the law that this term gives it."""
        self.indices[source] = terms.law(term, point, source)
        self.sums[source] = self.counts[source] = 0.0

    def value(self, source: int, law: Any, random: Random) -> float:
        """A draw that stands for one from `law`."""
        return self.laws[self.indices[source]].draw(0.0, random)

    def noted(self, source: int, value: float) -> float:
        """The value, now that it is counted."""
        self.sums[source] += value
        self.counts[source] += 1.0
        return value
