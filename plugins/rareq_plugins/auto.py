"""The default method, which picks among the others."""

import attrs

import rareq
from rareq_plugins.tandem import EXAMPLES

_FAST_RANK = 30
_COMMON, _WITHIN_REACH = 0.1, 30
"""Plain Monte Carlo beats a fast method from this probability, and others from this many hits."""


@attrs.frozen
class Auto(rareq.Method):
    """The best method that applies; if its result is not trusted, the next one."""

    def candidates(
        self, model: rareq.Model, pilot: rareq.Pilot, installed: list[rareq.Method]
    ) -> list[rareq.Method]:
        offers = [offer for method in installed for offer in method.offers(model)]
        offers.sort(key=lambda offer: -offer[0])
        solvers = [method for _, method in offers if isinstance(method, rareq.Solver)]
        samplers = [offer for offer in offers if not isinstance(offer[1], rareq.Solver)]
        if rareq.Hazards.of(model).unstable is not None:
            solvers, easy = [], True
        else:
            easy = len(samplers) > 1 and self._is_easy(model, pilot, *samplers[0])
        if easy:
            samplers.sort(key=lambda offer: offer[0] != 0)
        chosen = ([] if pilot.replicated else solvers) + [method for _, method in samplers]
        if not chosen:
            raise rareq.Inapplicable("no installed method offers itself; see `rareq list MODEL`")
        return chosen

    def _is_easy(
        self, model: rareq.Model, pilot: rareq.Pilot, best_rank: float, best: rareq.Method
    ) -> bool:
        if best.denominator(model) is None and model.denominator() is not None:
            return False  # plain runs must span whole cycles, which can be far longer than its own
        if best_rank < _FAST_RANK:
            return pilot.run(model.simulation(), 3e6, hits=_WITHIN_REACH).hits >= _WITHIN_REACH
        tally = pilot.run(model.simulation(), 1e5, runs=1000)
        return tally.hits > _COMMON * tally.runs


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    return [rareq.Entry("auto", Auto, examples=EXAMPLES)]
