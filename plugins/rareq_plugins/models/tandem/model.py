"""The tandem: a description of queues with a faster kernel, and the theory of queues in series."""

import math
from typing import Any

import attrs

import rareq
from rareq_plugins.models.tandem import analysis
from rareq_plugins.models.tandem.asymptotics import Asymptotics
from rareq_plugins.models.tandem.dynamics import CycleTime

_CYCLE_EVENTS = 1e6
"""For the mean length of a cycle, which these usually give to under 1%."""
_VAGUE = 0.2
"""With a larger relative error than this, that length is left out."""


@attrs.frozen(slots=False)
class Tandem(Asymptotics):
    """GI/GI/1 queues in series; overflow is `level` customers in all of them together."""

    def figures(self, log_probability: float, pilot: rareq.Pilot) -> dict[str, Any]:
        if not self.metric.is_cycle or not self.starts_a_cycle or self.memory:
            return {}
        # By Wald's identity, the mean time is that of one attempt over its chance of success.
        cycle = pilot.run(self.simulation(estimator=CycleTime()), _CYCLE_EVENTS)
        if cycle.relative_error > _VAGUE:
            return {}
        return {
            "log10_mean_time_to_overflow": (cycle.log_mean - log_probability) / math.log(10),
            "mean_cycle_time": math.exp(cycle.log_mean),
            "mean_cycle_time_relative_error": cycle.relative_error,
        }

    def analyze(self) -> rareq.Analysis:
        return analysis.report(self)
