"""A block: the draws that follow one pick of a term, each under that term's tilt."""

from typing import Protocol, Self

import attrs
import numpy as np

from rareq import Array, Component, Law, Random
from rareq_plugins.laws import of_one_type
from rareq_plugins.methods.tilts.tail_mixture.terms import Terms
from rareq_plugins.models.tandem import Tandem


@attrs.frozen(eq=False)
class TiltedLaws:
    """A numbered list of tilted laws, each prepared on first use. For use from Python alone.

    `laws` are the true laws of the clocks, and `pairs[index]` is a clock and the tilt on its law.
    """

    laws: tuple[Law, ...]
    pairs: tuple[tuple[int, float], ...]
    _made: dict[int, Law] = attrs.field(factory=dict, init=False)

    def __deepcopy__(self, _: object) -> Self:
        return self

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle without the laws: a cluster's workers get finished blocks, and need none."""
        return TiltedLaws, ((), self.pairs)

    def law(self, index: int) -> Law:
        """The law with this number, which is prepared once."""
        if index not in self._made:
            clock, tilt = self.pairs[index]
            self._made[index] = self.laws[clock].tilted(tilt)
        return self._made[index]


class HasTiltedLaws(Protocol):
    """What a block needs of a `Table` or a `Fan`: its laws, and a block's usual duration."""

    tilted: TiltedLaws
    block_time: float


@attrs.define
class Block(Component):
    """Makes the draws of one block, and keeps what any term's density needs of them.

    - `laws`: all the tilted laws of the table.
    - `indices`: for each clock, which of those it draws from in this block.
    - `sums`, `counts`: for each clock, the sum and the number of its draws in this block.
    """

    laws: tuple[Law, ...]
    indices: Array
    sums: Array
    counts: Array

    @classmethod
    def of(cls, model: Tandem, table: HasTiltedLaws) -> Self:
        """A block that draws from the table's laws."""
        tilted = table.tilted
        laws = of_one_type(map(tilted.law, range(len(tilted.pairs))))
        clocks = len(tilted.laws)
        return cls(
            laws, indices=np.zeros(clocks, np.int64), sums=np.zeros(clocks), counts=np.zeros(clocks)
        )

    def aim(self, source: int, terms: Terms, term: int, point: int) -> None:
        """Begin anew for this source, with the law that this term gives it."""
        self.indices[source] = terms.law(term, point, source)
        self.sums[source] = self.counts[source] = 0.0

    def value(self, source: int, law: Law, random: Random) -> float:
        """A draw that stands for one from `law`."""
        return self.laws[self.indices[source]].draw(0.0, random)

    def noted(self, source: int, value: float) -> float:
        """Add a draw to its source's sum and count, and return it."""
        self.sums[source] += value
        self.counts[source] += 1.0
        return value
