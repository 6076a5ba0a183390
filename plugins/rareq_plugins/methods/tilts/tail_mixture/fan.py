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
from rareq_plugins.methods.tilts.tail_mixture.blocks import TiltedLaws
from rareq_plugins.methods.tilts.tail_mixture.terms import LONGEST_BLOCK, Terms
from rareq_plugins.models.tandem import Tandem, TandemState, Worths

# The last axis of `Fan.members`.
GRADIENT = 0
"""α_j: the subsolution's gradient in the length of queue j."""
TILT = 1
"""t_j: the tilt of clock j."""
LOG_MGF = 2
"""Λ_j(t_j)."""

_MOST_SAMPLE_STATES = 24
"""The most states for which a phase's best member is sought. Each costs a convex program."""
_MOST_SOLVES = 120
"""The convex programs for all phases together, which keeps the set-up to some seconds."""
_ALIKE = 0.03
"""A member within this relative distance of another is left out. It would steer no better, and
every member costs time at each pick."""
_IDENTICAL = 1e-3
"""The tolerance for the members that a new one brings along. They are needed for the subsolution's
conditions, so only duplicates are left out."""
_WEAKER_COPIES = (0.7, 0.35, 0.0)
"""Factors for copies of a phase's first member, for states in which overflow is hardly rare."""
_BLOCK_NATS = 2.0
"""A block ends before the steepest tilt could move a term's log by more than this."""
_SPED_UP = 0.02
"""A server counts as sped up if its tilt is below zero by this share of the steepest tilt. Less
may be the solver's noise."""
_SHORTEST_BLOCK = 4.0
"""The draws of a block near the goal, where the least member changes fast. A block gets one more
for each nat by which the largest term is under 1."""

_Member = tuple[float, Array]
"""The rate R and the gradient α of one bound."""


@attrs.define(eq=False)
class Fan(Component):
    """The table of V for a way to overflow with phases: a fan of bounds for each phase.

    - `level`: N.
    - `firsts`: phase S has the members from `firsts[S]` up to `firsts[S + 1]`.
    - `rates`: R of each member.
    - `members`: `members[k, j]` holds α, t and Λ(t) of clock j.
    - `indices`: `indices[k, j]` is the number of that clock's law in `tilted`.
    - `time_per_nat`: the time in which the steepest tilt changes a term by a factor e.
    - `block_time`: the usual duration of a block.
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
    def _at_no_level(cls, program: Worths, laws: tuple[Law, ...]) -> Self:
        """The fan with its level left at 0. The rest serves every level."""
        fans = _fans(program)
        firsts = np.cumsum([0, *map(len, fans)])
        rates, gradients = zip(*(member for fan in fans for member in fan), strict=True)
        members = np.zeros((len(rates), len(program.laws), 3))
        indices = np.tile(np.arange(len(laws)), (len(rates), 1))
        prepared = {(j, 0.0): j for j in range(len(laws))}
        for k, gradient in enumerate(gradients):
            members[k, 1:, GRADIENT] = gradient
            for j, tilt in enumerate(program.tilts(gradient)):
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

    def queues_drawn_down(self) -> Array:
        """For each phase, how many queues it draws down, which earlier phases must have filled."""
        tilts = self.members[self.firsts[:-1], 1:, TILT]
        return (tilts * self.time_per_nat < -_SPED_UP).sum(axis=1)

    def link_spread(self) -> float:
        """The prior's standard deviation for log κ: infinite, as a phase's may be of any size."""
        return math.inf

    def terms(self, log_factors: Array) -> "FanTerms":
        """The terms of V, given the log κ of each phase."""
        return FanTerms.of(self, log_factors)


def _fans(program: Worths) -> list[list[_Member]]:
    """R and α of each phase's members: the best in states that are spread evenly on a scale.

    A member brings one for each later phase, or that phase might outweigh it where it must not.
    """
    queues = len(program.sizes)
    fans: dict[frozenset[int], list[_Member]] = {phase: [] for phase in program.phases}
    # The square roots of primes give a Kronecker sequence, which fills the unit cube evenly.
    shares = (
        np.outer(
            np.arange(min(_MOST_SAMPLE_STATES, _MOST_SOLVES // len(fans))), np.sqrt(_primes(queues))
        )
        % 1
    )
    for phase, fan in fans.items():
        for share in shares if phase else shares[:1]:
            ahead = share**2 / (2.04 - 2 * share) * (np.arange(queues) < max(phase, default=0))
            rate, found = program.best(phase, ahead / (1 + ahead @ program.sizes))
            needless = share.any() and _speeds_up_in_vain(program.tilts(found[phase]))
            if not needless and _is_new(rate, found[phase], fan, _ALIKE):
                for later, gradient in found.items():
                    if _is_new(rate, gradient, fans[later], _IDENTICAL) and math.isfinite(
                        sum(program.tilts(gradient))
                    ):
                        fans[later].append((rate, gradient))
    for phase in program.phases[1:]:
        rate, gradient = fans[phase][0] if fans[phase] else (0.0, np.zeros(queues))
        fans[phase] += [(share * rate, share * gradient) for share in _WEAKER_COPIES]
    return list(fans.values())


def _speeds_up_in_vain(tilts: list[float]) -> bool:
    """Whether a member speeds a server up though its tilts have slack.

    Such a member is a loose bound that would lead paths astray.
    """
    return min(sum(tilts), -min(tilts[1:])) > _SPED_UP * max(tilts)


def _is_new(rate: float, gradient: Array, fan: list[_Member], tolerance: float) -> bool:
    """Whether a member differs from each one in `fan` by more than the relative `tolerance`."""
    return all(
        abs(gradient - other).max() > tolerance * other.max()
        or abs(rate - other_rate) > tolerance * other_rate
        for other_rate, other in fan
    )


def _primes(count: int) -> list[int]:
    return [n for n in range(2, 600) if all(n % k for k in range(2, n))][:count]


class FanTerms(Terms):
    """The terms of a `Fan`. Each term's point is the member of its phase that is least."""

    __slots__ = ()

    def weigh(self, state: TandemState) -> float:
        fan, top = self.table, -math.inf
        for phase in range(len(self.logs)):
            least = math.inf
            for k in range(fan.firsts[phase], fan.firsts[phase + 1]):
                term = -fan.rates[k] * fan.level
                for j in range(fan.members.shape[1]):
                    left = state.clocks[j]
                    term += fan.members[k, j, GRADIENT] * state.customers[j] + (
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
        return int(min(max(_SHORTEST_BLOCK - self.log_top, _SHORTEST_BLOCK), LONGEST_BLOCK))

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
