"""A user's own classes. A stored checkpoint holds their fingerprints, so edit nothing."""

import math

import attrs

import rareq


@attrs.define
class Height(rareq.State):
    height: int
    level: int

    def status(self):
        if self.height >= self.level:
            return rareq.GOAL
        return rareq.RUNNING if self.height > 0 else rareq.FAILED


@attrs.define
class Steps(rareq.MarkovTransition):
    def rates(self, state):
        return 1.0, 2.0

    def move(self, state, move):
        state.height += 1 - 2 * move


@attrs.define
class Upwards(rareq.ChangeOfMeasure):
    def tilt(self, state, source):
        return 0.6 if source == 0 else -0.6


@attrs.frozen
class Walk(rareq.Model):
    def initial_state(self):
        return Height(1, self.level)

    def transition(self):
        return Steps()


@attrs.define
class Memoryless(rareq.Law):
    rate: float

    def draw(self, tilt, random):
        return random.exponential() / (self.rate - tilt)

    def log_mgf(self, tilt):
        return math.log(self.rate / (self.rate - tilt)) if tilt < self.rate else math.inf

    def expectation(self):
        return 1 / self.rate
