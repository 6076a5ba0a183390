"""The tandem: its layout with each of its abilities, and its account of itself."""

import math
from typing import Any

import attrs

import rareq
from rareq_plugins.tandem import analysis
from rareq_plugins.tandem.data import Data
from rareq_plugins.tandem.dynamics import CycleTime
from rareq_plugins.tandem.forms import Forms
from rareq_plugins.tandem.outlook import Outlook


@attrs.frozen(slots=False)
class Tandem(Forms, Outlook, Data):
    """GI/GI/1 queues in series; overflow is `level` customers in all of them together."""

    def describe(self) -> list[str]:
        lines = [
            f"Arrivals: {self.arrivals.describe()}, mean gap {self.arrivals.expectation():.4g}"
        ]
        for j, (queue, load) in enumerate(zip(self.queues, self._loads(), strict=True), 1):
            law, size = queue.service, f", size {queue.size:g}" * (queue.size != 1)
            lines.append(
                f"Queue {j}: {law.describe()}, mean service {law.expectation():.4g}, "
                f"load {load:.3g}{size}"
            )
        clocks = f", with residuals {list(self.residuals)}" if self.residuals else ""
        return lines if self.starts_a_cycle else [*lines, f"Start: {list(self.customers)}{clocks}"]

    def question(self) -> str:
        what = "customers" if set(self.sizes) <= {0, 1} else "units of room"
        where = "in the system" if self.watch is None else f"at queue {self.watch}"
        return {
            "cycle": f"Chance of {self.level} {what} {where} before it is empty",
            "stationary": f"Share of time with {self.level} or more {what} {where}",
            "arrival": f"Share of arrivals that leave {self.level} or more {what} {where}",
        }[self.measure].replace(" it is", " it is" if self.watch is None else " the system is")

    def figures(self, log_probability: float, pilot: rareq.Pilot) -> dict[str, Any]:
        if self.measure != "cycle" or not self.starts_a_cycle or self.memory:
            return {}
        # By Wald's identity, the mean time is that of one attempt over its chance of success.
        cycle = pilot.run(self.simulation(estimator=CycleTime()), 1e6)
        if cycle.relative_error > 0.2:
            return {}
        return {
            "log10_mean_time_to_overflow": (cycle.log_mean - log_probability) / math.log(10),
            "mean_cycle_time": math.exp(cycle.log_mean),
            "mean_cycle_time_relative_error": cycle.relative_error,
        }

    def analyze(self) -> rareq.Analysis:
        return analysis.report(self)
