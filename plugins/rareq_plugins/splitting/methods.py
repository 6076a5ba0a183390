"""The three splitting methods, and where their thresholds come from."""

import math
from typing import Any

import attrs
import numpy as np

import rareq
from rareq import Array, ImportanceFunction, Inapplicable, InputError, Notice, option
from rareq_plugins.splitting.adaptive import Adaptive
from rareq_plugins.splitting.antithetic import opposed
from rareq_plugins.splitting.branching import NEVER, Branching

MAX_THRESHOLDS, MAX_PARTICLES = 200_000, 100_000
_PILOT_EVENTS, _SCOUTS, _MOST_SCOUTS = 2e7, 40, 2000
_BEYOND, _MOST_BELOW = 1e-9, 2


class _NotGiven(int):
    """A default that can be told from the same number, given by the user."""


@attrs.frozen
class _Scored(rareq.Method):
    importance: str | ImportanceFunction | None = option(
        None, "the score; by default the model's first"
    )
    max_events: int = option(10**9, "a run that needs more is stopped, and the result not trusted")

    def __attrs_post_init__(self) -> None:
        if self.max_events < 1:
            raise InputError(f"max_events is {self.max_events}, and must be at least 1")

    def score(self, model: rareq.Model) -> ImportanceFunction:
        """The importance function to use."""
        if isinstance(self.importance, ImportanceFunction):
            return self.importance
        scores = model.importance_functions()
        if not scores:
            raise Inapplicable("the model has no importance function; pass one as `importance`")
        if self.importance is not None and self.importance not in scores:
            hint = rareq.suggestion(self.importance, scores)
            raise Inapplicable(f"the model has no importance function '{self.importance}'; {hint}")
        return scores[self.importance or next(iter(scores))]

    def refusal(self, model: rareq.Model) -> str | None:
        try:
            self.score(model)
            model.initial_state().width()
        except Inapplicable as refusal:
            return str(refusal)
        return None

    def notices(self, model: rareq.Model) -> list[Notice]:
        if rareq.Hazards.of(model).heavy_tail is None:
            return []
        message = (
            "Splitting cannot make one huge draw likelier, so with a heavy tail this may be too "
            "low. Take it as a lower bound, and use guided-splitting."
        )
        return [Notice("heavy-tail-splitting", message, distrust=True)]

    def doubts(self, model: rareq.Model, log_probability: float) -> list[Notice]:
        return model.doubts(log_probability) or model.splitting_doubts(log_probability)

    def _scout(
        self, model: rareq.Model, pilot: rareq.Pilot, particles: int, **marks: Any
    ) -> rareq.Tally:
        """One run of adaptive splitting; it has no hit if it dies out or takes too long."""
        estimator = Adaptive.of(particles, NEVER, model.initial_state().width(), **marks)
        simulation = model.for_splitting(self.score(model), estimator)
        return pilot.run(simulation, _PILOT_EVENTS, runs=1)


