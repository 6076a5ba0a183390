"""The tail mixture with its runs side by side, for a tandem.

All lanes begin a block together, and then take a few turns of one event each. A lane whose block
or path ends sooner waits. The tilts are fixed for those turns, so their draws are made beforehand.
"""

import math
from typing import Any, Self

import attrs
import numpy as np

from rareq import RUNNING, Array, LaneEstimator, Law, Path, Random, constant
from rareq_plugins.laws import of_one_type
from rareq_plugins.laws.sampler import Sampler
from rareq_plugins.methods.tilts.tail_mixture.blocks import Block, HasTiltedLaws
from rareq_plugins.methods.tilts.tail_mixture.measure import TailMixture
from rareq_plugins.methods.tilts.tail_mixture.stages import Stages
from rareq_plugins.methods.tilts.tail_mixture.terms import NEGLIGIBLE, Terms
from rareq_plugins.models.tandem import Tandem, TandemState

# The columns of `LaneBlock.plan`.
_SOURCE = 0
"""The clock to draw for."""
_IS_FRESH = 1
"""Whether it takes fresh random numbers, or shares those of the row before."""

_HARMLESS_NATS = 6.0
"""A longer block may add exp(-this) to the variance. Far more gives the weights a heavy tail."""
_FEWEST_TURNS = 4
"""The fewest turns in a block, over which the cost of a pick is spread."""
_MOST_TURNS = 12
"""The most turns in a block. More would leave the lanes that end early waiting too long."""
_TURNS_SHARE = 0.7
"""A block has this share of the events expected in its time, so that most lanes use all turns."""
_UNUSED = Sampler.of_gamma(1.0, 1.0)
"""Stands in `LaneBlock.stocked` for a clock that is not stocked."""


def fits_lanes(model: Tandem) -> bool:
    """Whether runs can go side by side, which needs the tandem itself and not a subclass."""
    return type(model) is Tandem


@attrs.define
class LaneBlock(Block):
    """A block whose draws are made at its start, for the clocks that have a simple law.

    A turn draws two neighbouring clocks at most, so other clocks may share their random numbers. A
    law that is not simple is drawn when it is needed.

    - `stocked`: the law of each stocked clock.
    - `places`: law number `index` of the table, if it is not simple, is `laws[places[index]]`.
    - `tilts`: the tilt of each stocked clock in this block.
    - `is_stocked`: which clocks have a simple law.
    - `plan`: the clocks to stock, and which of them take fresh random numbers.
    - `standard`: a row of uniform numbers and one of exponential numbers, one for each turn.
    - `stock`: `stock[clock, turn]` is what the clock gets if it is drawn in that turn.
    """

    stocked: tuple[Sampler, ...]
    places: Array
    tilts: Array
    is_stocked: Array
    plan: Array
    standard: Array
    stock: Array

    @classmethod
    def of(cls, model: Tandem, table: HasTiltedLaws) -> Self:
        """The block, with about as many turns as a block of the table's usual time has events."""
        events = table.block_time * len(model.laws) / model.laws[0].expectation()
        turns = round(min(max(_TURNS_SHARE * events, _FEWEST_TURNS), _MOST_TURNS))
        plain: list[Any] = [law.tilted(0.0) for law in model.laws]
        simple = [isinstance(law, Sampler) and law.is_simple() for law in plain]
        stocked = tuple(law if own else _UNUSED for law, own in zip(plain, simple, strict=True))
        clocks = len(plain)
        needed = np.array([not simple[clock] for clock, _ in table.tilted.pairs])
        laws = of_one_type([plain[0], *map(table.tilted.law, np.flatnonzero(needed).tolist())])
        varying = [clock for clock, law in enumerate(plain) if simple[clock] and law.width]
        return cls(
            laws,
            indices=np.zeros(clocks, np.int64),
            sums=np.zeros(clocks),
            counts=np.zeros(clocks),
            stocked=stocked,
            places=constant(np.cumsum(needed) * needed, np.int64),
            tilts=np.zeros(clocks),
            is_stocked=constant(simple, bool),
            plan=_plan(varying, model.starts_a_cycle),
            standard=np.zeros((2, turns)),
            stock=np.tile([[float(law.low)] for law in stocked], turns),
        )

    def aim(self, source: int, terms: Terms, term: int, point: int) -> None:
        if self.is_stocked[source]:
            self.tilts[source] = terms.tilt(term, point, source)
            self.sums[source] = self.counts[source] = 0.0
        else:
            Block.aim(self, source, terms, term, point)

    def value(self, source: int, law: Law, random: Random) -> float:
        """A draw made on the spot, for an estimator that steps the path and keeps no stock."""
        if self.is_stocked[source]:
            return law.draw(self.tilts[source], random)
        return self._prepared_seldom(source, random)

    def _prepared_seldom(self, source: int, random: Random) -> float:
        return self.laws[self.places[self.indices[source]]].draw(0.0, random)

    def stock_up(self, random: Random) -> None:
        """Make the draws of all turns. Those of a constant law stand there already."""
        for k in range(len(self.plan)):
            if self.plan[k, _IS_FRESH]:
                self._standardise(random)
            clock = self.plan[k, _SOURCE]
            self.stocked[clock].fill(self.stock[clock], self.tilts[clock], self.standard, random)

    def _standardise(self, random: Random) -> None:
        uniforms, exponentials = self.standard[0], self.standard[1]
        for turn in range(len(uniforms)):
            uniforms[turn] = random.uniform()
        for turn in range(len(uniforms)):
            exponentials[turn] = -math.log(uniforms[turn])

    def draw(self, state: TandemState, source: int, law: Law, stream: tuple[int, Random]) -> float:
        """Stands in for `ChangeOfMeasure.draw`; `stream` is the turn and the random numbers."""
        turn, random = stream
        if self.is_stocked[source]:
            return self.noted(source, self.stock[source, turn])
        return self.noted(source, self._prepared_seldom(source, random))


