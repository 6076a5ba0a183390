"""Log splitting: paths that branch at a log's jumps, by a guide that a pilot learns."""

import math
from typing import Any

import attrs

import rareq
from rareq import Curve, Inapplicable, InputError, Notice, Tally, option
from rareq_plugins import arrivals
from rareq_plugins.log_splitting.branching import curve_of
from rareq_plugins.log_splitting.learning import Learner
from rareq_plugins.playback import COUNTED, PLAIN, Playable

_LEADING_RANK, _SECOND_RANK, _SPARE_RANK = 60, 45, 15
_SECOND_SEED = 1_000_003


@attrs.frozen
class LogSplitting(rareq.Method):
    """For a network that a log feeds, also with each request's own duration."""

    stages: int | None = option(None, "of the pilot; by default it goes on while that pays")
    pilot_seed: int | None = option(None, "by default, the estimate's seed")

    def __attrs_post_init__(self) -> None:
        if (self.stages is not None and self.stages < 1) or (self.pilot_seed or 0) < 0:
            raise InputError("stages must be at least 1, and pilot_seed must not be negative")

    def refusal(self, model: rareq.Model) -> str | None:
        if not isinstance(model, Playable):
            return "it is for networks whose arrivals are a log"
        try:
            model.playback()
        except Inapplicable as refusal:
            return str(refusal)
        return None

    def offers(self, model: Any) -> list[tuple[float, rareq.Method]]:
        """A guide that a pilot's bad luck has spoilt is best replaced by that of another pilot."""
        if not model.is_led_by_replay:
            return [(_SPARE_RANK, self)]
        return [(_LEADING_RANK, self), (_SECOND_RANK, LogSplitting(pilot_seed=_SECOND_SEED))]

    def scout(self, model: Any, pilot: rareq.Pilot, log_floor: float) -> tuple[float, float]:
        """Bounds on the log of the probability. The pilot stops once they lie under `log_floor`."""
        learner = model.derived(Learner, pilot.seed)
        while not learner.is_done and pilot.seconds_left():
            low, high = learner.log_bounds
            if low > -math.inf or high < log_floor:
                break
            learner.stage()
        return learner.log_bounds

    def tuned(self, model: Any, pilot: rareq.Pilot) -> rareq.Method:
        seed = pilot.seed if self.pilot_seed is None else self.pilot_seed
        if self.stages is not None:
            return attrs.evolve(self, pilot_seed=seed)
        learner = model.derived(Learner, seed)
        while not learner.is_done and (not learner.stages or pilot.seconds_left()):
            if pilot.effort < 1 and learner.log_bounds[0] > -math.inf:
                break  # a rough guide will do
            learner.stage()
        return LogSplitting(learner.stages, seed)

    def _learner(self, model: Any) -> Learner:
        """The pilot's own, if it has these stages; else the same again."""
        learner = model.derived(Learner, self.pilot_seed or 0)
        if learner.stages == self.stages:
            return learner
        return model.derived(_after, self.pilot_seed or 0, self.stages)

    def simulation(self, model: Any) -> rareq.Simulation:
        return self._learner(model).simulation()

    def denominator(self, model: Any) -> rareq.Simulation | None:
        if not model.playback().is_ratio:
            return None
        return model.derived(Learner, self.pilot_seed or 0).denominator()

    def curves(self, model: Any, tally: Tally) -> tuple[Curve, Curve] | None:
        if not (playback := model.playback()).has_curve:
            return None
        width = len(playback.playing.outcomes.thresholds())
        totals = tally.profile.reshape(2, 3, -1) if tally.runs else [[[0.0] * width] * 3] * 2
        return curve_of(playback, totals[COUNTED], tally.runs), curve_of(
            playback, totals[PLAIN], tally.runs
        )

    def doubts(self, model: Any, log_probability: float) -> list[Notice]:
        return model.draws_unseen(log_probability)

    def notices(self, model: Any) -> list[Notice]:
        if self.stages is None:
            return []
        learner, found = self._learner(model), []
        if not learner.is_reached:
            message = (
                "The pilot never reached the event, so the runs have no guide. It is rarer than "
                f"about 1e{math.ceil(learner.log_bounds[1] / math.log(10))}, and may be impossible."
            )
            found.append(Notice("pilot-missed", message, distrust=True))
        if not learner.warm_up.is_sure:
            message = (
                "The model had not clearly settled after millions of rows, so the runs may start "
                "too soon. A queue is very nearly overloaded: check the loads."
            )
            found.append(Notice("not-settled", message, distrust=True))
        return found


def _after(model: Playable, seed: int, stages: int | None) -> Learner:
    learner = Learner(model, seed)
    while not learner.is_done and learner.stages < (stages or math.inf):
        learner.stage()
    return learner


_EXAMPLES = [
    {
        "model": "network",
        "level": 7,
        "measure": "arrival",
        "arrivals": {"law": "log"} | arrivals.EXAMPLES["log"],
        "queues": [{"service": {"law": "exponential", "mean": 1.0}, "servers": 2}],
    }
]


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    return [rareq.Entry("log-splitting", LogSplitting, "rareq's manual, Paired logs", _EXAMPLES)]
