"""Plain (crude) Monte Carlo: independent runs of the model under its true law.

It needs about 1/p runs for each hit, so it suits common events, and checks the other methods.
"""

import attrs

import rareq
from rareq_plugins.queues.examples import TANDEMS


@attrs.frozen
class MonteCarlo(rareq.Method):
    """Plain simulation: right for any model, but blind to probabilities under about 1e-7."""

    def simulation(self, model: rareq.Model) -> rareq.Simulation:
        return model.simulation()

    def offers(self, model: rareq.Model) -> list[tuple[float, rareq.Method]]:
        return [(0, self)]


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    return [rareq.Entry("monte-carlo", MonteCarlo, examples=TANDEMS)]
