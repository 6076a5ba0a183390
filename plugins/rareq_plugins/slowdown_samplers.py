"""The published importance samplers for the slow-down network."""

from typing import Any

import attrs
import numpy as np

import rareq
from rareq import option
from rareq_plugins.mollified import Mollified, PieceKernel, Pieces, least_variable
from rareq_plugins.slowdown import EXAMPLES, Slowdown, guided_kernel

__all__ = ["DupuisLederWang", "Miretskiy", "refusal_of_static", "static_measure"]

_SOFTNESS, _WIDTHS = (1.0, 0.15, 0.5, 2.0), (3.0, 0.3, 1.0, 2.0, 4.5, 6.5)
"""The values of ε·level and δ·level that the pilot tries."""


def _refusal(model: rareq.Model) -> str | None:
    if isinstance(model, Slowdown) and model.behaves_as(Slowdown):
        return model.instability()
    return "it is for slow-down networks only, with their own dynamics"


@attrs.frozen
class DupuisLederWang(Mollified):
    """A mixture of four tilts, for an empty slow-down network whose bottleneck shifts."""

    def refusal(self, model: Any) -> str | None:
        if reason := _refusal(model):
            return reason
        if not model.arrival_rate < model.slowed_rate < model.second_rate <= model.first_rate:
            return "the paper assumes arrival_rate < slowed_rate < second_rate <= first_rate"
        if sum(model.start) != 1:
            return "the paper's subsolution is for a start at the empty system; use miretskiy"
        return None if model.threshold else "the paper assumes a threshold above 0"

    def tuned(self, model: Any, pilot: rareq.Pilot) -> rareq.Method:
        return least_variable(self._settings(model.level, _SOFTNESS, _WIDTHS), model, pilot, 1.5e5)

    def simulation(self, model: Any) -> rareq.Simulation:
        """The pieces of section 8, and the kernel of section 10."""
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

    def refusal(self, model: Any) -> str | None:
        if reason := _refusal(model):
            return reason
        rescaled = self.for_level not in (None, model.level)  # as in the cross-check
        if self.detour and not (model.detour() or rescaled):
            return "detour needs a start from which a path in two parts is the second cheapest"
        if self.wedge is not None and not (model.route().turn or self.detour or rescaled):
            return "wedge is for a most likely path in two parts, and this one has no turn"
        return None

    def offers(self, model: rareq.Model) -> list[tuple[float, rareq.Method]]:
        return [(50, self)]

    def tuned(self, model: Any, pilot: rareq.Pilot) -> rareq.Method:
        ways = [self]
        if self.detour is None and self.epsilon is None and model.detour():
            ways.insert(0, attrs.evolve(self, detour=True))
        candidates = [
            attrs.evolve(setting, wedge=wedge)
            for way in ways
            for setting in way._settings(model.level, _SOFTNESS, _WIDTHS, 1 / 3)
            for wedge in way._wedges(model)
        ]
        return least_variable(candidates, model, pilot, 1.5e5)

    def _wedges(self, model: Slowdown) -> tuple[float | None, ...]:
        is_open = self.wedge is None and (self.detour or model.route().turn)
        return (3.0, 1.5, 4.5) if is_open else (self.wedge,)

    def simulation(self, model: Any) -> rareq.Simulation:
        return model.simulation(
            measure=guided_kernel(
                model, *self._scaled(model.level), self.wedge or 0.0, bool(self.detour)
            )
        )


def refusal_of_static(model: Slowdown) -> str | None:
    """The scheme is that of Miretskiy, Scheinhardt and Mandjes (2007), which both papers cite."""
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
