"""Gaps played in order round a ring, with jumps: Politis and Romano's (1994) stationary bootstrap.

In phase i + 1 the next gap is gap i. In phase 0 a jump is due, and the next gap is any of them. So
the process starts afresh in phase 0, whatever came before.

With q the chance of a jump and f_i the factor of gap i, all values come from one recurrence,

    b_i = f_i · (1 + (1 - q)·b_(i+1)),

in which q·b_i is the mean product of the factors from gap i to the next jump. W is finite while
φ = q·mean(b) is under 1, and is then in proportion to 1 - φ + b_i.
"""

import math
from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from rareq import Array, Random, constant
from rareq_plugins.arrivals.tiltable import Tiltable, Twist, Weighting, accumulate, locate, log_mean

NO_JUMPS = 1
"""The route of the paths that stay in the log's order."""
_LEAST_MARGIN = 1e-9
_STEEPEST_ODDS = 30.0
_LEAST_BLOCKS = 8


@attrs.define(eq=False)
class Ring(Tiltable):
    """The `gaps` in order, the last followed by the first, and a `jump` chance before each."""

    gaps: Array
    jump: float

    precision = 1e-7

    def step(self, phase: int, random: Random) -> tuple[float, int]:
        place = phase - 1 if phase else self._anywhere(random)
        following = place + 1 if place + 1 < len(self.gaps) else 0
        return self.gaps[place], 0 if random.uniform() < self.jump else following + 1

    def back(self, phase: int, random: Random) -> tuple[float, int]:
        place = phase - 2 if phase else self._anywhere(random)
        place = place if place >= 0 else len(self.gaps) - 1
        return self.gaps[place], 0 if random.uniform() < self.jump else place + 1

    def _anywhere(self, random: Random) -> int:
        return min(int(random.uniform() * len(self.gaps)), len(self.gaps) - 1)

    def expectation(self) -> float:
        return float(self.gaps.mean())

    def support(self) -> tuple[float, float]:
        return float(self.gaps.min()), float(self.gaps.max())

    def renewal(self, work: float) -> int:
        """A jump; or, if those are rarer than rounds, the end of the longest idle time."""
        if self.jump * len(self.gaps) >= 1:
            return 0
        lowest = np.minimum.accumulate(np.cumsum(work - np.tile(self.gaps, 2)))
        idle = -np.diff(lowest)[len(self.gaps) - 1 :]
        return (int(np.argmax(idle)) + 1) % len(self.gaps) + 1

    def resample(self, generator: np.random.Generator) -> Self:
        """Another ring made of blocks of this one, long enough to keep what a stretch plays."""
        count = len(self.gaps)
        stretch = 1 / self.jump if self.jump else math.inf
        block = min(max(2 * stretch, math.sqrt(count)), count / _LEAST_BLOCKS)
        blocks = np.cumsum(generator.random(count) * block < 1)
        shifts = generator.integers(count, size=blocks[-1] + 1)
        gaps = self.gaps[(np.arange(count) + shifts[blocks]) % count]
        return attrs.evolve(self, gaps=constant(gaps))

    def shares(self) -> Array:
        return np.append(self.jump, np.full(len(self.gaps), (1 - self.jump) / len(self.gaps)))

    def openings(self) -> Array:
        return np.append(0.0, np.full(len(self.gaps), 1 / len(self.gaps)))

    def routes(self) -> int:
        return 2 if 0 < self.jump < 1 else 1

    @property
    def _log_stay(self) -> float:
        return math.log1p(-self.jump) if self.jump < 1 else -math.inf

    def _growth(self, weighting: Weighting) -> float:
        """The log of what one round without a jump multiplies by, for each arrival."""
        return self._log_stay + weighting.bonus - weighting.tilt * self.expectation()

    def _log_products(self, weighting: Weighting) -> Array:
        """log b."""
        log_factors = weighting.bonus - weighting.tilt * self.gaps
        if self.jump == 1:
            return log_factors
        return _round_the_ring(log_factors, log_factors + self._log_stay)

    def excess(self, weighting: Weighting) -> float:
        if weighting.route == NO_JUMPS or self.jump == 0:
            return self._growth(weighting)
        if not self._growth(weighting) < 0:
            return math.inf
        return math.log(self.jump) + log_mean(self._log_products(weighting))

    def log_values(self, weighting: Weighting) -> Array:
        products = self._log_products(weighting)
        least = np.logaddexp(0.0, self._log_stay + products.min())
        if weighting.route == NO_JUMPS or self.jump == 0:
            values = np.logaddexp(0.0, self._log_stay + products)
        else:
            margin = -math.expm1(min(math.log(self.jump) + log_mean(products), 0.0))
            values = np.logaddexp(math.log(max(margin, _LEAST_MARGIN)), products)
        return np.append(log_mean(values), values) - least

    def log_discounted(self, log_rewards: Array, discount: float) -> Array:
        kept = discount * (1 - self.jump)
        own = log_rewards[1:]
        if kept > 0:
            own = _round_the_ring(own, np.full(len(own), math.log(kept)))
        if self.jump == 0:
            return np.append(log_mean(own), own)
        after_jump = log_mean(own) + math.log((1 - kept) / (1 - discount))
        share = math.log(discount * self.jump / (1 - kept))
        return np.append(after_jump, np.logaddexp(own, share + after_jump))

    def twist(self, weightings: Sequence[Weighting], log_values: Array) -> Twist:
        jumps = [0.0 if weighting.route == NO_JUMPS else self.jump for weighting in weightings]
        landings = np.empty((len(weightings), len(self.gaps) + 1))
        for column, (weighting, jump) in enumerate(zip(weightings, jumps, strict=True)):
            values = log_values[:, column].astype(float)
            onward = self._log_stay + np.roll(values[1:], -1)
            if jump:
                onward = np.logaddexp(onward, math.log(jump) + values[0])
            landings[column] = accumulate(onward - weighting.tilt * self.gaps)
        landings.flags.writeable = False
        return _RingTwist(self.gaps, self.jump, log_values, constant(jumps), landings)


