"""The published importance samplers for the slow-down network."""

import itertools
import math
from typing import Any, Self

import attrs
import numpy as np

import rareq
from rareq import InputError, option
from rareq_plugins.mollified import PieceKernel, Pieces, least_variable
from rareq_plugins.slowdown import EXAMPLES, Slowdown, guided_kernel

__all__ = ["DupuisLederWang", "Miretskiy", "refusal_of_static", "static_measure"]

_SOFTNESS, _WIDTHS = (1.0, 0.15, 0.5, 2.0), (3.0, 0.3, 1.0, 2.0, 4.5, 6.5)
"""The values of ε·level and δ·level that the pilot tries."""


def _refusal(model: rareq.Model) -> str | None:
    return (
        model.instability() if isinstance(model, Slowdown) else "it is for slow-down networks only"
    )


@attrs.frozen
class _Mollified(rareq.Method):
    epsilon: float | None = option(None, "by default a pilot chooses it")
    delta: float | None = option(None, "by default as in the paper if ε is set, else by the pilot")
    for_level: int | None = option(None, "at another level than this, ε and δ are rescaled")

    def __attrs_post_init__(self) -> None:
        if not all(value is None or 0 < value < 1 for value in (self.epsilon, self.delta)):
            raise InputError("epsilon and delta must be between 0 and 1")

    def _settings(self, model: Slowdown, delta_share: float) -> list[Self]:
        level = self.for_level or model.level
        epsilons, deltas = ([min(x / level, 0.9) for x in grid] for grid in (_SOFTNESS, _WIDTHS))
        if self.epsilon is not None:
            epsilons, deltas = (
                [self.epsilon],
                [-delta_share * self.epsilon * math.log(self.epsilon)],
            )
        pairs = itertools.product(epsilons, [self.delta] if self.delta else deltas)
        return [attrs.evolve(self, epsilon=e, delta=d, for_level=level) for e, d in pairs]

    def _scaled(self, model: Slowdown) -> tuple[float, float]:
        scale = (self.for_level or model.level) / model.level
        return scale * (self.epsilon or 0.0), scale * (self.delta or 0.0)


@attrs.frozen
class DupuisLederWang(_Mollified):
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
        return least_variable(self._settings(model, 1.0), model, pilot, 1.5e5)

    def simulation(self, model: Any) -> rareq.Simulation:
        """The pieces of section 8, and the kernel of section 10."""
        epsilon, delta = self._scaled(model)
        route = model.route()
        (rise, _), (a, log_z) = route.below, route.above
        slopes = np.array([[(a, log_z), (rise, rise), (rise, 0), (0, 0)]])
        constants = [2 * log_z, *(2 * route.cost - k * delta for k in range(3))]
        pieces = Pieces.of(-2 * slopes, [constants], epsilon, model.level)
        return model.simulation(
            measure=PieceKernel.of(pieces, slopes, mixture=True, tilts_idle=True)
        )


@attrs.frozen
class Miretskiy(_Mollified):
    """Tilts fixed by the start, for any stable slow-down network from any start."""

    wedge: float | None = option(None, "the depth of the first part of a path in two parts")

    def refusal(self, model: rareq.Model) -> str | None:
        return _refusal(model)

    def offers(self, model: rareq.Model) -> list[tuple[float, rareq.Method]]:
        return [(50, self)]

    def tuned(self, model: Any, pilot: rareq.Pilot) -> rareq.Method:
        wedges = (3.0, 1.5, 4.5) if model.route().turn and self.wedge is None else (self.wedge,)
        settings = itertools.product(self._settings(model, 1 / 3), wedges)
        return least_variable([attrs.evolve(s, wedge=w) for s, w in settings], model, pilot, 1.5e5)

    def simulation(self, model: Any) -> rareq.Simulation:
        return model.simulation(
            measure=guided_kernel(model, *self._scaled(model), self.wedge or 0.0)
        )


def refusal_of_static(model: Slowdown) -> str | None:
    """The papers give the state-independent scheme for an empty start, with queue 2 the slower."""
    if reason := model.instability():
        return reason
    if model.theory.regime == "first" or sum(model.start) != 1:
        return "the papers define it only from the empty system, with first_rate above second_rate"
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
