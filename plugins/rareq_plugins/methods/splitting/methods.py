"""The three splitting methods, and where their thresholds come from."""

import math

import attrs
import numpy as np

import rareq
from rareq import Array, ImportanceFunction, Inapplicable, InputError, Notice, option
from rareq_plugins.methods.splitting.adaptive import Adaptive
from rareq_plugins.methods.splitting.antithetic import opposed
from rareq_plugins.methods.splitting.branching import NEVER, Branching
from rareq_plugins.methods.splitting.room import MOST_NUMBERS

MAX_THRESHOLDS = 200_000
"""Each threshold has room for a saved state, so this limits the memory."""
MAX_PARTICLES = 100_000
"""Each particle is a saved state, so this limits the memory too."""
_PILOT_EVENTS = 2e7
"""The most events in a pilot run. It must go all the way to the goal to tell anything."""
_FIRST_PILOT_PARTICLES = 40
"""The particles of the first pilot run: few, since it is repeated with more if need be."""
_PILOT_GROWTH = 3
"""Each pilot run has this multiple of the particles, so all earlier ones cost about half as
much."""
_MOST_PILOT_PARTICLES = 2000
"""No pilot run has more particles, which allows four runs. It also caps the -log p that is used."""
_PARTICLES_PER_NAT = 4
"""Particles for each unit of -log p. At best, a run's relative variance is then exp(1/4) - 1."""
_ROUNDING = 1e-9
"""Thresholds are lowered by this share of their spacing, so that a score on one has passed it."""
_MOST_BELOW_START = 2
"""The thresholds kept under the start's score. Copies of the start are no better than more runs."""
_FACTOR = 3
"""The default splitting factor: the whole number nearest to e, which is best in simple cases."""
_PAIRED_FACTOR = 2
"""The default factor with antithetic copies, whose opposite numbers cancel best in pairs."""
_RESTART_RANK = 20
"""RESTART's rank in `auto`: under the methods that tilt, and over adaptive splitting."""
_ADAPTIVE_RANK = 10
"""Adaptive splitting asks least of the score, so it is the last resort before plain Monte Carlo."""


def _has_cycles(model: rareq.Model) -> bool:
    """In a steady state, one score cannot tell the states that a plain path seldom supplies.

    Guided splitting can, so `auto` leaves those models to it.
    """
    return not isinstance(model.initial_state(), rareq.SteadyState)


@attrs.frozen
class _Scored(rareq.Method):
    """The base of the splitting methods: it chooses the importance function and runs pilots."""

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
        if model.hazards().heavy_tail is None:
            return []
        message = (
            "Splitting cannot make one huge draw likelier, so with a heavy tail this may be too "
            "low. Take it as a lower bound, and use guided-splitting."
        )
        return [Notice("heavy-tail-splitting", message, distrust=True)]

    def doubts(self, model: rareq.Model, log_probability: float) -> list[Notice]:
        return model.doubts(log_probability) or model.splitting_doubts(log_probability)

    def _pilot_run(
        self,
        model: rareq.Model,
        pilot: rareq.Pilot,
        particles: int,
        marks: int = 0,
        spacing: float = 1.0,
    ) -> rareq.Tally:
        """One run of adaptive splitting; it has no hit if it dies out or takes too long."""
        estimator = Adaptive.of(particles, NEVER, model.initial_state().width(), marks, spacing)
        simulation = model.for_splitting(self.score(model), estimator)
        return pilot.run(simulation, _PILOT_EVENTS, runs=1)


