"""Log splitting: rare events in a model whose arrivals are resampled from a log.

The log is played by the stationary bootstrap (Politis and Romano 1994): it runs on row by row, and
now and then jumps to a random row. Paths are split at those jumps, and steered to the rows that
lead to the event (`branching`). A pilot (`learning`) learns the importance function (`guide`) from
a cheap stand-in for the model (`surrogate`).
"""

import math
from typing import cast

import attrs

import rareq
from rareq import Curve, Inapplicable, InputError, Notice, Tally, option
from rareq_plugins.laws import arrivals
from rareq_plugins.methods.log_splitting.branching import curve_of
from rareq_plugins.methods.log_splitting.learning import Learner
from rareq_plugins.queues.playback import COUNTED, PLAIN, Playable

_LEADING_RANK = 60
"""The rank in `auto` where playing the log is the best way to sample: over most tilts."""
_SECOND_RANK = 45
"""The rank of a second try with another pilot, which is still high enough to need no race."""
_SPARE_RANK = 15
"""The rank where other methods suit the model better: under RESTART."""
_SECOND_SEED = 1_000_003
"""The second try's pilot seed. It is arbitrary, but unlikely to be the estimate's own."""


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

    def offers(self, model: rareq.Model) -> list[tuple[float, rareq.Method]]:
        """A guide that a pilot's bad luck has spoilt is best replaced by that of another pilot."""
        if not _playable(model).is_led_by_replay:
            return [(_SPARE_RANK, self)]
        return [(_LEADING_RANK, self), (_SECOND_RANK, LogSplitting(pilot_seed=_SECOND_SEED))]

    def scout(
        self, model: rareq.Model, pilot: rareq.Pilot, log_floor: float
    ) -> tuple[float, float]:
        """Bounds on the log of the probability. The pilot stops once they lie under `log_floor`."""
        learner = _playable(model).derived(Learner, pilot.seed)
        while not learner.is_done and pilot.seconds_left():
            low, high = learner.log_bounds
            if low > -math.inf or high < log_floor:
                break
            learner.stage()
        return learner.log_bounds

    def tuned(self, model: rareq.Model, pilot: rareq.Pilot) -> rareq.Method:
        seed = pilot.seed if self.pilot_seed is None else self.pilot_seed
        if self.stages is not None:
            return attrs.evolve(self, pilot_seed=seed)
        learner = _playable(model).derived(Learner, seed)
        while not learner.is_done and (not learner.stages or pilot.seconds_left()):
            if pilot.effort < 1 and learner.log_bounds[0] > -math.inf:
                break  # at low effort, a guide that bounds the probability will do
            learner.stage()
        return LogSplitting(learner.stages, seed)

    def _learner(self, model: rareq.Model) -> Learner:
        """The pilot's learner if it has exactly `stages` stages, and else one that repeats them."""
        learner = _playable(model).derived(Learner, self.pilot_seed or 0)
        if learner.stages == self.stages:
            return learner
        return _playable(model).derived(_learner_after, self.pilot_seed or 0, self.stages)

    def simulation(self, model: rareq.Model) -> rareq.Simulation:
        return self._learner(model).simulation()

    def denominator(self, model: rareq.Model) -> rareq.Simulation | None:
        if not _playable(model).playback().is_ratio:
            return None
        return _playable(model).derived(Learner, self.pilot_seed or 0).denominator()

    def curves(self, model: rareq.Model, tally: Tally) -> tuple[Curve, Curve] | None:
        if not (playback := _playable(model).playback()).has_curve:
            return None
        width = len(playback.playing.outcomes.thresholds())
        totals = tally.profile.reshape(2, 3, -1) if tally.runs else [[[0.0] * width] * 3] * 2
        return curve_of(playback, totals[COUNTED], tally.runs), curve_of(
            playback, totals[PLAIN], tally.runs
        )

    def doubts(self, model: rareq.Model, log_probability: float) -> list[Notice]:
        return _playable(model).draws_unseen(log_probability)

    def notices(self, model: rareq.Model) -> list[Notice]:
        if self.stages is None:
            return []
        learner, found = self._learner(model), []
        if not learner.is_reached:
            message = (
                "The pilot never reached the event, so the runs have no guide. It got as far as a "
                f"chance of about 1e{math.ceil(learner.log_bounds[1] / math.log(10))}. Either its "
                "time ran out, or the event is rarer than that, and may be impossible."
            )
            found.append(Notice("pilot-missed", message, distrust=True))
        if not learner.warm_up.is_sure:
            message = (
                "The model had not clearly settled after millions of rows, so the runs may start "
                "too soon. A queue is very nearly overloaded: check the loads."
            )
            found.append(Notice("not-settled", message, distrust=True))
        return found


def _playable(model: rareq.Model) -> Playable:
    """The model, which `refusal` has already found to be playable."""
    return cast(Playable, model)


def _learner_after(model: Playable, seed: int, stages: int | None) -> Learner:
    """A new learner that has run so many stages, or until it is done."""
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
