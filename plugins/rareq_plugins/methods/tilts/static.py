"""State-independent importance sampling (Parekh and Walrand 1989; Buijsrogge 2019, chapter 4).

One exponential tilt serves the whole path. That is efficient for a single queue, but in a network
rare paths can carry huge weights, and the error bar then looks better than it is.
"""

import math

import attrs

import rareq
from rareq import Array, Law, Notice, Random, constant, option
from rareq_plugins.laws import of_one_type
from rareq_plugins.methods.tilts import slowdown as slowdown_samplers
from rareq_plugins.models import slowdown, tandem
from rareq_plugins.queues.examples import TANDEMS

_PRINTED_PRECISION = 1e-3
"""A tilt within this share of θ* is taken for θ*, which papers print to three or four digits."""


@attrs.define
class _FixedTilts(rareq.ChangeOfMeasure):
    """Draws each source from one tilted law. Each field has an entry for each source."""

    tilts: Array
    log_mgfs: Array
    laws: tuple[Law, ...]

    def draw(self, state: rareq.State, source: int, law: Law, random: Random) -> float:
        value = self.laws[source].draw(0.0, random)
        self.log_ratio += self.log_mgfs[source] - self.tilts[source] * value
        return value


@attrs.frozen
class StaticTilt(rareq.Method):
    """One tilt for the whole path: the classical scheme, which can fail in networks."""

    theta: float | None = option(None, "tilt the gaps by -θ and the bottleneck by θ; by default θ*")
    tilts: tuple[float, ...] | None = option(None, "or a tilt for the gaps, then for each service")

    def _tilts(self, model: tandem.Tandem) -> list[float]:
        """The tilt of the interarrival time, then that of each service time."""
        if self.tilts is not None:
            return list(self.tilts)
        theta = model.theory.theta if self.theta is None else self.theta
        tilts = [-theta] + [0.0] * len(model.queues)
        tilts[model.theory.bottlenecks[0]] = theta
        return tilts

    def refusal(self, model: rareq.Model) -> str | None:
        if isinstance(model, slowdown.Slowdown) and model.behaves_as(slowdown.Slowdown):
            if self != StaticTilt():
                return "theta and tilts are for tandems"
            return slowdown_samplers.refusal_of_static(model)
        if not isinstance(model, tandem.Tandem):
            return "it is for tandems and slow-down networks only, with their own dynamics"
        if reason := tandem.refusal_to_tilt(model):
            return reason
        if self.tilts is not None and (
            self.theta is not None or len(self.tilts) != len(model.laws)
        ):
            return f"tilts takes {len(model.laws)} numbers, and no theta beside them"
        for clock, (law, tilt) in enumerate(zip(model.laws, self._tilts(model), strict=True)):
            if math.isinf(law.log_mgf(tilt)):
                what = f"queue {clock}'s service time" if clock else "the gaps"
                return f"the moment generating function of {what} is infinite at {tilt:g}"
        return None

    def simulation(self, model: rareq.Model) -> rareq.Simulation:
        if isinstance(model, slowdown.Slowdown):
            return model.simulation(measure=slowdown_samplers.static_measure(model))
        assert isinstance(model, tandem.Tandem)
        pairs = list(zip(model.laws, self._tilts(model), strict=True))
        measure = _FixedTilts(
            constant([tilt for _, tilt in pairs]),
            constant([law.log_mgf(tilt) for law, tilt in pairs]),
            of_one_type(law.tilted(tilt) for law, tilt in pairs),
        )
        return model.simulation(measure=measure)

    def notices(self, model: rareq.Model) -> list[Notice]:
        if (cause := self._doubt(model)) is None:
            return []
        other = "tail-mixture" if isinstance(model, tandem.Tandem) else "miretskiy"
        message = (
            f"{cause}. Rare runs with huge weights may be missing, and the estimate is then too "
            f"low. Confirm it with {other}."
        )
        return [Notice("not-efficient", message, distrust=True)]

    def _doubt(self, model: rareq.Model) -> str | None:
        """Why the variance may be far larger than it looks, or None if it cannot be.

        The weights are known to be bounded only for one queue, with a tilt of at most θ*.
        """
        if not isinstance(model, tandem.Tandem):
            return "A static tilt is efficient only for some slow-down networks"
        tilts, best = self._tilts(model), model.theory.theta
        balanced = len(tilts) == 2 and tilts[0] == -tilts[1]
        if not any(tilts) or (balanced and 0 <= tilts[1] <= best * (1 + _PRINTED_PRECISION)):
            return None
        usual = StaticTilt()._tilts(model)
        if not all(
            abs(t - u) <= _PRINTED_PRECISION * best for t, u in zip(tilts, usual, strict=True)
        ):
            given = f"theta = {self.theta:g}" if self.theta is not None else "these tilts"
            return f"Nothing shows that the variance is finite with {given} (θ* is {best:.4g})"
        conditions = tandem.necessary_conditions(model.laws, model.theory)
        if len(model.theory.bottlenecks) > 1:
            return "The bottleneck is not unique, and a static tilt is known to fail in like cases"
        failed = [name for name, holds in conditions.items() if holds is False]
        if failed and model.starts_a_cycle:
            condition = f"The necessary condition of {failed[0]} of Buijsrogge (2019)"
            return f"{condition} fails, so a static tilt is not efficient"
        return "Nothing shows that a static tilt has a finite variance on this tandem"


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    single = TANDEMS[1] | {"queues": TANDEMS[1]["queues"][:1]}
    examples = [single, slowdown.EXAMPLES[0]]
    return [rareq.Entry("static-tilt", StaticTilt, "Parekh and Walrand (1989)", examples)]
