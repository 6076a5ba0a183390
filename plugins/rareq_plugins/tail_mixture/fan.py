"""The terms of V where queues count unequally: one for each phase of the way to overflow.

    V = Σ_S κ_S · min_k exp(α_k·n + t_k·r - R_k·N)

Each member k of a phase's fan is a bound that is tight in some states (see `tandem.worths`). Taking
the least steers a path: one that has stored too many customers upstream draws them down faster.
"""

import math
from typing import Self

import attrs
import numpy as np

from rareq import Array, Component, Law, constant
from rareq_plugins.tail_mixture.blocks import TiltedLaws
from rareq_plugins.tail_mixture.terms import LONGEST_BLOCK, Terms
from rareq_plugins.tandem import Tandem, TandemState, Worths

WORTH, TILT, LOG_MGF = range(3)
_STATES, _SOLVES, _ALIKE = 24, 120, 0.03
_SHRUNK = (0.7, 0.35, 0.0)
"""Weaker copies of a phase's first member, for states in which overflow is hardly rare."""
_BLOCK_NATS, _HURRIED = 2.0, 0.02


@attrs.define(eq=False)
class Fan(Component):
    """Phase S has the members from `firsts[S]` up to `firsts[S + 1]`.

    `members[k, j]` holds α, t and Λ(t) of clock j, whose tilted law is number `indices[k, j]`.
    """

    level: float
    firsts: Array
    rates: Array
    members: Array
    indices: Array
    tilted: TiltedLaws
    time_per_nat: float
    block_time: float

    @classmethod
    def of(cls, model: Tandem) -> Self:
        """The fan for this model."""
        assert model.worths is not None
        fan = model.worths.kept(cls._at_no_level, model.laws)
        return attrs.evolve(fan, level=float(model.level))

    @classmethod
    def _at_no_level(cls, worths: Worths, laws: tuple[Law, ...]) -> Self:
        fans = _fans(worths)
        firsts = np.cumsum([0, *map(len, fans)])
        rates, each = zip(*(member for fan in fans for member in fan), strict=True)
        members = np.zeros((len(rates), len(worths.laws), 3))
        indices = np.tile(np.arange(len(laws)), (len(rates), 1))
        prepared = {(j, 0.0): j for j in range(len(laws))}
        for k, own in enumerate(each):
            members[k, 1:, WORTH] = own
            for j, tilt in enumerate(worths.tilts(own)):
                members[k, j, TILT:] = tilt, laws[j].log_mgf(tilt)
                indices[k, j] = prepared.setdefault((j, tilt), len(prepared))
        steepest = abs(members[firsts[:-1], :, TILT]).max() or 1 / laws[0].expectation()
        return cls(
            0.0,
            constant(firsts, np.int64),
            constant(rates),
            constant(members),
            constant(indices, np.int64),
            TiltedLaws(laws, tuple(prepared)),
            1 / steepest,
            _BLOCK_NATS / steepest,
        )

    def stores(self) -> Array:
        """For each phase, how many queues it draws down, which earlier phases must have filled."""
        tilts = self.members[self.firsts[:-1], 1:, TILT]
        return (tilts * self.time_per_nat < -_HURRIED).sum(axis=1)

    def link_spread(self) -> float:
        """The κ of a phase may be of any size."""
        return math.inf

    def terms(self, log_factors: Array) -> "FanTerms":
        """The terms with these constants."""
        return FanTerms.of(self, log_factors)


def _fans(worths: Worths) -> list[list[tuple[float, Array]]]:
    """R and α of each phase's members: the best in states that are spread evenly on a scale.

    A member brings one for each later phase, or that phase might outweigh it where it must not.
    """
    queues = len(worths.sizes)
    fans: dict[frozenset[int], list[tuple[float, Array]]] = {phase: [] for phase in worths.phases}
    shares = np.outer(np.arange(min(_STATES, _SOLVES // len(fans))), np.sqrt(_primes(queues))) % 1
    for phase, fan in fans.items():
        for share in shares if phase else shares[:1]:
            ahead = share**2 / (2.04 - 2 * share) * (np.arange(queues) < max(phase, default=0))
            rate, found = worths.best(phase, ahead / (1 + ahead @ worths.sizes))
            needless = share.any() and _hurries_in_vain(worths.tilts(found[phase]))
            if not needless and _is_new(rate, found[phase], fan, _ALIKE):
                for later, own in found.items():
                    if _is_new(rate, own, fans[later], 1e-3) and math.isfinite(
                        sum(worths.tilts(own))
                    ):
                        fans[later].append((rate, own))
    for phase in worths.phases[1:]:
        rate, own = fans[phase][0] if fans[phase] else (0.0, np.zeros(queues))
        fans[phase] += [(share * rate, share * own) for share in _SHRUNK]
    return list(fans.values())


def _hurries_in_vain(tilts: list[float]) -> bool:
    """Such a member is a loose bound that would lead paths astray."""
    return min(sum(tilts), -min(tilts[1:])) > _HURRIED * max(tilts)


def _is_new(rate: float, own: Array, fan: list[tuple[float, Array]], tolerance: float) -> bool:
    return all(
        abs(own - other).max() > tolerance * other.max() or abs(rate - its) > tolerance * its
        for its, other in fan
    )


def _primes(count: int) -> list[int]:
    return [n for n in range(2, 600) if all(n % k for k in range(2, n))][:count]


class FanTerms(Terms):
    """Each term's point is the least member of its fan."""

    __slots__ = ()

    def weigh(self, state: TandemState) -> float:
        fan, top = self.table, -math.inf
        for phase in range(len(self.logs)):
            least = math.inf
            for k in range(fan.firsts[phase], fan.firsts[phase + 1]):
                term = -fan.rates[k] * fan.level
                for j in range(fan.members.shape[1]):
                    left = state.clocks[j]
                    term += fan.members[k, j, WORTH] * state.customers[j] + (
                        fan.members[k, j, TILT] * left
                        if left < math.inf
                        else fan.members[k, j, LOG_MGF]
                    )
                if term < least:
                    least, self.points[phase] = term, k
            self.logs[phase] = self.log_factors[phase] + least
            top = max(top, self.logs[phase])
        return self.share_out(top)

    def longest_block(self) -> int:
        return int(min(max(4.0 - self.log_top, 4.0), LONGEST_BLOCK))

    def law(self, term: int, point: int, source: int) -> int:
        return self.table.indices[point, source]

    def tilt(self, term: int, point: int, source: int) -> float:
        members = self.table.members  # they leave out the queues behind a watched one
        return members[point, source, TILT] if source < members.shape[1] else 0.0

    def log_density(self, term: int, sums: Array, counts: Array) -> float:
        members, k, total = self.table.members, self.points[term], 0.0
        for j in range(members.shape[1]):
            total += members[k, j, TILT] * sums[j] - members[k, j, LOG_MGF] * counts[j]
        return total