@attrs.frozen
class Splitting(_Scored):
    """Ordinary multilevel splitting: each path that passes a threshold becomes several."""

    factor: int = option(
        _NotGiven(3), "R, the paths that one becomes; see `antithetic` for restart"
    )
    thresholds: tuple[float, ...] | None = option(None, "by default every log R, or from a pilot")

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if not 2 <= self.factor <= 1000:
            raise InputError(f"factor is {self.factor}, and must be from 2 to 1000")
        if self.thresholds and (np.diff(self.thresholds) < 0).any():
            raise InputError("thresholds must rise")

    def _depth(self) -> int:
        return NEVER

    def tuned(self, model: rareq.Model, pilot: rareq.Pilot) -> rareq.Method:
        if self.thresholds is not None or self.score(model).summit() is not None:
            return self
        found, particles = None, _SCOUTS
        while particles <= _MOST_SCOUTS:
            marks = {"marks": MAX_THRESHOLDS // 10, "spacing": math.log(self.factor)}
            tally = self._scout(model, pilot, particles, **marks)
            if tally.hits:
                found = tuple(tally.profile[tally.profile < math.inf].clip(-1e299).tolist())
            if not tally.runs or (
                found is not None and tally.events > _PILOT_EVENTS * pilot.effort / 4
            ):
                break
            particles *= 3
        if found is None:
            raise Inapplicable(
                "no pilot reached the goal in time to place thresholds; check that the score "
                "rises towards the goal, or allow more time"
            )
        return attrs.evolve(self, thresholds=found)

    def _thresholds(self, model: rareq.Model) -> Array:
        """Those that the start lies above split it, as in Buijsrogge (2019), section 7.3.

        Copies of the start are no better than further runs, so only the nearest few are kept.
        """
        score, spacing = self.score(model), math.log(self.factor)
        start = score.score(model.initial_state())
        if self.thresholds is not None:
            below = int(np.searchsorted(self.thresholds, start))
            return np.array(self.thresholds[max(below - _MOST_BELOW, 0) :], float)
        floor = start if (given := score.floor()) is None else min(given, start)
        first = math.floor(max(floor / spacing, start / spacing - _MOST_BELOW) + _BEYOND) + 1
        last = math.ceil((score.summit() or 0.0) / spacing - _BEYOND)
        if last - first >= MAX_THRESHOLDS:
            raise Inapplicable(f"it needs more than the limit of {MAX_THRESHOLDS:,} thresholds")
        return spacing * (np.arange(first, last + 1) - _BEYOND)

    def simulation(self, model: rareq.Model) -> rareq.Simulation:
        width = model.initial_state().width()
        estimator = Branching.of(
            self._thresholds(model), self.factor, self._depth(), self.max_events, width
        )
        return model.for_splitting(self.score(model), estimator)


@attrs.frozen
class Restart(Splitting):
    """RESTART: splitting in which retrials end when they fall back, which suits long paths."""

    prolong: int = option(1, "retrials live on for this many thresholds below their own")
    antithetic: bool | None = option(None, "opposite numbers for retrials; unset, yes, at factor 2")

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.prolong < 0:
            raise InputError(f"prolong is {self.prolong}, and must not be negative")

    def _depth(self) -> int:
        return self.prolong

    def tuned(self, model: rareq.Model, pilot: rareq.Pilot) -> rareq.Method:
        """Opposite numbers cancel best in pairs, so the factor is 2 if the user leaves it open."""
        method = self
        if self.antithetic is None:
            is_open = isinstance(self.factor, _NotGiven) and self.thresholds is None
            method = attrs.evolve(self, antithetic=True, factor=2 if is_open else self.factor)
        return Splitting.tuned(method, model, pilot)

    def simulation(self, model: rareq.Model) -> rareq.Simulation:
        simulation = super().simulation(model)
        return opposed(simulation) if self.antithetic else simulation

    def offers(self, model: rareq.Model) -> list[tuple[float, rareq.Method]]:
        return [] if self.score(model).summit() is None else [(20, self)]


@attrs.frozen
class AdaptiveSplitting(_Scored):
    """Splitting that finds its own levels, and needs only a score on any scale."""

    particles: int | None = option(None, "in each run; by default a pilot chooses")

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.particles is not None and not 2 <= self.particles <= MAX_PARTICLES:
            raise InputError(
                f"particles is {self.particles}, and must be from 2 to {MAX_PARTICLES:,}"
            )

    def offers(self, model: rareq.Model) -> list[tuple[float, rareq.Method]]:
        return [(10, self)]

    def tuned(self, model: rareq.Model, pilot: rareq.Pilot) -> rareq.Method:
        """A run's relative variance is at best exp(-log p / particles) - 1, so keep that near 1."""
        if self.particles is not None:
            return self
        particles = _SCOUTS
        while (tally := self._scout(model, pilot, particles)).runs and not tally.hits:
            if (particles := 3 * particles) > _MOST_SCOUTS:
                break
        rarity = -tally.log_mean if tally.hits else (model.decay_rate() or 0.0) * (model.level or 0)
        return attrs.evolve(
            self,
            particles=min(max(2 * particles, round(4 * min(rarity, _MOST_SCOUTS))), MAX_PARTICLES),
        )

    def simulation(self, model: rareq.Model) -> rareq.Simulation:
        width = model.initial_state().width()
        estimator = Adaptive.of(self.particles or _SCOUTS, self.max_events, width)
        return model.for_splitting(self.score(model), estimator)
