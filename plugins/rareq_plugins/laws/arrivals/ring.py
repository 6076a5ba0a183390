"""Politis and Romano's (1994) stationary bootstrap of a log's interarrival times.

The times are played in order round a ring, with random jumps. In phase i + 1 the next is time i,
unless there is a jump. In phase 0 a jump is certain.

With q the chance of a jump and f_i the factor of time i, the value function W of `tiltable` comes
from one recurrence,

    b_i = f_i · (1 + (1 - q)·b_(i+1)),

in which q·b_i is the mean product of the factors from time i to the next jump. W is finite while φ
= q·mean(b) is under 1, and is then in proportion to 1 + (1 - q)·b_i.
"""

import math
from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from rareq import Array, Random, constant
from rareq_plugins.laws.arrivals.process import ArrivalProcess
from rareq_plugins.laws.arrivals.recurrence import solve, solve_in_logs
from rareq_plugins.laws.arrivals.tiltable import (
    Tiltable,
    Twist,
    Weighting,
    accumulate,
    locate,
    log_mean,
)

NO_JUMPS = 1
"""The route of the paths that stay in the log's order."""
_MAX_LOG_ODDS = 30.0
"""The bound on the twisted log odds of a jump, so that neither choice's chance rounds to 0."""
_MAX_PLAIN_BONUS = 40.0
"""Above this bonus the recurrence is solved in logs, as a few factors could overflow a double."""
_MIN_BLOCKS = 8
"""A resample has at least this many blocks on average, or it would be nearly the log itself."""


@attrs.define(eq=False)
class Ring(Tiltable):
    """The stationary bootstrap as an arrival process that kernels run and methods tilt.

    Attributes:
        gaps: The interarrival times in order. The last is followed by the first.
        jump: The chance of a jump before each, which is 1 over the mean block length.
    """

    gaps: Array
    jump: float

    precision = 1e-7

    def step(self, phase: int, random: Random) -> tuple[float, int]:
        jumps = phase == 0 or self.jumps(random)
        return self.play(self.anywhere(random) if jumps else phase - 1)

    def jumps(self, random: Random) -> bool:
        """Draw whether a jump comes next."""
        return random.choose((self.jump, 1.0 - self.jump)) == 0

    def play(self, place: int) -> tuple[float, int]:
        """The interarrival time at this place, and the phase after it."""
        return self.gaps[place], place + 2 if place + 1 < len(self.gaps) else 1

    def anywhere(self, random: Random) -> int:
        """Draw the place at which a jump lands, uniformly."""
        return min(int(random.uniform() * len(self.gaps)), len(self.gaps) - 1)

    def by_depth(self) -> "Ring":
        """The same process, with the landing places ranked so that a low uniform starts a burst.

        A method that tilts that uniform can then steer jumps into bursts.
        """
        count = len(self.gaps)
        mean = self.expectation()
        times = np.cumsum(np.concatenate([[0.0], self.gaps, self.gaps]))
        excess = np.zeros(count)
        for span in 2 ** np.arange(2, count.bit_length()):
            own = (span * mean - times[span : span + count] + times[:count]) / math.sqrt(span)
            excess = np.maximum(excess, own * math.exp(-span * self.jump))
        return _RankedRing(
            self.gaps, self.jump, constant(np.argsort(-excess, kind="stable"), np.int64)
        )

    def back(self, phase: int, random: Random) -> tuple[float, int]:
        place = phase - 2 if phase > 1 else len(self.gaps) - 1
        before = self.anywhere(random) if random.uniform() < self.jump else place
        return self.gaps[place], before + 1

    def renewing(self) -> ArrivalProcess:
        return _RegeneratingRing(self)

    def expectation(self) -> float:
        return float(self.gaps.mean())

    def support(self) -> tuple[float, float]:
        return float(self.gaps.min()), float(self.gaps.max())

    def renewal(self, work: float) -> int:
        """The phase at the end of the longest idle time of a server that is fed the log
        in order."""
        lowest = np.minimum.accumulate(np.cumsum(work - np.tile(self.gaps, 2)))
        idle = -np.diff(lowest)[len(self.gaps) - 1 :]
        return self.play(int(np.argmax(idle)))[1]

    def resample(self, generator: np.random.Generator) -> Self:
        """A block bootstrap resample of the ring, in blocks long enough to keep its bursts."""
        return attrs.evolve(self, gaps=constant(self.gaps[self.resampled_rows(generator)]))

    def resampled_rows(self, generator: np.random.Generator) -> Array:
        """Draw the places in this ring of the interarrival times of one resample."""
        count = len(self.gaps)
        mean_block_length = 1 / self.jump if self.jump else math.inf
        block = min(max(2 * mean_block_length, math.sqrt(count)), count / _MIN_BLOCKS)
        blocks = np.cumsum(generator.random(count) * block < 1)
        shifts = generator.integers(count, size=blocks[-1] + 1)
        return (np.arange(count) + shifts[blocks]) % count

    def shares(self) -> Array:
        return np.append(0.0, np.full(len(self.gaps), 1 / len(self.gaps)))

    def openings(self) -> Array:
        return self.shares()

    def routes(self) -> int:
        return 2 if 0 < self.jump < 1 else 1

    @property
    def _log_stay(self) -> float:
        return math.log1p(-self.jump) if self.jump < 1 else -math.inf

    def _growth(self, weighting: Weighting) -> float:
        """The log of what one round without a jump multiplies by, for each arrival."""
        return self._log_stay + weighting.bonus - weighting.tilt * self.expectation()

    def _products(self, weighting: Weighting) -> Array | None:
        """The solution b of the module's recurrence; None if floats cannot hold it."""
        if weighting.bonus > _MAX_PLAIN_BONUS:
            return None
        factors = np.exp(weighting.bonus - weighting.tilt * self.gaps)
        log_round = self._growth(weighting) * len(factors)
        return solve(factors, factors * (1 - self.jump), log_round)

    def _log_products(self, weighting: Weighting) -> Array:
        """The log of the solution b, whatever its size."""
        log_factors = weighting.bonus - weighting.tilt * self.gaps
        if self.jump == 1:
            return log_factors
        return solve_in_logs(log_factors, log_factors + self._log_stay)

    def excess(self, weighting: Weighting) -> float:
        if weighting.route == NO_JUMPS or self.jump == 0:
            return self._growth(weighting)
        if not self._growth(weighting) < 0:
            return math.inf
        if (products := self._products(weighting)) is not None:
            return math.log(self.jump * products.mean())
        return math.log(self.jump) + log_mean(self._log_products(weighting))

    def log_values(self, weighting: Weighting) -> Array:
        if self.jump == 1:
            return np.zeros(len(self.gaps) + 1)
        if (products := self._products(weighting)) is not None:
            logs = np.log(1 + (1 - self.jump) * np.append(products.mean(), products))
            return logs - logs.min()
        values = np.logaddexp(0.0, self._log_stay + self._log_products(weighting))
        return np.append(log_mean(values), values) - values.min()

    def log_discounted(self, log_rewards: Array, discount: float) -> Array:
        kept = discount * (1 - self.jump)
        own = log_rewards[1:]
        if kept > 0:
            own = solve_in_logs(own, np.full(len(own), math.log(kept)))
        if self.jump == 0:
            return np.append(log_mean(own), own)
        after_jump = log_mean(own) + math.log((1 - kept) / (1 - discount))
        share = math.log(discount * self.jump / (1 - kept))
        return np.append(after_jump, np.logaddexp(own, share + after_jump))

    def twist(self, weightings: Sequence[Weighting], log_values: Array) -> Twist:
        landings = np.empty((len(weightings), len(self.gaps) + 1))
        log_odds = []
        for column, weighting in enumerate(weightings):
            weights = np.roll(log_values[1:, column], -1) - weighting.tilt * self.gaps
            landings[column], top = accumulate(weights), int(weights.argmax())
            share = (landings[column, top + 1] - landings[column, top]) * len(weights)
            jumps = self.jump > 0 and weighting.route != NO_JUMPS
            log_landing = weights[top] - math.log(share)  # the mean of exp(weights), in logs
            log_odds.append(
                math.log(self.jump) - self._log_stay + log_landing if jumps else -math.inf
            )
        landings.flags.writeable = False
        tilts = constant([weighting.tilt for weighting in weightings])
        return _RingTwist(self, log_values, tilts, constant(log_odds), landings)


