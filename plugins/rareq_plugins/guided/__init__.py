"""Guided splitting: splitting by a learned guide, with learned tilts and probes of deep draws."""

import math
from typing import Any

import attrs

import rareq
from rareq import ImportanceFunction, Inapplicable, InputError, Notice, option
from rareq_plugins.guided import fields
from rareq_plugins.guided.learning import Learner
from rareq_plugins.tandem import EXAMPLES

_RANK, _SURE_RANK, _JUMPS = 25, 30, 0.01
_FEWEST_PATHS, _NARROW = 60, 1e-4


@attrs.frozen
class GuidedSplitting(rareq.Method):
    """Splitting that learns its own guide: for heavy tails, rare stalls, and any model at all."""

    importance: ImportanceFunction | None = option(None, "a score to use in place of the model's")
    stages: int | None = option(None, "of the pilot; by default it goes on while that pays")
    pilot_seed: int | None = option(None, "by default, the estimate's seed")
    _learners: dict[int, Learner] = attrs.field(init=False, factory=dict, repr=False, eq=False)
    """By the identity of the model, which each keeps alive."""

    def __attrs_post_init__(self) -> None:
        if (self.stages is not None and self.stages < 1) or (self.pilot_seed or 0) < 0:
            raise InputError("stages must be at least 1, and pilot_seed must not be negative")

    def refusal(self, model: rareq.Model) -> str | None:
        try:
            model.initial_state().width()
        except Inapplicable as refusal:
            return str(refusal)
        return None

    def offers(self, model: rareq.Model) -> list[tuple[float, rareq.Method]]:
        """Where its pilot found that deep draws matter, no other splitting method would do."""
        learner = self._learners.get(id(model))
        is_sure = learner and (learner.jumps > _JUMPS or learner.narrowest < _NARROW)
        return [(_SURE_RANK if is_sure else _RANK, self)]

    def tuned(self, model: rareq.Model, pilot: rareq.Pilot) -> rareq.Method:
        """A pilot that ran out of time in `auto`'s race goes on here."""
        learner = self._learners.get(id(model))
        if learner is None and self.stages is not None and self.pilot_seed is not None:
            return self
        seed = pilot.seed if self.pilot_seed is None else self.pilot_seed
        most = self.stages if learner is None else None
        learner = self._advanced(learner or self._fresh(model, seed), most, pilot)
        tuned = attrs.evolve(self, stages=learner.stages, pilot_seed=seed)
        tuned._learners[id(model)] = learner
        return tuned

    def _fresh(self, model: rareq.Model, seed: int) -> Learner:
        return Learner(model, *fields.summary_of(model, self.importance), seed)

    @staticmethod
    def _advanced(learner: Learner, most: int | None, pilot: rareq.Pilot) -> Learner:
        while not learner.is_done and learner.stages < (most or math.inf):
            if learner.stages and not pilot.seconds_left():
                break
            learner.stage()
        return learner

    def _learner(self, model: rareq.Model) -> Learner:
        """A further model, after the tuned one, is the cross-check's: a rough guide will do."""
        if id(model) not in self._learners:
            fresh = self._fresh(model, self.pilot_seed or 0)
            fresh.is_rough = bool(self._learners) and self.stages is not None
            self._learners[id(model)] = self._advanced(fresh, self.stages, rareq.Pilot())
        return self._learners[id(model)]

    def simulation(self, model: rareq.Model) -> rareq.Simulation:
        return self._learner(model).finished().simulation(model)

    def doubts(self, model: rareq.Model, log_probability: float) -> list[Notice]:
        return [each for each in model.doubts(log_probability) if each.code != "rare-stalls"]

    def notices(self, model: rareq.Model) -> list[Notice]:
        learner: Any = self._learners.get(id(model))
        remedy = (
            "Allow more time, try a lower level, or give the model a score that rises towards the "
            "goal."
        )
        found = []
        if blind := rareq.Hazards.of(model).hidden_work:
            message = (
                f"The guide cannot see what leads to the event, as {blind}. It may be too low."
            )
            found.append(Notice("weak-guide", message, distrust=True))
        if learner is not None and learner.narrowest < _NARROW:
            message = (
                f"The model takes a branch of chance {learner.narrowest:.1g} in the middle of a "
                "uniform, where no method can find it. Pick the branch with measure.choose(state, "
                "rates, random), or put the rare one first."
            )
            found.append(Notice("hidden-branch", message, distrust=True))
        if learner is not None and not learner.guide.is_reached:
            message = f"The pilot never reached the level, so the runs have no guide. {remedy}"
            found.append(Notice("pilot-missed", message, distrust=True))
        elif learner is not None and learner.paths < _FEWEST_PATHS:
            message = f"Too few of the pilot's paths reached the level to learn from. {remedy}"
            found.append(Notice("not-tuned", message, distrust=True))
        return found


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    source = "rareq's manual, Guided splitting"
    return [rareq.Entry("guided-splitting", GuidedSplitting, source, EXAMPLES)]
