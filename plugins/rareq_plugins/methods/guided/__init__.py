"""Guided splitting: for heavy tails, rare stalls, and models that offer no importance function.

A pilot (`learning`) sorts states into bins (`fields`, `grid`) and estimates each bin's value
function (`flows`). The runs then combine three things:

- Weight windows (`windows`) split a path, or play Russian roulette with it, after each resampling
  interval of a few events. The glossary also calls such an interval a leg.
- Cross-entropy tilts (`tilts`) make each draw resemble those of the paths that reached the goal.
- Defensive samples (`stream`, `odds`) repeat an interval with a deep draw: one from far out in a
  tail, where the cumulative hazard -log P(X > x) is large. `leaps` finds several in one event.
"""

import math

import attrs

import rareq
from rareq import ImportanceFunction, Inapplicable, InputError, Notice, option
from rareq_plugins.methods.guided import fields
from rareq_plugins.methods.guided.learning import Learner
from rareq_plugins.queues.examples import TANDEMS

_RANK = 25
"""The rank in `auto`: over the other splitting methods, but too low to win without a race."""
_SURE_RANK = 30
"""The rank once the pilot has found that deep draws matter. It ends `auto`'s race."""
_DEEP_DRAWS_THAT_MATTER = 0.01
"""Deep draws matter if paths to the goal need more each: then they carry about 1% of the answer."""
_FEWEST_PATHS = 60
"""A guide that rests on fewer independent paths to the goal is too noisy to be trusted."""
_NARROW_BRANCH = 1e-4
"""A branch inside a uniform with less chance than this is too rare for plain draws to be relied
on."""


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
        is_sure = learner and (
            learner.deep_draws > _DEEP_DRAWS_THAT_MATTER or learner.narrowest < _NARROW_BRANCH
        )
        return [(_SURE_RANK if is_sure else _RANK, self)]

    def tuned(self, model: rareq.Model, pilot: rareq.Pilot) -> rareq.Method:
        """A pilot that ran out of time in `auto`'s race goes on here."""
        learner = self._learners.get(id(model))
        if learner is None and self.stages is not None and self.pilot_seed is not None:
            return self
        seed = pilot.seed if self.pilot_seed is None else self.pilot_seed
        most = self.stages if learner is None else None
        learner = self._advanced(learner or self._fresh(model, seed), most, pilot)
        tuned = attrs.evolve(self, stages=learner.stages or None, pilot_seed=seed)
        tuned._learners[id(model)] = learner
        return tuned

    def _fresh(self, model: rareq.Model, seed: int) -> Learner:
        model = model.condensed()
        return Learner(model, *fields.summary_of(model, self.importance), seed)

    @staticmethod
    def _advanced(learner: Learner, most: int | None, pilot: rareq.Pilot) -> Learner:
        """Run stages until the learner is done, has had `most` stages, or is out of time."""
        while not learner.is_done and learner.stages < (most or math.inf):
            if not pilot.seconds_left():
                break
            learner.stage(pilot)
        return learner

    def _learner(self, model: rareq.Model) -> Learner:
        """The model's learner, which is trained now if there is none.

        A further model, after the tuned one, is the cross-check's, so its pilot may stop early.
        """
        if id(model) not in self._learners:
            fresh = self._fresh(model, self.pilot_seed or 0)
            fresh.stops_early = bool(self._learners) and self.stages is not None
            self._learners[id(model)] = self._advanced(fresh, self.stages, rareq.Pilot())
        return self._learners[id(model)]

    def simulation(self, model: rareq.Model) -> rareq.Simulation:
        return self._learner(model).finished().simulation(model.condensed())

    def denominator(self, model: rareq.Model) -> rareq.Simulation | None:
        return model.condensed().denominator()

    def doubts(self, model: rareq.Model, log_probability: float) -> list[Notice]:
        doubts = model.condensed().doubts(log_probability)
        return [each for each in doubts if each.code != "rare-stalls"]

    def notices(self, model: rareq.Model) -> list[Notice]:
        learner = self._learners.get(id(model))
        remedy = (
            "Allow more time, ask about a commoner event, or give the model a score that rises "
            "towards the goal."
        )
        found = []
        if blind := model.hazards().hidden_work:
            message = (
                f"The guide cannot see what leads to the event, as {blind}. It may be too low."
            )
            found.append(Notice("weak-guide", message, distrust=True))
        if learner is not None and learner.narrowest < _NARROW_BRANCH:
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
    return [rareq.Entry("guided-splitting", GuidedSplitting, source, TANDEMS)]