def _round_the_ring(log_terms: Array, log_ratios: Array) -> Array:
    """log x, where x_i = term_i + ratio_i·x_(i+1) and the last is followed by the first."""
    sums = np.cumsum(log_ratios)
    before = sums - log_ratios
    terms = log_terms + before
    whole = min(float(sums[-1]), -_LEAST_MARGIN)
    first = log_mean(terms) + math.log(len(terms)) - math.log(-math.expm1(whole))
    terms[-1] = np.logaddexp(terms[-1], whole + first)
    return np.logaddexp.accumulate(terms[::-1])[::-1] - before


@attrs.define(eq=False)
class _RingTwist(Twist):
    """`jumps` is the true chance of a jump, or 0 on a route that allows none, for each column."""

    gaps: Array
    jump: float
    log_values: Array
    jumps: Array
    landings: Array
    """For each column, the cumulative chances of where a jump lands."""
    landed: bool = False
    place: int = 0
    following: int = 0
    leaves: bool = False

    def step(self, column: int, phase: int, random: Random) -> tuple[float, int]:
        self.landed = phase == 0
        self.place = phase - 1 if phase else locate(self.landings[column], random.uniform())
        self.following = self.place + 2 if self.place + 1 < len(self.gaps) else 1
        self.leaves = random.uniform() < self._chance_to_jump(column)
        return self.gaps[self.place], 0 if self.leaves else self.following

    def _chance_to_jump(self, column: int) -> float:
        jump = self.jumps[column]
        if jump == 0.0 or jump == 1.0:
            return jump
        gain = float(self.log_values[0, column]) - float(self.log_values[self.following, column])
        weight = jump * math.exp(min(max(gain, -_STEEPEST_ODDS), _STEEPEST_ODDS))
        return weight / (weight + (1.0 - jump))

    def log_density(self, column: int) -> float:
        chance = self._chance_to_jump(column)
        ratio = chance / self.jump if self.leaves else (1.0 - chance) / (1.0 - self.jump)
        if self.landed:
            landing = self.landings[column, self.place + 1] - self.landings[column, self.place]
            ratio *= landing * len(self.gaps)
        return math.log(ratio) if ratio > 0.0 else -math.inf

    def has_left(self, route: int) -> bool:
        return route == NO_JUMPS and self.leaves