@attrs.define
class OwnLawsBlock(LaneBlock):
    """The same where some laws are a third party's, and take a tilt with each draw.

    Those are drawn when they are needed, in vectors if their code allows. `own` has each clock's
    law where `is_own`.
    """

    own: tuple[Law, ...] = attrs.field(init=False)
    is_own: Array = attrs.field(init=False)

    @classmethod
    def of(cls, model: Tandem, table: HasTiltedLaws) -> Self:
        block, marks = super().of(model, table), list(map(takes_any_tilt, model.laws))
        first = model.laws[marks.index(True)]
        pairs = zip(model.laws, marks, strict=True)
        block.own = of_one_type(law if is_own else first for law, is_own in pairs)
        block.is_own = constant(marks, bool)
        return block

    def aim(self, source: int, terms: Terms, term: int, point: int) -> None:
        LaneBlock.aim(self, source, terms, term, point)
        if self.is_own[source]:
            self.tilts[source] = terms.tilt(term, point, source)

    def draw(self, state: TandemState, source: int, law: Law, stream: tuple[int, Random]) -> float:
        if self.is_own[source]:
            return self.noted(source, self.own[source].draw(self.tilts[source], stream[1]))
        return LaneBlock.draw(self, state, source, law, stream)


def takes_any_tilt(law: Law) -> bool:
    """Whether it is a third party's law that prepares nothing for a tilt."""
    return type(law).tilted is Law.tilted


def block_in_lanes(model: Tandem) -> type[LaneBlock]:
    """The class of block for this tandem."""
    return OwnLawsBlock if any(map(takes_any_tilt, model.laws)) else LaneBlock


def _plan(clocks: list[int], may_share: bool) -> Array:
    """The rows of `LaneBlock.plan`: groups of clocks, with no two neighbours in a group.

    A start other than a cycle's may draw any clocks at once, so then none `may_share`.
    """
    groups: list[list[int]] = []
    for clock in clocks:
        if free := [group for group in groups if may_share and group[-1] < clock - 1]:
            free[0].append(clock)
        else:
            groups.append([clock])
    rows = [(clock, clock == group[0]) for group in groups for clock in group]
    return constant(np.reshape(rows, (-1, 2)), np.int64)


class LaneMixture(TailMixture):
    """The tail mixture with longer blocks, so that fewer lanes end theirs early and wait."""

    __slots__ = ()

    def spare_nats(self) -> float:
        """How much more than usual the other terms may gain on the largest within a block.

        A term that goes from a share of s to one of t adds about t²/s to the variance.
        """
        lead = self.terms.lead()
        return max(lead - NEGLIGIBLE, (lead - _HARMLESS_NATS) / 2, 0.0)


class LaneStages(Stages, LaneEstimator):
    """The stages, with one block in each call of `advance`."""

    __slots__ = ()

    def advance(self, path: Path) -> bool:
        measure: Any = path.measure  # a LaneMixture; a cast would not compile
        state, dynamics, block = path.state, path.transition, measure.block
        measure.pick(state, path.random)
        moves = goes_on = self._goes_on(state, measure.terms.log_top)
        block.stock_up(path.random)
        for turn in range(block.stock.shape[1]):
            if moves:
                path.count_event()
                dynamics.turn(state, block, (turn, path.random))
                goes_on = (state.status() == RUNNING) & (state.occupancy < self.end)
                moves = goes_on & (state.time <= measure.deadline) & (turn + 1 < measure.draws_left)
        measure.settle()
        return goes_on