@attrs.frozen
class Splitting(_Scored):
    """Ordinary multilevel splitting: each path that passes a threshold becomes several."""

    factor: int = option(_FACTOR, "R, the paths that one becomes")
    thresholds: tuple[float, ...] | None = option(None, "by default every log R, or from a pilot")

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if not 2 <= self._factor <= 1000:
            raise InputError(f"factor is {self.factor}, and must be from 2 to 1000")
        if self.thresholds and (np.diff(self.thresholds) < 0).any():
            raise InputError("thresholds must rise")

    @property
    def _factor(self) -> int:
        return self.factor

    def _prolongation(self) -> int:
        """How many thresholds below its own a copy lives on."""
        return NEVER

    def tuned(self, model: rareq.Model, pilot: rareq.Pilot) -> rareq.Method:
        if self.thresholds is not None or self.score(model).summit() is not None:
            return self
        found, particles = None, _FIRST_PILOT_PARTICLES
        while particles <= _MOST_PILOT_PARTICLES:
            tally = self._pilot_run(
                model, pilot, particles, marks=MAX_THRESHOLDS // 10, spacing=math.log(self._factor)
            )
            if tally.hits:
                found = tuple(tally.profile[tally.profile < math.inf].clip(-1e299).tolist())
            if not tally.runs or (
                found is not None and tally.events > _PILOT_EVENTS * pilot.effort / 4
            ):
                break
            particles *= _PILOT_GROWTH
        if found is None:
            raise Inapplicable(
                "no pilot reached the goal in time to place thresholds; check that the score "
                "rises towards the goal, or allow more time"
            )
        return attrs.evolve(self, thresholds=found)

    def thresholds_for(self, model: rareq.Model) -> Array:
        """The thresholds that were given or tuned, or else one at each multiple of log R.

        Thresholds under the start's score split the start, as in Buijsrogge (2019), section 7.3.
        Only the nearest few of them are kept.
        """
        score, spacing = self.score(model), math.log(self._factor)
        start = score.score(model.initial_state())
        if self.thresholds is not None:
            below = int(np.searchsorted(self.thresholds, start))
            return np.array(self.thresholds[max(below - _MOST_BELOW_START, 0) :], float)
        floor = start if (given := score.floor()) is None else min(given, start)
        first = (
            math.floor(max(floor / spacing, start / spacing - _MOST_BELOW_START) + _ROUNDING) + 1
        )
        last = math.ceil((score.summit() or 0.0) / spacing - _ROUNDING)
        if last - first >= MAX_THRESHOLDS:
            raise Inapplicable(f"it needs more than the limit of {MAX_THRESHOLDS:,} thresholds")
        return spacing * (np.arange(first, last + 1) - _ROUNDING)

    def simulation(self, model: rareq.Model) -> rareq.Simulation:
        width = model.initial_state().width()
        estimator = Branching.of(
            self.thresholds_for(model), self._factor, self._prolongation(), self.max_events, width
        )
        return model.for_splitting(self.score(model), estimator)


@attrs.frozen
class Restart(Splitting):
    """RESTART: splitting in which retrials end when they fall back, which suits long paths."""

    prolong: int = option(1, "retrials live on for this many thresholds below their own")
    antithetic: bool | None = option(
        None, "opposite numbers for retrials; unset, yes", earlier=False
    )
    factor: int | None = option(  # type: ignore[assignment]
        None, "R; by default 3, or 2 if antithetic and thresholds are unset too", earlier=_FACTOR
    )

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.prolong < 0:
            raise InputError(f"prolong is {self.prolong}, and must not be negative")

    def _prolongation(self) -> int:
        return self.prolong

    @property
    def _factor(self) -> int:
        if self.factor is not None:
            return self.factor
        is_all_unset = self.antithetic is None and self.thresholds is None
        return _PAIRED_FACTOR if is_all_unset else _FACTOR

    def tuned(self, model: rareq.Model, pilot: rareq.Pilot) -> rareq.Method:
        settled = attrs.evolve(self, antithetic=self.antithetic is not False, factor=self._factor)
        return Splitting.tuned(settled, model, pilot)

    def simulation(self, model: rareq.Model) -> rareq.Simulation:
        simulation = super().simulation(model)
        return simulation if self.antithetic is False else opposed(simulation)

    def offers(self, model: rareq.Model) -> list[tuple[float, rareq.Method]]:
        has_summit = self.score(model).summit() is not None
        return [(_RESTART_RANK, self)] if has_summit and _has_cycles(model) else []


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
        return [(_ADAPTIVE_RANK, self)] if _has_cycles(model) else []

    def tuned(self, model: rareq.Model, pilot: rareq.Pilot) -> rareq.Method:
        """Choose the number of particles from a pilot's estimate of the probability p.

        A run's relative variance is at best exp(-log p / particles) - 1, so they grow with -log p.
        """
        if self.particles is not None:
            return self
        particles = _FIRST_PILOT_PARTICLES
        while (tally := self._pilot_run(model, pilot, particles)).runs and not tally.hits:
            if (particles := _PILOT_GROWTH * particles) > _MOST_PILOT_PARTICLES:
                break
        rarity = -tally.log_mean if tally.hits else (model.decay_rate() or 0.0) * (model.level or 0)
        return attrs.evolve(
            self,
            particles=min(
                max(2 * particles, round(_PARTICLES_PER_NAT * min(rarity, _MOST_PILOT_PARTICLES))),
                MAX_PARTICLES,
                max(MOST_NUMBERS // model.initial_state().width(), particles),
            ),
        )

    def simulation(self, model: rareq.Model) -> rareq.Simulation:
        width = model.initial_state().width()
        estimator = Adaptive.of(self.particles or _FIRST_PILOT_PARTICLES, self.max_events, width)
        return model.for_splitting(self.score(model), estimator)
