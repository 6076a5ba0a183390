"""The tail mixture with its runs side by side, for a tandem with built-in laws.

All lanes begin a block together, and then take a few turns of one event each. A lane whose block
or path ends sooner waits. The tilts are fixed for those turns, so their draws are made beforehand.
"""

import math
from typing import Any, Self

import attrs
import numpy as np

from rareq import RUNNING, Array, LaneEstimator, Law, Path, Random, constant
from rareq_plugins.laws import of_one_type
from rareq_plugins.tail_mixture.blocks import Block
from rareq_plugins.tail_mixture.measure import TailMixture
from rareq_plugins.tail_mixture.stages import Stages
from rareq_plugins.tail_mixture.terms import NEGLIGIBLE, Terms
from rareq_plugins.tandem import Tandem

_SOURCE, _IS_FRESH = range(2)
_HARMLESS = 6.0
"""A longer block may add exp(-this) to the variance. Far more gives the weights a heavy tail."""
_FEWEST_TURNS, _MOST_TURNS, _TURNS_SHARE = 4, 12, 0.7


def fits_lanes(model: Tandem) -> bool:
    """Whether the model has no part of a user's."""
    return type(model) is Tandem and all(hasattr(x.tilted(0.0), "is_simple") for x in model.laws)


@attrs.define
class LaneBlock(Block):
    """`stock[clock, turn]` is what a clock with a simple law gets if it is drawn in that turn.

    A turn draws two neighbouring clocks at most, so others may be stocked from the same random
    number: `plan` lists the clocks, and which take a fresh one. A law that is not simple is drawn
    when it is needed, from `laws[places[index]]`.
    """

    places: Array
    tilts: Array
    is_stocked: Array
    plan: Array
    standard: Array
    stock: Array

    @classmethod
    def of(cls, model: Tandem, table: Any) -> Self:
        """The block, with about as many turns as a block of the table's usual time has events."""
        events = table.block_time * len(model.laws) / model.laws[0].expectation()
        turns = round(min(max(_TURNS_SHARE * events, _FEWEST_TURNS), _MOST_TURNS))
        plain: list[Any] = [law.tilted(0.0) for law in model.laws]
        simple, sums = [law.is_simple() for law in plain], np.zeros(len(plain))
        needed = np.array([not simple[clock] for clock, _ in table.tilted.pairs])
        laws = of_one_type([plain[0], *map(table.tilted.law, np.flatnonzero(needed).tolist())])
        varying = [clock for clock, law in enumerate(plain) if simple[clock] and law.width]
        return cls(
            *(laws, sums.astype(np.int64), sums, sums.copy()),
            places=constant(np.cumsum(needed) * needed, np.int64),
            tilts=sums.copy(),
            is_stocked=constant(simple, bool),
            plan=_plan(varying, model.starts_a_cycle),
            standard=np.zeros((2, turns)),
            stock=np.tile([[float(law.low)] for law in plain], turns),
        )

    def aim(self, source: int, terms: Terms, term: int, point: int) -> None:
        if self.is_stocked[source]:
            self.tilts[source] = terms.tilt(term, point, source)
            self.sums[source] = self.counts[source] = 0.0
        else:
            Block.aim(self, source, terms, term, point)

    def value(self, source: int, law: Any, random: Random) -> float:
        """For an estimator that steps the path itself, and so has no stock."""
        if self.is_stocked[source]:
            return law.draw(self.tilts[source], random)
        return self._prepared_seldom(source, random)

    def _prepared_seldom(self, source: int, random: Random) -> float:
        return self.laws[self.places[self.indices[source]]].draw(0.0, random)

    def stock_up(self, laws: Any, random: Random) -> None:
        """Make the draws of all turns. Those of a constant law stand there already."""
        for k in range(len(self.plan)):
            if self.plan[k, _IS_FRESH]:
                self._standardise(random)
            clock = self.plan[k, _SOURCE]
            laws[clock].fill(self.stock[clock], self.tilts[clock], self.standard, random)

    def _standardise(self, random: Random) -> None:
        uniforms, exponentials = self.standard[0], self.standard[1]
        for turn in range(len(uniforms)):
            uniforms[turn] = random.uniform()
        for turn in range(len(uniforms)):
            exponentials[turn] = -math.log(uniforms[turn])

    def draw(self, state: Any, source: int, law: Law, stream: tuple[int, Random]) -> float:
        """As a change of measure's, with the turn's number beside the random numbers."""
        turn, random = stream
        if self.is_stocked[source]:
            return self.noted(source, self.stock[source, turn])
        return self.noted(source, self._prepared_seldom(source, random))


def _plan(clocks: list[int], may_share: bool) -> Array:
    """Groups without neighbours. A start other than a cycle's may draw any clocks at once."""
    groups: list[list[int]] = []
    for clock in clocks:
        if free := [group for group in groups if may_share and group[-1] < clock - 1]:
            free[0].append(clock)
        else:
            groups.append([clock])
    rows = [(clock, clock == group[0]) for group in groups for clock in group]
    return constant(np.reshape(rows, (-1, 2)), np.int64)


class LaneMixture(TailMixture):
    """The tail mixture, with blocks that fewer lanes cut short."""

    __slots__ = ()

    def spare_nats(self) -> float:
        """A term that goes from a share of s to one of t adds about t²/s to the variance."""
        lead = self.terms.lead()
        return max(lead - NEGLIGIBLE, (lead - _HARMLESS) / 2, 0.0)


class LaneStages(Stages, LaneEstimator):
    """The stages, with one block in each call of `advance`."""

    __slots__ = ()

    def advance(self, path: Path) -> bool:
        measure: Any = path.measure
        state, dynamics, block = path.state, path.transition, measure.block
        measure.pick(state, path.random)
        moves = goes_on = self._goes_on(state, measure.terms.log_top)
        block.stock_up(dynamics.laws, path.random)
        for turn in range(block.stock.shape[1]):
            if moves:
                path.count_event()
                dynamics.turn(state, block, (turn, path.random))
                goes_on = (state.status() == RUNNING) & (state.occupancy < self.end)
                moves = goes_on & (state.time <= measure.deadline) & (turn + 1 < measure.draws_left)
        measure.settle()
        return goes_on