@attrs.define(eq=False)
class _RankedRing(Ring):
    """A ring whose jumps pick their landing from `order`, which has the worst bursts first."""

    order: Array

    def anywhere(self, random: Random) -> int:
        return self.order[Ring.anywhere(self, random)]


@attrs.define(eq=False)
class _RegeneratingRing(ArrivalProcess):
    """A ring that decides each jump one step early and shows it as phase 0, a
    regeneration point."""

    ring: Ring

    def step(self, phase: int, random: Random) -> tuple[float, int]:
        interarrival, phase = self.ring.play(phase - 1 if phase else self.ring.anywhere(random))
        return interarrival, 0 if self.ring.jumps(random) else phase

    def expectation(self) -> float:
        return self.ring.expectation()

    def renewal(self, work: float) -> int:
        """Phase 0, unless there is less than one jump in a round of the ring."""
        return 0 if self.ring.jump * len(self.ring.gaps) >= 1 else self.ring.renewal(work)


@attrs.define(eq=False)
class _RingTwist(Twist):
    """The twisted ring, for each column of `log_values`.

    Attributes:
        ring: The true process.
        log_values: The log of the value function, by phase and column.
        tilts: The tilt of each column.
        log_odds: For each column, the log weight of a jump, to set against that of playing on.
        landings: For each column, the cumulative probabilities of the places where a jump lands.
        phase: The phase before the last step.
        jumped: Whether the last step was a jump.
        place: The place that the last step played.
    """

    ring: Ring
    log_values: Array
    tilts: Array
    log_odds: Array
    landings: Array
    phase: int = 0
    jumped: bool = False
    place: int = 0

    def step(self, column: int, phase: int, random: Random) -> tuple[float, int]:
        self.phase = phase
        self.jumped = random.uniform() < self._chance_to_jump(column)
        self.place = locate(self.landings[column], random.uniform()) if self.jumped else phase - 1
        return self.ring.play(self.place)

    def _chance_to_jump(self, column: int) -> float:
        log_odds = self.log_odds[column]
        if self.phase == 0 or log_odds == math.inf:
            return 1.0
        if log_odds == -math.inf:
            return 0.0
        interarrival, following = self.ring.play(self.phase - 1)
        against = (
            float(self.log_values[following, column]) - self.tilts[column] * interarrival - log_odds
        )
        return 1.0 / (1.0 + math.exp(min(max(against, -_MAX_LOG_ODDS), _MAX_LOG_ODDS)))

    def log_density(self, column: int) -> float:
        chance, true = self._chance_to_jump(column), self.ring.jump if self.phase else 1.0
        if not self.jumped:
            return math.log((1.0 - chance) / (1.0 - true))
        landing = self.landings[column, self.place + 1] - self.landings[column, self.place]
        ratio = chance / true * landing * len(self.ring.gaps)
        return math.log(ratio) if ratio > 0.0 else -math.inf

    def has_left(self, route: int) -> bool:
        return route == NO_JUMPS and self.jumped
