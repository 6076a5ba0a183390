"""Models with several ways to their event, and tilts that miss one."""

import math

import attrs

import rareq
from rareq_plugins.laws import Exponential

TIMES, UNIFORMS, CHOICES = range(3)


@attrs.define
class Down(rareq.SteadyState):
    disks: int = 0
    units: int = 0

    def height(self):
        return self.disks + self.units


@attrs.define
class Repair(rareq.Transition):
    """Eight disks, repaired first, and three reliable units. All of either kind must not fail."""

    def step(self, state, measure, random):
        repair = 1.0 if state.disks else 1e-3 if state.units else 0.0
        rates = ((8 - state.disks) * 1e-2, (3 - state.units) * 1e-7, repair)
        stay = 1 / (rates[0] + rates[1] + rates[2])
        state.exposure += stay
        if state.disks == 8 or state.units == 3:
            state.earned += stay
        move = measure.choose(state, rates, random)
        if move == 0:
            state.disks += 1
        elif move == 1:
            state.units += 1
        elif state.disks:
            state.disks -= 1
        else:
            state.units -= 1


@attrs.frozen
class Storage(rareq.Model):
    def initial_state(self):
        return Down()

    def transition(self):
        return Repair()


@attrs.define
class Tries(rareq.State):
    outcome: int = rareq.RUNNING
    made: int = 0

    def status(self):
        return self.outcome


@attrs.define
class Trying(rareq.Transition):
    """Five tries. One succeeds by `count` draws of chance exp(-7), or as often by a single one."""

    law: rareq.Law
    count: int
    kind: int

    def step(self, state, measure, random):
        rare, chance = 0, math.exp(-7.0)
        for source in range(self.count):
            if self.kind == TIMES:
                rare += measure.draw(state, source, self.law, random) > 7.0
            elif self.kind == UNIFORMS:
                rare += random.uniform() < chance
            else:
                rare += measure.choose(state, (1 - chance, chance), random)
        state.made += 1
        if rare == self.count or random.uniform() < math.exp(-7.0 * self.count):
            state.outcome = rareq.GOAL
        elif state.made == 5:
            state.outcome = rareq.FAILED


@attrs.frozen
class AllAtOnce(rareq.Model):
    kind: int

    def initial_state(self):
        return Tries()

    def transition(self):
        return Trying(Exponential(1.0).tilted(0.0), self.level, self.kind)


@attrs.define
class Swap(rareq.ChangeOfMeasure):
    """The classical swap of two rates. With servers of near speeds its variance is infinite."""

    def tilt(self, state, source):
        return -0.4 if source == 0 else 0.4 if source == 2 else 0.0


@attrs.define
class LosingHighUp(rareq.ChangeOfMeasure):
    """The best tilt for M/M/1 at a load of 0.5, but far up it loses half of the weight, once."""

    has_lost: bool = False

    def begin(self, state):
        self.has_lost = False

    def observe(self, state):
        if state.total >= 35 and not self.has_lost:
            self.has_lost = True
            self.multiply(0.5)

    def tilt(self, state, source):
        return -0.5 if source == 0 else 0.5
