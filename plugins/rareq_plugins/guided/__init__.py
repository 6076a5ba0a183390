"""Guided splitting: splitting by a learned guide, with learned tilts and probes of deep draws."""

import math
from typing import Any

import attrs
import numpy as np

import rareq
from rareq import ImportanceFunction, Inapplicable, InputError, Notice, option
from rareq_plugins.guided import fields
from rareq_plugins.guided.learning import Learner
from rareq_plugins.tandem import EXAMPLES


@attrs.frozen
class GuidedSplitting(rareq.Method):
    """Splitting that learns its own guide, for heavy tails, rare stalls and any model at all."""

    importance: ImportanceFunction | None = option(None, "a score to use in place of the model's")
    pilot_seed: int | None = option(None, "by default, the estimate's seed")
    stages: int | None = option(None, "of the pilot; by default it goes on while that pays")
    _learners: dict[int, Any] = attrs.field(init=False, factory=dict, repr=False, eq=False)

    def tuned(self, model: rareq.Model, pilot: rareq.Pilot) -> rareq.Method:
        if self.stages is not None and self.pilot_seed is not None:
            return self
        seeded = attrs.evolve(
            self, pilot_seed=pilot.seed if self.pilot_seed is None else self.pilot_seed
        )
        learner = seeded._learner(model, pilot)
        tuned = attrs.evolve(seeded, stages=learner.stages)
        tuned._learners.update(seeded._learners)
        return tuned

    def _learner(self, model: rareq.Model, pilot: rareq.Pilot | None = None) -> Learner:
        if id(model) not in self._learners:
            learner = Learner(
                model, *fields.summary_of(model, self.importance), self.pilot_seed or 0
            )
            while learner.stages < (self.stages or math.inf) and not (
                learner.is_ready or learner.is_spent
            ):
                learner.stage()
                if pilot is not None and not pilot.seconds_left():
                    break
            self._learners[id(model)] = learner
        return self._learners[id(model)]

    def simulation(self, model: rareq.Model) -> rareq.Simulation:
        return self._learner(model).finished().simulation(model)

    def doubts(self, model: rareq.Model, log_probability: float) -> list[Notice]:
        return [each for each in model.doubts(log_probability) if each.code != "rare-stalls"]


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    source = "rareq's manual, Guided splitting"
    return [rareq.Entry("guided-splitting", GuidedSplitting, source, EXAMPLES)]
