"""The published importance samplers for the slow-down network.

Those of Dupuis, Leder and Wang (2007) and of Miretskiy, Scheinhardt and Mandjes follow mollified
subsolutions. The static scheme that `static-tilt` uses on this network is here too.
"""

import attrs
import numpy as np

import rareq
from rareq import option
from rareq_plugins.models.slowdown import EXAMPLES, Slowdown, guided_kernel
from rareq_plugins.queues.mollified import Mollified, PieceKernel, Pieces, least_variable

__all__ = ["DupuisLederWang", "Miretskiy", "refusal_of_static", "static_measure"]

_SCALED_EPSILONS = (1.0, 0.15, 0.5, 2.0)
"""The values of ε·level that the pilot tries, which blend the pieces over about one customer. The
first is the fallback."""
_SCALED_DELTAS = (3.0, 0.3, 1.0, 2.0, 4.5, 6.5)
"""The values of δ·level that the pilot tries, for boundary layers of a few customers. The first is
the fallback."""
_WEDGES = (3.0, 1.5, 4.5)
"""The values of `wedge` that the pilot tries, in nats. The first is the fallback."""
_MIRETSKIY_DELTA_SHARE = 1 / 3
"""With ε given, Miretskiy et al. take δ as this share of -ε·log ε."""
_TRIAL_EVENTS = 1.5e5
"""The events of each candidate's first trial. They are few, as there can be over 100 candidates."""


def _refusal(model: rareq.Model) -> str | None:
    if isinstance(model, Slowdown) and model.behaves_as(Slowdown):
        return model.instability()
    return "it is for slow-down networks only, with their own dynamics"


@attrs.frozen
class DupuisLederWang(Mollified):
    """A mixture of four tilts, for an empty slow-down network whose bottleneck shifts."""

    def refusal(self, model: rareq.Model) -> str | None:
        if reason := _refusal(model):
            return reason
        assert isinstance(model, Slowdown)
        if not model.arrival_rate < model.slowed_rate < model.second_rate <= model.first_rate:
            return "the paper assumes arrival_rate < slowed_rate < second_rate <= first_rate"
        if sum(model.start) != 1:
            return "the paper's subsolution is for a start at the empty system; use miretskiy"
        return None if model.threshold else "the paper assumes a threshold above 0"

    def tuned(self, model: rareq.Model, pilot: rareq.Pilot) -> rareq.Method:
        candidates = self._settings(model.level, _SCALED_EPSILONS, _SCALED_DELTAS)
        return least_variable(candidates, model, pilot, _TRIAL_EVENTS)

    def simulation(self, model: rareq.Model) -> rareq.Simulation:
        """The sampler with the paper's affine pieces (section 8) and kernel (section 10)."""
        assert isinstance(model, Slowdown)
        epsilon, delta = self._scaled(model.level)
        route = model.route()
        (rise, _), (a, log_z) = route.below, route.above
        slopes = np.array([[(a, log_z), (rise, rise), (rise, 0), (0, 0)]])
        constants = [2 * log_z, *(2 * route.cost - k * delta for k in range(3))]
        pieces = Pieces.of(-2 * slopes, [constants], epsilon, model.level)
        return model.simulation(
            measure=PieceKernel.of(pieces, slopes, mixture=True, tilts_idle=True)
        )


@attrs.frozen
class Miretskiy(Mollified):
    """Tilts fixed by the start, for any stable slow-down network from any start."""

    wedge: float | None = option(None, "the depth of the first part of a path in two parts")
    detour: bool | None = option(None, "take the path in two parts where a direct one is cheaper")

    def refusal(self, model: rareq.Model) -> str | None:
        if reason := _refusal(model):
            return reason
        assert isinstance(model, Slowdown)
        rescaled = self.for_level not in (None, model.level)  # as in the cross-check
        if self.detour and not (model.detour() or rescaled):
            return "detour needs a start from which a path in two parts is the second cheapest"
        if self.wedge is not None and not (model.route().turn or self.detour or rescaled):
            return "wedge is for a most likely path in two parts, and this one has no turn"
        return None

    def offers(self, model: rareq.Model) -> list[tuple[float, rareq.Method]]:
        return [(50, self)]

    def tuned(self, model: rareq.Model, pilot: rareq.Pilot) -> rareq.Method:
        assert isinstance(model, Slowdown)
        ways = [self]
        if self.detour is None and self.epsilon is None and model.detour():
            ways.insert(0, attrs.evolve(self, detour=True))
        candidates = [
            attrs.evolve(setting, wedge=wedge)
            for way in ways
            for setting in way._settings(
                model.level, _SCALED_EPSILONS, _SCALED_DELTAS, _MIRETSKIY_DELTA_SHARE
            )
            for wedge in way._wedges(model)
        ]
        return least_variable(candidates, model, pilot, _TRIAL_EVENTS)

    def _wedges(self, model: Slowdown) -> tuple[float | None, ...]:
        """The values of `wedge` to try: several only if it is unset and the path has two parts."""
        is_open = self.wedge is None and (self.detour or model.route().turn)
        return _WEDGES if is_open else (self.wedge,)

    def simulation(self, model: rareq.Model) -> rareq.Simulation:
        assert isinstance(model, Slowdown)
        return model.simulation(
            measure=guided_kernel(
                model, *self._scaled(model.level), self.wedge or 0.0, bool(self.detour)
            )
        )


def refusal_of_static(model: Slowdown) -> str | None:
    """Why the static scheme does not apply to this network, or None if it does.

    The scheme is that of Miretskiy, Scheinhardt and Mandjes (2007), which both papers cite.
    """
    if reason := model.instability():
        return reason
    if model.theory.regime == "first" or sum(model.start) != 1:
        return "rareq has it only from the empty system, with first_rate above second_rate"
    return None


def static_measure(model: Slowdown) -> rareq.ChangeOfMeasure:
    """One tilt below the threshold and one above: (12) and (13) of Miretskiy et al. for B1."""
    slopes = np.array([[model.route().below], [model.route().above]])
    pieces = Pieces.of(slopes, [[0.0], [0.0]], 1.0, model.level)
    return PieceKernel.of(
        pieces, slopes, mixture=False, tilts_idle=False, threshold=model.slowing_from
    )


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    return [
        rareq.Entry(
            "dupuis-leder-wang", DupuisLederWang, "Dupuis, Leder and Wang (2007)", EXAMPLES
        ),
        rareq.Entry("miretskiy", Miretskiy, "Miretskiy, Scheinhardt and Mandjes", EXAMPLES),
    ]
