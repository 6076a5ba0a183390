"""The subsolutions of an M/M tandem (Buijsrogge 2019, chapter 6)."""

import math
from collections.abc import Callable
from typing import Any, Literal

import attrs
import numpy as np

import rareq
from rareq import Array, InputError, option
from rareq_plugins.laws.tilting import last_non_positive
from rareq_plugins.methods.tilts.subsolutions.subsolution import Subsolution, refusal_of_markov
from rareq_plugins.models.tandem import Tandem, refusal_to_tilt
from rareq_plugins.queues.mollified import Mollified, least_variable

Family = Literal[
    "eq-6.10", "eq-6.11", "eq-6.12", "table-6.2", "table-6.3", "table-6.5", "table-6.6"
]
_BOTTLENECKS = {
    "eq-6.11": 2,
    "table-6.2": 2,
    "table-6.5": 2,
    "eq-6.12": 1,
    "table-6.3": 1,
    "table-6.6": 1,
}
"""The queue that must be the bottleneck, for each family that is for two queues."""
_MIDDLE = 0.5
"""The default `position`, which keeps the gradients away from both ends of a table's ranges."""
_SCALED_EPSILONS = (0.7, 0.3, 1.4)
"""The values of ε·N that the pilot tries, which blend the pieces over about one customer. The first
is the fallback."""
_SCALED_DELTAS = (2.0, 0.7, 1.3, 3.0, 4.5)
"""The values of δ·N that the pilot tries, for boundary layers of a few customers. The first is the
fallback."""
_TRIAL_EVENTS = 2e5
"""The events of each candidate's first trial, which should see some tens of overflows."""


def _own_first(_: type, fields: list[Any]) -> list[Any]:
    """Order a class's options so that its own come before the inherited ones."""
    return sorted(fields, key=lambda field: field.inherited)


@attrs.frozen(field_transformer=_own_first)
class MarkovSubsolution(Mollified):
    """The published state-dependent samplers for M/M tandems."""

    family: Family = option("eq-6.10", "eq-6.10 to eq-6.12, or table-6.2, 6.3, 6.5 or 6.6")
    position: float = option(_MIDDLE, "where in a table's ranges the gradients lie, from 0 to 1")
    form: Literal["gradient", "mixture"] = option("mixture", "gradient (6.3) or mixture (6.9)")

    def __attrs_post_init__(self) -> None:
        if not 0 <= self.position <= 1:
            raise InputError(f"position is {self.position:g}, and must be from 0 to 1")
        super().__attrs_post_init__()

    def refusal(self, model: rareq.Model) -> str | None:
        if reason := refusal_to_tilt(model):
            return reason
        assert isinstance(model, Tandem)
        if reason := refusal_of_markov(model):
            return reason
        if self.position != _MIDDLE and not self.family.startswith("table"):
            return f"position is for a table's ranges, and {self.family} has none"
        queue = _BOTTLENECKS.get(self.family)
        if queue and (len(model.queues) != 2 or queue not in model.theory.bottlenecks):
            return f"{self.family} is for two queues of which queue {queue} is the bottleneck"
        return None

    def tuned(self, model: rareq.Model, pilot: rareq.Pilot) -> rareq.Method:
        candidates = self._settings(model.level, _SCALED_EPSILONS, _SCALED_DELTAS)
        return least_variable(candidates, model, pilot, _TRIAL_EVENTS)

    def subsolution(self, model: Tandem) -> Subsolution:
        """The mollified W, once ε and δ are set."""
        gradients = _gradients(self.family, self.position, model)
        epsilon, delta = self._scaled(model.level)
        return Subsolution(
            gradients, [model.theory.gamma] * len(gradients), epsilon, delta, self.form
        )

    def simulation(self, model: rareq.Model) -> rareq.Simulation:
        assert isinstance(model, Tandem)
        return self.subsolution(model).simulation(model)


def _gradients(family: Family, position: float, model: Tandem) -> Array | list[tuple[float, float]]:
    """The gradient of each affine piece of this family, in the thesis's order."""
    if family == "eq-6.10":  # and its extension to d queues by Dupuis, Sezer and Wang (2007)
        queues = len(model.queues)
        return -model.theory.gamma * np.tri(queues + 1, queues, -1)[::-1]
    g1, g2 = model.theory.gammas
    lam, mu1, mu2 = model.markov_rates() or []
    between = -min(g1, g2) - position * abs(g1 - g2)

    def excess_rate(a1: float, a2: float) -> float:
        """How much a gradient raises the total rate. H ≥ 0 where this is at most 0."""
        return lam * math.expm1(-a1) + mu1 * math.expm1(a1 - a2) + mu2 * math.expm1(a2)

    def furthest(a1: float, a2: float, a1_moves: bool, most: float) -> tuple[float, float]:
        """Part of the way along a line that keeps H ≥ 0, which is (6.35), (6.62) or (6.72)."""
        sign = -1 if a1_moves else 1
        reach = last_non_positive(
            lambda s: excess_rate(a1 + a1_moves * s, a2 + sign * s) - 1e-12, -1e-12, 1.0
        )
        step = position * min(reach, most)
        return a1 + a1_moves * step, a2 + sign * step

    families: dict[str, Callable[[], list[tuple[float, float]]]] = {
        "eq-6.11": lambda: [(-g1, -g2), (-g2, -g2), (-g1, 0)],
        "eq-6.12": lambda: [(-g1, -g2), (-g1, 0)],
        "table-6.2": lambda: [(-g2, -g2), furthest(between, 0, False, g1 - g2)],
        "table-6.3": lambda: [(-g1, between), (-g1, 0)],
        "table-6.5": lambda: [(between, -g2), (-g2, -g2), furthest(between, 0, False, g1 - g2)],
        "table-6.6": lambda: [(-g1, between), furthest(-g1, between, True, between + g2), (-g1, 0)],
    }
    return [*families[family](), (0, 0)]
