"""A birth-death walk for tests to vary, and its truth."""

import math

import attrs

import rareq


def ruin(up, down, level):
    """The chance of climbing from 1 to the level before falling to 0, with rates at each n."""
    return 1 / sum(math.prod(down(k) / up(k) for k in range(1, n + 1)) for n in range(level))


@attrs.define
class Count(rareq.State):
    n: int
    level: int

    def status(self):
        return rareq.GOAL if self.n >= self.level else rareq.RUNNING if self.n > 0 else rareq.FAILED


@attrs.define
class Walk(rareq.MarkovTransition):
    def rates(self, state):
        return 1.0, 2.0

    def move(self, state, move):
        state.n += 1 if move == 0 else -1


@attrs.define
class Height(rareq.ImportanceFunction):
    def score(self, state):
        return float(state.n)


@attrs.define
class Swap(rareq.ChangeOfMeasure):
    def tilt(self, state, source):
        return math.log(2) if source == 0 else -math.log(2)


@attrs.frozen
class Given(rareq.Model):
    dynamics: object = attrs.field(factory=Walk)
    make: object = Count

    def initial_state(self):
        return self.make(1, self.level)

    def transition(self):
        return self.dynamics

    def importance_functions(self):
        return {"height": Height()}
